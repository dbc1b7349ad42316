"""Traits that each lack a few samples share their draws, and still get their own answers."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import genotypes, table, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.fwer.sampler import Sampler

N, M = 400, 20_000


@pytest.fixture(scope="module")
def dosages():
    return genotypes(np.random.default_rng(5), N, M, rho=0.97, maf=(0.04, 0.5))


@pytest.fixture
def samplers(monkeypatch):
    """One entry for each time that a block is sampled."""
    seen, plan = [], Sampler.plan
    monkeypatch.setattr(Sampler, "plan", lambda sampler: seen.append(1) or plan(sampler))
    return seen


def with_gaps(traits):
    for k, trait in enumerate(traits):
        trait[10 * k : 10 * k + 8 + k] = np.nan
    return np.array(traits).T


def assert_as_alone(together, dosages, traits, options):
    for name, trait in zip(together.summary["trait"].unique(maintain_order=True), traits.T, strict=True):
        alone, rows = alphaloc.run(dosages, trait, options=options), together.summary.filter(trait=name)
        statistics = ["rsid", "model", "n", "beta", "p_value", "note"]
        assert_frame_equal(together.assoc.filter(trait=name)[statistics], alone.assoc[statistics], check_exact=True)
        assert rows["m"].to_list() == alone.summary["m"].to_list()
        errors = np.hypot(rows["alpha_loc_se"].fill_null(0), alone.summary["alpha_loc_se"].fill_null(0))
        gaps = (rows["alpha_loc"] - alone.summary["alpha_loc"]).abs()
        assert (gaps <= 4 * errors + 1e-4 * rows["alpha_loc"]).all()


def test_the_draws_are_made_once_and_each_trait_gets_its_own_level(rng, dosages, samplers):
    traits, options = with_gaps([rng.normal(size=N), rng.random(N), rng.random(N)]), Options(maf=0.05)
    together, shared = alphaloc.run(dosages, traits, options=options), len(samplers)
    assert together.summary["m"].n_unique() == 3
    assert_as_alone(together, dosages, traits, options)
    assert shared < (len(samplers) - shared) / 2


def test_a_skewed_trait_keeps_its_own_tails_under_several_models(rng, dosages):
    traits = with_gaps([rng.random(N), rng.lognormal(size=N)])
    options = Options(model="additive,dominant", precision=0.01)
    together = alphaloc.run(dosages, traits, options=options)
    assert_as_alone(together, dosages, traits, options)
    even, skewed = together.summary.filter(selected=1)["alpha_loc"]
    assert skewed < even / 10


def test_a_trait_whose_samples_have_other_ld_does_not_borrow(rng):
    dosages = np.repeat(genotypes(rng, N, M // 4, rho=0), 4, axis=1)
    dosages[:30] = genotypes(rng, 30, M, rho=0)
    traits = rng.random((N, 2))
    traits[:30, 1] = np.nan
    rows = alphaloc.run(dosages, traits, options=Options(order="full")).summary.filter(selected=1)
    assert rows["m_eff"][0] > 0.4 * M and rows["m_eff"][1] == pytest.approx(M / 4, rel=0.01)


def test_parts_and_threads_give_the_same_bytes_where_a_trait_has_no_test_on_a_chromosome(cli, rng, dosages):
    dosages, traits = dosages.copy(), with_gaps([rng.random(N), rng.random(N)])
    dosages[:, -50:] = np.isnan(traits[:, 1:])
    write_fileset("x", dosages, ["1"] * (M // 2) + ["2"] * (M // 2 - 50) + ["3"] * 50)
    columns = {"IID": [f"s{i}" for i in range(N)], "a": traits[:, 0], "b": traits[:, 1]}
    pl.DataFrame(columns).fill_nan(None).write_csv("traits.csv", null_value="NA")
    run = ("run", "--bfile", "x", "--pheno", "traits.csv", "--pheno-name", "all", "--precision", 0.01)
    cli(*run, "--threads", 2, "--out", "whole")
    for chromosome in "123":
        cli(*run, "--threads", 1, "--chr", chromosome, "--out", chromosome)
    cli("combine", *"123", "--out", "merged")
    for name in ("summary", "assoc"):
        assert Path(f"merged.{name}.tsv").read_bytes() == Path(f"whole.{name}.tsv").read_bytes()
    assert table("whole", "summary").filter(selected=1)["m"].to_list() == [M, M - 50]
