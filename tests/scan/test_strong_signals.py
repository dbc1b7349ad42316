"""A gene does not argue against itself, and an outlier does not argue for its carrier."""

import numpy as np
import pytest
from scipy import stats
from support import genotypes, scored, table, with_intercept, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.models.fitting import fit_null
from alphaloc.models.kinship import Kinship
from alphaloc.pipeline import fits

CHROMOSOMES = ["1"] * 200 + ["2"] * 200


@pytest.fixture
def rare_gene(rng):
    """A normal trait, which twelve carriers of marker 50 make skewed."""
    dosages = genotypes(rng, 400, 400, maf=(0.03, 0.3))
    dosages[:, 50] = np.arange(400) < 12
    return dosages, (rng.normal(size=400) + 4 * dosages[:, 50]).round(4)


def test_a_genes_own_chromosome_keeps_its_t_tests(rare_gene):
    result = alphaloc.run(*rare_gene, chromosomes=CHROMOSOMES)
    is_kept = (result.assoc["p_value"] == result.assoc["p_nominal"]).to_numpy()
    assert is_kept[:200].all() and not is_kept[200:].any()
    assert result.signals["p_value"].to_list() == [result.assoc["p_nominal"][50]]


@pytest.mark.parametrize("command", [["run"], ["permute", "--resamples", 1000], ["run", "--kinship", "auto", "--loco"]])
def test_parts_equal_the_whole(cli, rare_gene, command):
    write_fileset("g", rare_gene[0], CHROMOSOMES, rare_gene[1])
    cli(*command, "--bfile", "g", "--out", "whole")
    for chromosome in "12":
        cli(*command, "--bfile", "g", "--chr", chromosome, "--out", chromosome)
    assert "corrected marker by marker" in cli("combine", "1", "2", "--out", "merged").out
    for name in ("assoc", "summary", "signals"):
        assert table("merged", name).equals(table("whole", name))
    assert table("whole", "assoc")["significant"][50]


def test_a_chromosome_in_a_file_of_its_own_has_the_same_p_values(rare_gene):
    dosages, y = rare_gene
    whole = alphaloc.run(dosages, y, chromosomes=CHROMOSOMES).assoc["p_value"].to_list()
    assert whole == [p for half in np.hsplit(dosages, 2) for p in alphaloc.run(half, y).assoc["p_value"]]


def test_an_outliers_lone_carrier_is_no_hit(rng):
    dosages, y = genotypes(rng, 400, 200), np.r_[12, rng.normal(size=399)]
    dosages[:, 7] = np.arange(400) == 0
    row = alphaloc.run(dosages, y).assoc.row(7, named=True)
    assert row["p_nominal"] < 1e-20 and row["p_value"] == pytest.approx(1 / 400, rel=0.05) and not row["significant"]


def test_a_gene_that_sets_the_trait_is_found(rng):
    dosages = genotypes(rng, 300, 200, maf=(0.05, 0.1))
    result = alphaloc.run(dosages, 1.5 * dosages[:, 9], options=Options(family="gaussian"))
    assert result.signals["rsid"].to_list() == [result.assoc["rsid"][9]]


def test_a_gene_of_one_subpopulation_does_not_widen_its_own_score(rng, monkeypatch):
    """Its two alleles make the only subpopulation that has both look far more variable."""
    group = np.arange(300) // 50
    dosages = 2.0 * (rng.random((300, 400)) < rng.beta(0.4, 0.4, (6, 400))[group])
    dosages[:, 50] = 2 * ((group == 0) & (np.arange(300) % 2 == 0))
    y = rng.normal(size=300) + 1.6 * dosages[:, 50]

    def lead():
        return alphaloc.run(dosages, y, chromosomes=CHROMOSOMES, kinship="auto").assoc.row(50, named=True)

    without_itself = lead()
    monkeypatch.setattr(fits, "MOST_SAMPLES", 0)
    assert np.log(without_itself["p_value"]) < 0.8 * np.log(without_itself["p_nominal"])
    assert np.log(lead()["p_value"]) > 0.7 * np.log(without_itself["p_value"])


def test_a_later_signal_is_judged_by_the_residuals_that_the_first_leaves(rng):
    """A large gene hides an outlier. Its lone carrier passes the t test given the gene, and is no signal."""
    dosages, noise = genotypes(rng, 400, 200, rho=0, maf=(0.3, 0.5)), rng.exponential(size=400)
    dosages[:, 7], noise[0] = np.arange(400) == 0, 10
    y = noise + 6 * dosages[:, 100] + 0.5 * dosages[:, 150]
    result, by_t = (alphaloc.run(dosages, y, options=Options(p_value=p_value)) for p_value in ("auto", "t"))
    names = result.assoc["rsid"]
    assert "corrected_for" not in result.record["traits"][0]
    assert set(by_t.signals["rsid"]) == {names[7], names[100], names[150]}
    assert set(result.signals["rsid"]) == {names[100], names[150]}
    design = np.column_stack([np.ones(400), dosages[:, 100]])
    left = np.column_stack([y, dosages[:, 150]])
    left = left - design @ np.linalg.lstsq(design, left, rcond=None)[0]
    r = stats.pearsonr(*left.T)[0]
    t_p = 2 * stats.t.sf(r * np.sqrt(397 / (1 - r * r)), 397)
    assert np.log(result.signals["p_joint"][1]) == pytest.approx(np.log(t_p), rel=0.25)


def test_a_trait_that_two_genes_set_does_not_shrink_every_score():
    """As in coat colour, one gene masks the other. The wider model then fits badly, and its residuals swell."""
    rng = np.random.default_rng(1)
    strains = 2.0 * ((np.cumsum(rng.random((90, 800)) < 0.03, axis=1) + rng.integers(2, size=(90, 1))) % 2)
    y, design = 1 + strains[:, 100] * (1 + strains[:, 500] / 2) + strains[:, 500] / 2, with_intercept(90)
    centred = strains - strains.mean(axis=0)
    model = fit_null("gaussian", y, design, Options(), Kinship(centred @ centred.T))
    model = model.variance_without(centred[:, 100] * np.polyfit(centred[:, 100], y, 1)[0])
    scores, tail = scored(model, strains, "saddlepoint")
    tests = tail.fit.wider.tests
    assert tests.residual_ratio < 0.85 * tests.expected_ratio
    wider = tests.of(scores)
    least = np.minimum(tests.expected_ratio / wider.lengths, 1)
    assert np.all(np.abs(wider.scores.z[:, 0]) >= 0.999 * least * np.abs(scores.z[:, 0]))
