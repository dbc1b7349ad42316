import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from support import fitted, genotypes, plain_scores, scored, with_intercept

from alphaloc.models.fitting import fit_null
from alphaloc.resampling.choice import SCHEME_TYPES
from alphaloc.resampling.engine import Tile, batch_sizes, resample
from alphaloc.resampling.maxima import Maxima
from alphaloc.resampling.schemes import permutations

N, M = 60, 14


class Case:
    def __init__(self, rng, name, family="gaussian", covariates=True):
        self.x = genotypes(rng, N, M, maf=(0.3, 0.5))
        self.design = with_intercept(N, rng.normal(size=N) + self.x[:, 0] if covariates else None)
        self.y = 0.5 * self.design[:, -1] + 0.8 * self.x[:, 5] + 1.5 * rng.normal(size=N)
        self.y = self.y if family == "gaussian" else (self.y > np.median(self.y)).astype(float)
        self.model = fit_null(family, self.y, self.design)
        scores, _ = scored(self.model, self.x)
        self.scheme, self.z = SCHEME_TYPES[name](self.model), scores.z[:, 0]
        self.scores, self.observed = scores, self.scheme.observed(scores, self.z)

    def statistics(self, count=3):
        return self.scheme.statistics(self.scheme.draw(np.random.default_rng(5), count), self.scores, self.z).T[:count]


def orders(count, seed=5):
    return permutations(np.arange(N), np.random.default_rng(seed), count)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_engine_agrees_exactly_with_a_naive_loop(rng, family):
    """A binary trait has many exact ties, which must count."""
    case, count = Case(rng, "raw", family, covariates=False), 300
    tiles = [
        Tile(case.scores.take(part), case.z[part], case.observed[part]) for part in np.array_split(np.arange(M), 3)
    ]
    maxima = Maxima("raw", *resample(case.scheme, lambda: tiles, count, 7, True, 2, lambda _: None), None)
    shuffles = np.vstack([orders(size, [7, batch]) for batch, size in enumerate(batch_sizes(count, N))])
    naive = (
        np.array([np.abs(plain_scores(family, case.y[shuffle], case.x, case.design)[0]) for shuffle in shuffles]) + 1e-9
    )
    single = [(np.sum(naive.max(axis=1) >= value) + 1) / (count + 1) for value in case.observed]
    stepped, previous = np.empty(M), 0
    for j in np.argsort(-case.observed):
        weaker = case.observed <= case.observed[j] + 1e-9
        stepped[j] = previous = max(
            previous, (np.sum(naive[:, weaker].max(axis=1) >= case.observed[j]) + 1) / (count + 1)
        )
    np.testing.assert_array_equal(maxima.single_step(case.observed), single)
    np.testing.assert_array_equal(maxima.step_down(case.observed), stepped)
    assert np.any(stepped < single)


@pytest.mark.parametrize("model", ["additive", "dominant", "recessive"])
@pytest.mark.parametrize(("n", "count"), [(63, 1), (64, 128), (333, 200)])
def test_sparse_product_equals_the_dense_one(rng, model, n, count):
    dosages, covariate = genotypes(rng, n, 20, missing=0.05, maf=(0.2, 0.8)), rng.normal(size=n)
    null = fit_null("binomial", (covariate + rng.logistic(size=n) > 0).astype(float), with_intercept(n, covariate))
    scores, scheme = scored(null, dosages, models=(model,))[0], SCHEME_TYPES["lambda"](null)
    found = scheme.statistics(scheme.draw(np.random.default_rng(5), count), scores, scores.z[:, 0])
    vectors = null.projector(np.ones(n, bool)).vectors(scores)
    dense = vectors @ scheme.responses(np.random.default_rng(5), count).T
    np.testing.assert_allclose(found[:, :count], dense, atol=1e-5)


def test_freedman_lane_refits_the_null_model(rng):
    case = Case(rng, "freedman-lane")
    mean = fitted("gaussian", case.y, case.design)[0]
    expected = [plain_scores("gaussian", mean + (case.y - mean)[order], case.x, case.design)[0] for order in orders(3)]
    np.testing.assert_allclose(case.statistics(), expected, atol=1e-5)


def test_still_white_forgets_the_covariates(rng):
    case = Case(rng, "still-white")
    residuals = case.y - fitted("gaussian", case.y, case.design)[0]
    expected = [
        plain_scores("gaussian", residuals[order], case.x, np.ones((N, 1)))[0] for order in [*orders(3), slice(None)]
    ]
    np.testing.assert_allclose([*np.abs(case.statistics()), case.observed], np.abs(expected), atol=1e-5)


def test_huh_jhun_permutes_in_the_residual_space(rng):
    case = Case(rng, "huh-jhun")
    complement = np.linalg.qr(case.design, mode="complete")[0][:, 2:]
    shuffled = permutations(complement.T @ case.y, np.random.default_rng(5), 3) @ complement.T
    np.testing.assert_allclose(
        case.statistics(), [plain_scores("gaussian", y, case.x, case.design)[0] for y in shuffled], atol=1e-5
    )


@pytest.mark.parametrize("name", ["ter-braak", "residual-bootstrap", "case-bootstrap"])
def test_full_model_schemes_refit_each_marker(rng, name):
    case = Case(rng, name)
    for found, samples in zip(case.statistics(), case.scheme.draw(np.random.default_rng(5), 3), strict=True):
        for j in range(M):
            columns = np.column_stack([case.x[:, j], case.design])
            fit = sm.OLS(case.y, columns).fit()
            data = (
                (case.y[samples], columns[samples])
                if name == "case-bootstrap"
                else (fit.fittedvalues + fit.resid[samples], columns)
            )
            refit = sm.OLS(*data).fit()
            t = (refit.params[0] - fit.params[0]) / refit.bse[0]
            assert found[j] == pytest.approx(t * np.sqrt(N / (N - 3 + t * t)), abs=1e-4)


@pytest.mark.parametrize(("covariates", "tolerance"), [(False, 1e-3), (True, 0.15)])
def test_parametric_bootstrap_allows_for_the_refit(rng, covariates, tolerance):
    case = Case(rng, "bootstrap", "binomial", covariates)
    traits = (np.random.default_rng(5).random((3, N)) < case.model.mean).astype(float)
    expected = [plain_scores("binomial", y, case.x, case.design)[0] for y in traits]
    np.testing.assert_allclose(case.statistics(), expected, rtol=tolerance, atol=2e-3)


@pytest.mark.parametrize(("name", "family"), [("rotation", "gaussian"), ("lambda", "binomial")])
def test_resamples_have_the_scores_correlations(rng, name, family):
    case = Case(rng, name, family)
    found = np.corrcoef(case.statistics(20_000).T)
    np.testing.assert_allclose(found, plain_scores(family, case.y, case.x, case.design)[1], atol=0.03)


def test_interval_covers_the_true_level(rng):
    largest = np.abs(rng.normal(size=(400, 999, 5))).max(axis=2)
    levels = np.array([Maxima("raw", values, None, None).levels(0.05) for values in largest])
    truth = 1 - 0.95**0.2
    assert 0.93 < np.mean((levels[:, 1] <= truth) & (truth <= levels[:, 2])) < 0.99
    assert levels[0, 0] == pytest.approx(2 * stats.norm.sf(np.sort(largest[0])[-50]))
