import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import autoregressive, correlation, genotypes, order2_fwer, solve_level, symmetric, symmetric_fwer

import alphaloc
from alphaloc import Options
from alphaloc.fwer.curve import LEVELS, Curve
from alphaloc.fwer.pairs import lone_rejection_table
from alphaloc.record.formats import from_plain
from alphaloc.results.family import Family
from alphaloc.results.tables import analytic_columns

# 10⁴ α_loc for 100 tests: orders 2, 3 and 4 by mvtnorm's Miwa algorithm, then exact, then Hunter–Worsley.
KNOWN = [
    (autoregressive, 0.5, (5.299827, 5.314667, 5.317527, 5.31843, 5.168628)),
    (autoregressive, 0.9, (8.631881, 9.402736, 9.745388, 10.3160, 8.411173)),
    (symmetric, 0.5, (5.299827, 5.460267, 5.611662, 9.78809, 5.168628)),
    (symmetric, 0.9, (8.631881, 11.69175, 14.56402, 75.3622, 8.411173)),
]


def level(matrix, **options):
    return alphaloc.threshold(corr=matrix, options=Options(**options)).alpha_loc


def curve(result, method):
    return Family.from_record(from_plain(result.record).families[0]).whole.curve(method)


@pytest.mark.parametrize(("structure", "rho", "known"), KNOWN)
def test_known_levels(structure, rho, known):
    matrix = structure(100, rho)
    exact = [level(matrix, order=2), level(matrix, order=3), level(matrix, method="hunter-worsley")]
    assert np.array(exact) * 1e4 == pytest.approx([*known[:2], known[4]], rel=1e-5)
    assert np.array([level(matrix, order=4), level(matrix)]) * 1e4 == pytest.approx(known[2:4], rel=0.02)


@pytest.mark.parametrize("order", [2, 3, 4, 50, "full"])
@pytest.mark.parametrize("copies", [[0, 0, 1, 2, 3, 4], [0, 1, 1, 1, 2, 3, 4, 4], [0], [0, 0, 0]])
def test_duplicates_count_once(order, copies):
    """With the first of five independent tests doubled, the FWER at p = 0.01 is 0.0490."""
    signs = (-1.0) ** np.arange(len(copies))
    matrix = np.equal.outer(copies, copies) * np.outer(signs, signs)
    found = level(matrix, order=order, alpha=1 - 0.99 ** len(set(copies)))
    assert found == pytest.approx(0.01, rel=1e-5 if order in (2, 3) else 0.015)


def box_probability(vectors, c):
    """P(all |v · Z| < c) for Z in three dimensions, by summing over directions."""
    k = np.arange(400_000) + 0.5
    height, turn = 1 - 2 * k / len(k), np.pi * (1 + 5**0.5) * k
    directions = np.array([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    return stats.chi.cdf(c / np.abs(vectors @ directions).max(axis=0), 3).mean()


@given(
    st.integers(0, 999),
    st.sampled_from([0.0, 1e-3, 0.1, 1.0]),
    st.sampled_from([0.03, 0.3, 3.0]),
    st.sampled_from([0.3, 0.05, 1e-7]),
)
def test_order3_is_exact_for_three_tests_however_singular(seed, depth, width, alpha):
    rng = np.random.default_rng(seed)
    vectors = (rng.normal(size=(3, 3)) * [0, width, width * depth] + [1, 0, 0]) * rng.choice([-1, 1], (3, 1))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    found = level(vectors @ vectors.T, order=3, alpha=alpha)
    assert 1 - box_probability(vectors, stats.norm.isf(found / 2)) == pytest.approx(alpha, rel=1e-4)


@pytest.mark.parametrize("order", ["full", 400])
def test_more_markers_than_samples(rng, order):
    dosages = genotypes(rng, 15, 150, maf=(0.3, 0.5))
    x = stats.zscore(dosages[:, dosages.std(axis=0) > 0]) / np.sqrt(15)
    c = stats.norm.isf(alphaloc.threshold(dosages, options=Options(order=order)).alpha_loc / 2)
    assert np.mean(np.abs(rng.normal(size=(200_000, 15)) @ x).max(axis=1) >= c) == pytest.approx(0.05, abs=0.0017)


def test_order_k_reaches_across_blocks_but_not_chromosomes(rng):
    base = genotypes(rng, 2000, 6, rho=0)
    dosages, options = np.tile(base, 8), Options(order=7, block_size=5)
    assert alphaloc.threshold(dosages, options=options).m_eff == pytest.approx(6, rel=0.02)
    split = alphaloc.threshold(dosages, chromosomes=np.arange(48) // 24, options=options)
    assert split.m_eff == pytest.approx(12, rel=0.02)


def test_adjusted_p_values_from_one_down_to_1e300():
    p = np.array([1, 0.9, 0.5, 0.2, 0.03, 1e-3, 1e-8, 1e-20, 1e-75, 1e-200, 1e-300])
    result = alphaloc.threshold(corr=symmetric(20, 0.98))
    np.testing.assert_allclose(curve(result, "full").fwer(p), [symmetric_fwer(20, 0.98, x) for x in p], rtol=0.025)
    expected = [1, *(order2_fwer(x, np.full(19, 0.98)) for x in p[1:])]
    np.testing.assert_allclose(curve(result, "order2").fwer(p), expected, rtol=2e-4)


@given(st.integers(0, 999), st.floats(-12, -0.01), st.sampled_from([1, 2, 3, 6, "full"]))
def test_significance_agrees_with_both_p_values(seed, power, order):
    rng, alpha = np.random.default_rng(seed), 10**power
    dosages = genotypes(rng, 200, 60, rho=0.97)
    result = alphaloc.run(
        dosages, dosages[:, 30] + rng.normal(size=200), options=Options(alpha=alpha, order=order, precision=0.03)
    )
    rows = result.assoc.sort("p_value")
    p, adjusted, significant = (rows[name].to_numpy() for name in ("p_value", "p_adjusted", "significant"))
    assert np.array_equal(significant, p <= result.alpha_loc) and np.array_equal(significant, adjusted <= alpha)
    assert np.all(np.diff(adjusted) >= 0) and np.all(adjusted >= p)
    assert np.all(adjusted <= -np.expm1(60 * np.log1p(-p)) * (1 + 1e-6))


@pytest.mark.parametrize("options", [{}, {"order": 8}, {"block_size": 40}])
def test_standard_error_matches_the_spread_over_seeds(rng, options):
    matrix = correlation(np.cov(genotypes(rng, 300, 240, rho=0.99, maf=(0.3, 0.4)).T))
    runs = [
        alphaloc.threshold(corr=matrix, options=Options(seed=seed, precision=0.02, **options)) for seed in range(60)
    ]
    levels, errors = np.array([run.summary.select("alpha_loc", "alpha_loc_se").row(-1) for run in runs]).T
    assert 0.75 < levels.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3
    assert errors.mean() / levels.mean() < 0.022


@pytest.mark.parametrize("df", [1, 2, 5, 40, 1500])
@pytest.mark.parametrize("step", [29, 300, 900])  # the first is ρ = 0.999
def test_bivariate_chi_square_against_its_mixture_series(df, step):
    rho, levels = np.cos(step * np.pi / 2048), np.array([0.3, 1e-3, 1e-8])
    j = np.arange(600_000)[:, None]
    x = stats.chi2.isf(levels, df) / (2 * (1 - rho**2))
    both = np.sum(stats.nbinom.pmf(j, df / 2, 1 - rho**2) * special.gammaincc(df / 2 + j, x) ** 2, axis=0)
    np.testing.assert_allclose(lone_rejection_table(df, levels)[step], 1 - both / levels, rtol=2e-6)


def test_hunter_worsley_finds_the_tree_in_any_order(rng):
    order = rng.permutation(100)
    assert level(autoregressive(100, 0.9)[np.ix_(order, order)], method="hunter-worsley") == pytest.approx(
        8.411173e-4, rel=1e-5
    )


def test_genotypic_bound_is_conservative_and_beats_bonferroni(rng):
    dosages = genotypes(rng, 1500, 25, rho=0.995, maf=(0.3, 0.4))
    found = alphaloc.threshold(dosages, options=Options(model="genotypic")).alpha_loc
    pairs = np.hstack(
        [np.linalg.qr(with_ones)[0][:, 1:] for x in dosages.T for with_ones in [np.c_[x * 0 + 1, x, x == 1]]]
    )
    z = rng.multivariate_normal(np.zeros(50), pairs.T @ pairs, 100_000).reshape(-1, 25, 2)
    assert 0.025 < np.mean((z**2).sum(axis=2).max(axis=1) >= stats.chi2.isf(found, 2)) < 0.05
    assert found > 1.2 * 0.05 / 25


def test_compare_gives_the_eigenvalue_rules_and_what_they_achieve():
    rows = alphaloc.threshold(corr=symmetric(10, 0.7), options=Options(compare=True)).summary.rows_by_key(
        "method", named=True, unique=True
    )
    big, small = 7.3, 0.3  # the eigenvalues: one and nine of them
    expected = {
        "cheverud-nyholt": 1 + 9 * (1 - ((big - 1) ** 2 + 9 * (small - 1) ** 2) / 90),
        "li-ji": 1.3 + 9 * small,
        "simplem": 10,
        "galwey": (big**0.5 + 9 * small**0.5) ** 2 / 10,
    }
    assert {name: rows[name]["m_eff"] for name in expected} == pytest.approx(expected, rel=1e-5)
    assert {"order3", "hunter-worsley"} < set(rows)
    for row in rows.values():
        assert row["achieved_fwer"] == pytest.approx(symmetric_fwer(10, 0.7, row["alpha_loc"]), rel=0.02)
    assert rows["full"]["alpha_loc"] == pytest.approx(solve_level(lambda p: symmetric_fwer(10, 0.7, p)), rel=0.02)


def test_the_stored_grid_is_that_of_format_version_1():
    assert len(LEVELS) == 47 and (LEVELS[0], LEVELS[26]) == pytest.approx((0.984043, 5.733031e-7), rel=1e-6)


def test_the_curves_spline_is_scipys():
    from scipy.interpolate import CubicSpline

    from alphaloc.fwer import curve

    expected = CubicSpline(curve.CRITICAL, np.eye(len(curve.CRITICAL)))(curve._FINE)
    np.testing.assert_allclose(curve._spline_matrix(), expected, atol=1e-11)


def test_hunter_worsley_ignores_which_allele_is_counted(rng):
    matrix, signs = autoregressive(40, 0.9), rng.choice([-1, 1], 40)
    plain, turned = (
        alphaloc.threshold(corr=values, options=alphaloc.Options(method="hunter-worsley")).alpha_loc
        for values in (matrix, matrix * np.outer(signs, signs))
    )
    assert turned == plain > 1.3 * 0.05 / 40


@pytest.mark.parametrize(("tests", "union"), [(1, False), (40, False), (10**6, False), (10**6, True)])
def test_adjusted_p_values_reach_1_no_sooner_than_the_closed_form(tests, union):
    p, curve = np.geomspace(1e-12, 1, 3000), Curve(tests, np.full(len(LEVELS), float(tests)), union=union)
    with np.errstate(divide="ignore"):
        expected = np.minimum(tests * p, 1) if union else -np.expm1(tests * np.log1p(-p))
    np.testing.assert_allclose(analytic_columns(curve, p, 0.05)["p_adjusted"], expected, rtol=6e-7)
