"""Attained levels against plain permutation."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import HEIGHT, STUDY, genotypes, table

import alphaloc
from alphaloc import Options

N, PERMUTATIONS = 300, 30_000  # so a rate near 0.05 has a standard error of 0.0013


@pytest.fixture(scope="module")
def rare():
    rng = np.random.default_rng(3)
    blocks = [genotypes(rng, N, 10, rho=0.9, maf=(maf, maf)) for maf in np.geomspace(0.008, 0.5, 60)]
    dosages = np.hstack([blocks[k] for k in rng.permutation(60)])
    return dosages[:, dosages.std(axis=0) > 0]


def shuffled(y, rng):
    return rng.permuted(np.tile(y.astype(np.float32), (PERMUTATIONS, 1)), axis=1)


def smallest_t_p(dosages, traits):
    r = np.abs(stats.zscore(traits, axis=1) @ stats.zscore(dosages).astype(np.float32)).max(axis=1) / N
    return special.betaincc(0.5, (N - 2) / 2, r.astype(float) ** 2)


@pytest.mark.parametrize("shape", ["uniform", "normal", "exponential", "lognormal", "laplace"])
def test_quantitative_traits(rare, rng, shape):
    y = getattr(rng, shape)(size=N)
    flipped = np.where(rng.random(rare.shape[1]) < 0.5, 2 - rare, rare)
    level = alphaloc.run(flipped, y, options=Options(p_value="t")).alpha_loc
    assert 0.04 < np.mean(smallest_t_p(rare, shuffled(y, rng)) <= level) < 0.056


def p_of_each_count(x, cases, **options):
    """The product's p-value for each number of a 0/1 marker's carriers who are cases."""
    carriers, counts = int(x.sum()), np.arange(cases + 1)
    counts = counts[(counts <= carriers) & (carriers - counts <= N - cases)]
    made = np.array([np.r_[np.arange(cases) < k, np.arange(N - cases) < carriers - k] for k in counts], float).T
    p = np.ones(cases + 1)
    p[counts] = alphaloc.run(made, np.arange(N) < cases, options=Options(order=1, **options)).assoc["p_value"]
    return p


@pytest.mark.parametrize(("cases", "p_value"), [(150, "auto"), (30, "auto"), (9, "auto"), (30, "normal")])
def test_binary_traits_of_inbred_lines(rare, rng, cases, p_value):
    carrying, y = (rare[:, :300] > 0) * 1.0, np.arange(N) < cases
    level = alphaloc.run(2 * carrying, y, options=Options(p_value=p_value)).alpha_loc
    tables = {size: p_of_each_count(np.arange(N) < size, cases, p_value=p_value) for size in set(carrying.sum(axis=0))}
    p = np.array([tables[size] for size in carrying.sum(axis=0)])
    counts = (shuffled(y, rng) @ carrying.astype(np.float32)).astype(int)
    assert 0.04 < np.mean(p[np.arange(300), counts].min(axis=1) <= level) < 0.056


def test_markers_that_cannot_reach_the_level_cost_nothing(rng):
    common, y = genotypes(rng, N, 50), np.arange(N) < 150
    both = alphaloc.run(np.c_[common, np.eye(N)[:, :200]], y)
    assert both.alpha_loc == pytest.approx(alphaloc.run(common, y).alpha_loc, rel=0.03)
    assert both.summary["m"][0] == 250


def test_a_genotypic_family(rng):
    dosages, y = genotypes(rng, N, 150, rho=0.97, maf=(0.3, 0.45)), rng.exponential(size=N)
    result = alphaloc.run(dosages, y, options=Options(model="genotypic", p_value="t"))
    tested = dosages[:, result.assoc["note"].is_null().to_numpy()]
    pairs = np.hstack([np.linalg.qr(np.c_[np.ones(N), x, x == 1])[0][:, 1:] for x in tested.T]).astype(np.float32)
    explained = ((stats.zscore(shuffled(y, rng), axis=1) @ pairs) ** 2).reshape(PERMUTATIONS, -1, 2).sum(axis=2) / N
    assert 0.04 < np.mean((1 - explained.max(axis=1)) ** ((N - 3) / 2) <= result.alpha_loc) < 0.056
    assert result.summary["method"].to_list()[-2:] == ["hunter-worsley", "attained"]


def test_a_joint_family_of_models_and_traits(rare, rng):
    """On average: two traits whose outliers happen to be the same sample get a stricter level than they need."""
    dosages, rates = rare[:, :200], []
    options = Options(joint_traits=True, model="additive,dominant", min_carriers=0, p_value="t")
    coded = np.c_[dosages, dosages > 0]
    for y in rng.exponential(size=(4, 2, N)):
        level, orders = alphaloc.run(dosages, y.T, options=options).alpha_loc, shuffled(np.arange(N), rng).astype(int)
        rates.append(np.mean(np.minimum(*(smallest_t_p(coded, own.astype(np.float32)[orders]) for own in y)) <= level))
    assert np.mean(rates) > 0.04 and max(rates) < 0.056


def test_the_full_row_depends_on_no_trait(rare, rng):
    rows = [alphaloc.run(rare, y).summary.filter(method="full") for y in (rng.normal(size=N), rng.lognormal(size=N))]
    alone = alphaloc.run(rare, rng.random(N), options=Options(order="full"))
    assert rows[0]["alpha_loc"][0] == rows[1]["alpha_loc"][0] == alone.alpha_loc


def test_lost_power_is_said_and_the_mends_work(rare, rng):
    y = rng.lognormal(size=N)
    (warning,) = alphaloc.run(rare, y, options=Options(p_value="t")).warnings
    assert "Power is being lost" in warning and "--p-value auto" in warning
    for mend in (Options(), Options(p_value="saddlepoint"), Options(rank_normalize=True)):
        result = alphaloc.run(rare, y, options=mend)
        assert result.summary["ratio_to_bonferroni"][-1] > 1 and not result.warnings


def test_a_wild_outlier_leaves_nothing_significant(rng):
    y = np.r_[1e6, rng.normal(size=N - 1)]
    result = alphaloc.run(np.eye(N)[:, :100], y, options=Options(p_value="t"))
    assert result.assoc["p_value"][0] < 1e-300 and not result.assoc["significant"].sum()
    any_carrier_is_the_outlier = 1 - (1 - 1 / N) ** 100  # for markers that count as independent
    assert result.assoc["p_adjusted"][0] == pytest.approx(any_carrier_is_the_outlier, rel=0.05)
    assert "nothing can pass" in result.warnings[0]


@given(st.integers(0, 999), st.floats(-9, -0.3), st.sampled_from(["gaussian", "binomial", "poisson"]), st.booleans())
def test_significance_agrees_with_both_p_values(seed, power, family, with_covariate):
    rng, alpha = np.random.default_rng(seed), 10**power
    dosages = genotypes(rng, 120, 40, rho=0.97, maf=(0.01, 0.4), missing=0.02)
    rates = np.exp(np.nan_to_num(dosages[:, 20]) + rng.normal(size=120) - 1)
    y = {"gaussian": rates, "binomial": rates > 1, "poisson": rng.poisson(rates)}[family]
    options = Options(alpha=alpha, family=family, precision=0.05)
    result = alphaloc.run(dosages, y, rng.normal(size=120) if with_covariate else None, options=options)
    rows = result.assoc.drop_nulls("p_value").sort("p_value")
    p, adjusted, significant = (rows[name].to_numpy() for name in ("p_value", "p_adjusted", "significant"))
    assert np.array_equal(significant, p <= result.alpha_loc) and np.array_equal(significant, adjusted <= alpha)
    assert np.all(np.diff(adjusted) >= 0) and np.all(adjusted >= p) and np.all(adjusted <= 1)


def test_the_standard_error_matches_the_spread_over_seeds(rare, rng):
    y = rng.exponential(size=N)
    runs = [alphaloc.run(rare, y, options=Options(seed=seed, precision=0.03)) for seed in range(40)]
    levels, errors = np.array([run.summary.select("alpha_loc", "alpha_loc_se").row(-1) for run in runs]).T
    assert 0.7 < levels.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.4


def test_weights_keep_the_error_rate(rng, tmp_path):
    dosages, weights = genotypes(rng, N, 200, rho=0.95), np.r_[np.full(20, 20.0), 0, rng.uniform(0.1, 2, 179)]
    (tmp_path / "w").write_text("".join(f"{j + 1} {weight}\n" for j, weight in enumerate(weights)))
    level = alphaloc.threshold(dosages, options=Options(weights=tmp_path / "w")).alpha_loc
    z = rng.standard_normal((100_000, N), np.float32) @ (stats.zscore(dosages) / np.sqrt(N)).astype(np.float32)
    assert np.mean((np.abs(z) >= stats.norm.isf(weights * level / 2)).any(axis=1)) == pytest.approx(0.05, abs=0.0025)


def test_weights_by_marker_and_by_interval(cli):
    Path("ids").write_text("SNP weight\n" + "".join(f"snp{k} 20\n" for k in range(1, 101)) + "snp121 0\n")
    Path("bed").write_text("chr1\t0\t300000\t20\n1\t0\t9000\t3\n1\t362999\t363000\t0\n")
    for name in ("ids", "bed"):
        assert "p ≤ weight × " in cli("run", *HEIGHT, "--weights", name, "--also", "bh", "--out", f"{name}-o").out
    rows, level = table("ids-o", "assoc"), table("ids-o", "summary")["alpha_loc"][-1]
    assert rows.equals(table("bed-o", "assoc")) and rows.columns[-3:] == ["p_bh", "weight", "p_nominal"]
    assert rows["weight"][[0, 100, 120]].to_list() == [20, 1, 0]
    assert rows["significant"].to_list() == (rows["p_value"] <= rows["weight"] * level).to_list()
    assert rows["significant"].sum() and not rows["significant"][120]
    for chromosomes in ("1", "2-3"):
        cli("run", *HEIGHT, "--weights", "ids", "--also", "bh", "--chr", chromosomes, "--out", chromosomes)
    cli("combine", "1", "2-3", "--out", "merged")
    assert Path("merged.assoc.tsv").read_bytes() == Path("ids-o.assoc.tsv").read_bytes()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("snp1 -1", "line 1: the weight"),
        ("snp1 2\nsnp2 NA", "line 2"),
        ("snp1 2x\nsnp2 1", "line 1"),
        ("1 0 5000 high\n1 5000 9000 1", "line 1"),
        ("snp1 1\nsnp1 2", "another weight"),
        ("x 2", "no marker"),
    ],
)
def test_bad_weights(cli, text, cause):
    Path("w").write_text(text)
    assert cause in cli("threshold", "--bfile", STUDY, "--weights", "w", "--out", "o", code=1).err
    cli("threshold", "--bfile", STUDY, "--weights", "w", "--order", 2, "--out", "o", code=2)


def test_a_genotypic_family_with_few_cases(rng):
    dosages, y = genotypes(rng, N, 100, rho=0.5, maf=(0.28, 0.4)), np.arange(N) < 30
    level = alphaloc.run(dosages, y, options=Options(model="genotypic")).alpha_loc
    traits = shuffled(y, rng)[:2500].T
    assoc = alphaloc.run(dosages, traits, options=Options(model="genotypic", order=1)).assoc
    smallest = np.nanmin(assoc["p_value"].to_numpy().reshape(2500, -1), axis=1)
    assert np.mean(smallest <= level) == pytest.approx(0.05, abs=0.013)  # three standard errors


def test_which_allele_is_counted_does_not_move_a_skewed_traits_level(rare, rng):
    """A copy of each marker with its alleles swapped rejects just when the marker does, in the other direction."""
    y, options = rng.lognormal(size=N), Options(precision=0.02)
    twice = np.stack([rare, 2 - rare], axis=2).reshape(N, -1)
    assert alphaloc.run(twice, y, options=options).alpha_loc == pytest.approx(
        alphaloc.run(rare, y, options=options).alpha_loc, rel=0.15
    )


def test_a_hit_beyond_every_permutation_is_still_adjusted(rng):
    dosages = 2.0 * (rng.random((24, 300)) < 0.5)
    result = alphaloc.run(dosages, dosages[:, 7] + rng.normal(size=24) / 4, kinship="auto")
    hit = result.assoc.row(7, named=True)
    assert hit["p_value"] < 1e-9 and hit["p_adjusted"] > 100 * hit["p_value"]
