"""A trait's result depends on its own analysed samples, markers and options, and on nothing else."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from support import families, genotypes

import alphaloc
from alphaloc import Options


def assert_same_tables(result, name, alone):
    for table, expected in alone.tables.items():
        rows = result.tables[table].filter(trait=name)
        assert_frame_equal(rows.drop("trait"), expected.drop("trait"), check_exact=True, categorical_as_str=True)


def test_alone_and_among_twenty_traits_with_their_own_samples(rng):
    dosages = genotypes(rng, 150, 3600, rho=0.97, missing=0.01, maf=(0.03, 0.5))
    traits = np.where(rng.random((150, 21)) < 0.05, np.nan, rng.exponential(size=(150, 21)))
    traits[:, 3] += 2 * np.nan_to_num(dosages[:, 500])
    traits[:, 4] = np.where(np.isnan(traits[:, 3]), np.nan, rng.normal(size=150))
    options = Options(maf=0.05, precision=0.05)
    together = alphaloc.run(dosages, traits, options=options)
    for k in (0, 3, 4, 20):
        assert_same_tables(together, f"PHENO{k + 1}", alphaloc.run(dosages, traits[:, k], options=options))


def test_a_strong_signal_of_another_trait_moves_no_digit_among_many_samples(rng):
    dosages = genotypes(rng, 4500, 300)
    traits = np.c_[rng.normal(size=4500), dosages[:, ::10] + rng.normal(size=(4500, 30)) / 5]
    options = Options(precision=0.05)
    assert_same_tables(
        alphaloc.run(dosages, traits, options=options), "PHENO1", alphaloc.run(dosages, traits[:, 0], options=options)
    )


@pytest.mark.parametrize("kinship", [None, "auto"])
def test_samples_that_are_not_analysed(rng, kinship):
    study, options = families(rng, count=12, m=3000), Options(precision=0.03)
    rows = np.sort(rng.choice(20 * study.n, study.n, replace=False))
    dosages, y = genotypes(rng, 20 * study.n, 3000), np.full(20 * study.n, np.nan)
    dosages[rows], y[rows] = study.dosages, study.y
    labels = np.repeat([1, 2], [2700, 300])
    padded, alone = (
        alphaloc.run(*inputs, kinship=kinship, chromosomes=labels, options=options)
        for inputs in ((dosages, y), (study.dosages, study.y))
    )
    assert_same_tables(padded, "PHENO1", alone)
