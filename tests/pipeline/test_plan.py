"""What a block holds, and the families of tests that are not simply a chromosome's markers."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import genotypes, order2_fwer, solve_level, table, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.pipeline import cutting, steps


def test_filtered_markers_do_not_shorten_the_blocks(rng):
    common, spaced = genotypes(rng, 100, 600, rho=0.9999, maf=(0.3, 0.3)), np.zeros((100, 12_000))
    spaced[:, ::20] = common
    filtered_first = alphaloc.threshold(common, options=Options(precision=0.025))
    for maf in (0.05, 0):
        runs = (filtered_first, alphaloc.threshold(spaced, options=Options(maf=maf, precision=0.025)))
        levels, errors = np.array([run.summary.select("alpha_loc", "alpha_loc_se").row(-1) for run in runs]).T
        assert np.ptp(levels) < 4 * np.hypot(*errors)
    short_blocks = alphaloc.threshold(common, options=Options(precision=0.025, block_size=2048 // 20))
    assert levels[0] - short_blocks.alpha_loc > 4 * np.hypot(*errors)


def test_the_default_block_grows_where_ld_is_long(rng):
    dosages = np.repeat(genotypes(rng, 100, 4, rho=0), 1500, axis=1)
    assert alphaloc.threshold(dosages).m_eff == pytest.approx(4, rel=0.02)
    assert alphaloc.threshold(dosages, options=Options(block_size=2048)).m_eff == pytest.approx(6, rel=0.02)


def test_the_chain_of_order_2_crosses_cuts_and_long_stretches_without_a_test(rng):
    common, spaced = genotypes(rng, 60, 2700, rho=0.95, maf=(0.3, 0.5)), np.zeros((60, 4000))
    spaced[:, np.r_[:1500, 2800:4000]] = common
    result = alphaloc.threshold(spaced, options=Options(order=2))
    neighbours = np.diag(np.corrcoef(common.T), 1)
    assert result.record["traits"][0]["plan"]["blocks"] == 2
    assert result.alpha_loc == pytest.approx(solve_level(lambda p: order2_fwer(p, neighbours)), rel=2e-5)


def test_parts_made_at_different_precisions_combine(cli, rng):
    write_fileset("x", genotypes(rng, 100, 200), ["1"] * 100 + ["2"] * 100)
    cli("threshold", "--bfile", "x", "--out", "whole")
    for chromosome, precision in ((1, 0.005), (2, 0.03)):
        cli("threshold", "--bfile", "x", "--chr", chromosome, "--precision", precision, "--out", chromosome)
    assert not cli("combine", 1, 2, "--out", "merged").err
    levels, errors = np.array([table(o, "summary")["alpha_loc", "alpha_loc_se"].row(-1) for o in ("whole", "merged")]).T
    assert np.ptp(levels) < 4 * np.hypot(*errors)


@pytest.mark.parametrize("shared", ["controls", "cases"])
def test_diseases_that_share_one_group_of_samples(rng, shared):
    dosages, group = genotypes(rng, 1100, 40, rho=0), np.repeat([0, 1, 2], [900, 100, 100])
    if shared == "cases":
        group = np.repeat([0, 1, 2], [100, 500, 500])
    y = np.array([[0, 1, np.nan], [0, np.nan, 1]])[:, group]
    options = Options(joint_traits=True, order="full", p_value="normal")
    level = alphaloc.run(dosages, (y if shared == "controls" else 1 - y).T, options=options).alpha_loc
    r, c = 0.1 if shared == "controls" else 5 / 6, stats.norm.isf(level / 2)
    both_pass = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([c, c], lower_limit=[-c, -c])
    assert 1 - both_pass**40 == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize(("label", "females_have_calls"), [("Y", False), ("chrY", True), ("24", False)])
def test_chromosome_y_is_tested_in_males(tmp_path, rng, label, females_have_calls):
    male, age = np.arange(200) < 100, rng.normal(size=200)
    dosages, y = 2.0 * (genotypes(rng, 200, 20) > 0), age * male + rng.normal(size=200) * (1 + male)
    dosages[~male] = dosages[~male] if females_have_calls else np.nan
    dosages[:20, 0] = np.nan
    prefix = with_sexes(write_fileset(tmp_path / "x", dosages, [label] * 20), male)
    options = Options(geno=0.1, variance="constant")
    found, expected = (
        alphaloc.run(prefix, y, age, options=options),
        alphaloc.run(dosages[male], y[male], age[male], options=options),
    )
    assert len(found.assoc) == 19 and found.assoc["n"].to_list() == [100] * 19
    np.testing.assert_allclose(found.assoc["p_value"], expected.assoc["p_value"], rtol=1e-6)


def with_sexes(prefix, male):
    Path(f"{prefix}.fam").write_text("".join(f"f{i} s{i} 0 0 {2 - own} -9\n" for i, own in enumerate(male)))
    return prefix


def test_a_sheeps_chromosome_24_keeps_its_ewes(tmp_path, rng):
    prefix = with_sexes(write_fileset(tmp_path / "x", genotypes(rng, 50, 5), ["24"] * 5), np.arange(50) < 20)
    assert alphaloc.run(prefix, rng.normal(size=50)).assoc["n"].to_list() == [50] * 5


def test_long_ld_draws_no_false_inflation_warning(rng):
    dosages = genotypes(rng, 150, 3000, rho=0.999, maf=(0.3, 0.3))
    result = alphaloc.run(dosages, rng.normal(size=(150, 100)), options=Options(order=2))
    assert sum(trait["lambda"] > 1.25 for trait in result.record["traits"]) > 10
    assert sum("inflation" in warning for warning in result.warnings) <= 2


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_category_without_cases_is_set_aside(rng, family):
    dosages, small = genotypes(rng, 100, 10), np.arange(100) < 6
    y, options = (rng.random(100) < 0.4) & ~small, Options(family=family)
    result = alphaloc.run(dosages, y, np.c_[small, np.arange(100) % 7], options=options)
    assert "6 samples are set aside" in result.warnings[0] and "COVAR1=1" in result.warnings[0]
    assert result.record["traits"][0]["samples"]["dropped"] == {"uniform_category": 6}
    expected = alphaloc.run(dosages[6:], y[6:], np.arange(6, 100) % 7, options=options)
    assert result.assoc["p_value"].equals(expected.assoc["p_value"])


def test_small_scaffolds_share_their_blocks(cli, rng):
    dosages, labels = genotypes(rng, 200, 1200, rho=0.95), [f"scaffold{j // 4}" for j in range(1200)]
    write_fileset("x", dosages, labels, rng.normal(size=200))
    cli("run", "--bfile", "x", "--out", "o", "--report")
    summary, scaffolds = table("o", "summary"), table("o", "chromosomes")
    assert scaffolds["chromosome"].to_list() == labels[::4] and scaffolds["m"].to_list() == [4] * 300
    assert scaffolds["m_eff"].sum() == pytest.approx(summary["m_eff"][-1], rel=1e-4)
    neighbours = np.diag(np.corrcoef(dosages.T), 1)[np.arange(1199) % 4 != 3]
    assert summary["alpha_loc"][2] == pytest.approx(solve_level(lambda p: order2_fwer(p, neighbours, 300)), rel=1e-4)
    for name, own in (("a", labels[:400:4]), ("b", labels[400::4])):
        cli("run", "--bfile", "x", "--chr", ",".join(own), "--out", name)
    cli("combine", "a", "b", "--out", "merged")
    assert (
        table("merged", "assoc")["p_value"].equals(table("o", "assoc")["p_value"])
        and len(table("merged", "chromosomes")) == 300
    )
    assert table("merged", "summary")["alpha_loc"][-1] == pytest.approx(summary["alpha_loc"][-1], rel=0.03)


@pytest.mark.parametrize(
    "options", [[], ["--kinship", "auto"], ["--model", "additive,dominant", "--min-carriers", 3, "--compare"]]
)
def test_short_chromosomes_of_few_samples_share_a_block_and_change_no_digit(cli, rng, monkeypatch, options):
    """Chromosome 3 has no test, and the others are in LD across their ends, which must not count."""
    dosages, sizes = genotypes(rng, 61, 700, rho=0.97, missing=0.02), [203, 150, 9, 1, 337]
    dosages[:, 353:362] = 0.0
    trait = np.exp(rng.normal(size=61) * (1 + np.nan_to_num(dosages[:, 5])) / 2 + np.nan_to_num(dosages[:, 400]))
    write_fileset("x", dosages, np.repeat(list("12345"), sizes).tolist(), trait)
    scans, scan = [], steps.scan_block
    options = [*options, "--p-value", "t"]  # Corrected p-values give each chromosome a fit, and a block, of its own.
    monkeypatch.setattr(steps, "scan_block", lambda block, *rest: scans.append(block) or scan(block, *rest))
    cli("run", "--bfile", "x", *options, "--precision", 0.03, "--out", "whole")
    assert [len(block.sections) for block in scans] == [5]
    for chromosome in "12345":
        cli("run", "--bfile", "x", *options, "--precision", 0.03, "--chr", chromosome, "--out", chromosome)
    cli("combine", *"12345", "--out", "merged")
    for name in ("summary", "assoc", "chromosomes", "loci", "signals"):
        assert Path(f"whole.{name}.tsv").read_bytes() == Path(f"merged.{name}.tsv").read_bytes(), name


def test_a_large_genome_of_few_samples_gets_longer_blocks_and_the_same_level(rng, monkeypatch):
    monkeypatch.setattr(cutting, "_ENOUGH_BLOCKS", 3)
    dosages = genotypes(rng, 150, 30_000, rho=0.9)
    runs = [
        alphaloc.threshold(dosages, options=options)
        for options in (Options(), Options(block_size=2048), Options(precision=0.005), Options(order=4))
    ]
    assert [run.record["traits"][0]["plan"]["longest_block"] for run in runs] == [7500, 2048, 1875, 1875]
    levels, errors = np.array([run.summary.select("alpha_loc", "alpha_loc_se").row(-1) for run in runs[:2]]).T
    assert np.ptp(levels) < 4 * np.hypot(*errors)


@pytest.mark.parametrize("maf", [(0.05, 0.5), (0.001, 0.003)])
def test_the_narrowest_sketch_keeps_the_level(rng, maf):
    """Just under a precision of 0.005, these samples are not sketched."""
    dosages, labels = genotypes(rng, 2100, 3600, rho=0.98, maf=maf), np.repeat(np.arange(1, 13), 300).tolist()
    narrow, exact = (
        alphaloc.threshold(dosages, chromosomes=labels, options=Options(precision=precision))
        for precision in (0.005, 0.0049)
    )
    assert [run.record["traits"][0]["plan"]["sketched"] for run in (narrow, exact)] == [True, False]
    assert narrow.alpha_loc == pytest.approx(exact.alpha_loc, rel=0.02)
