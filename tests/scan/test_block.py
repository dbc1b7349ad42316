"""One block, scanned alone."""

import numpy as np
import pytest
from support import block_of, genotypes, order2_fwer, plain_scores, with_intercept

from alphaloc.fwer.sampler import family_target
from alphaloc.models.fitting import fit_null
from alphaloc.scan.block import scan_block
from alphaloc.scan.block_plan import BlockPlan, Region, Section
from alphaloc.scan.groups import shared_groups
from alphaloc.scores.coding import EXPLAINED, MONOMORPHIC, Coding


@pytest.mark.parametrize("cuts", [[], [2, 11, 12]])
def test_a_block_gives_its_tests_and_curves_however_its_genotypes_come(rng, cuts):
    dosages, y = genotypes(rng, 200, 30, rho=0.9, maf=(0.2, 0.5)), rng.normal(size=200)
    dosages[:, 11], design = 1, with_intercept(200, dosages[:, 20])
    dosages[:, 15] = np.arange(200) < 2
    (group,) = shared_groups([np.ones(200, bool)], [fit_null("gaussian", y, design)], "auto")
    region = Region(np.arange(100, 130), forerunners=4)
    section = Section(0, "1", family_target(0.05, 1.0, 30), seed=(1,))
    plan = BlockPlan(region, 0, Coding(maf=0.05), ("order2", "full"), (section,))

    result = scan_block(plan, group, map(block_of, np.split(dosages, cuts, axis=1)))

    rows, tested = result.rows[0], np.delete(np.arange(30), [11, 15, 20])
    z, r = plain_scores("gaussian", y, dosages[:, tested], design)
    assert rows.columns["marker"].tolist() == [k for k in range(104, 130) if k != 115]
    assert rows.columns["note"][[7, 15]].tolist() == [MONOMORPHIC, EXPLAINED]
    assert {why for why, count in rows.dropped.items() if count} == {"maf", "monomorphic", "explained_by_covariates"}
    np.testing.assert_allclose(rows.scores.z[:, 0], z[4:], atol=1e-6)
    fwer = result.curves[0].shared.curve("order2").fwer(np.array(1e-4))
    assert fwer == pytest.approx(order2_fwer(1e-4, np.diag(r, 1)[3:], chains=0), rel=1e-4)
