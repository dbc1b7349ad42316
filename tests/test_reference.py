"""Whole runs against reference.py, over family × coding × p-value × kinship × calls or dosages."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import reference
from scipy import special, stats
from support import families, order2_fwer, solve_level, with_intercept, write_vcf

import alphaloc
from alphaloc import Options

MARKERS = 12
FAMILIES = ("gaussian", "binomial", "poisson", "overdispersed")
GRID = [
    pytest.param(*cell, id="-".join(cell))
    for cell in product(
        FAMILIES,
        ("additive", "dominant", "recessive", "genotypic"),
        ("auto", "t", "normal", "saddlepoint"),
        ("unrelated", "kinship"),
        ("calls", "dosages"),
    )
    if cell[0] == "gaussian" or cell[2] in ("auto", "normal")  # For the other families, the other two mean `auto`.
]


@cache
def sibships():
    """Common markers in LD, two of which have an effect, and a trait of each family."""
    rng = np.random.default_rng(21)
    study = families(rng, count=30, size=6, m=300)
    common = np.flatnonzero(np.minimum.reduce([(study.dosages == k).sum(axis=0) for k in range(3)]) >= 14)
    study.calls = np.eye(3)[study.dosages[:, common[:MARKERS]].astype(int)]
    blurred = study.calls + rng.dirichlet([0.4] * 3, study.calls.shape[:2]) / 4
    study.dosages = (blurred / blurred.sum(axis=2, keepdims=True) * 1000).round() / 1000
    study.dosages[..., 2] = 1 - study.dosages[..., :2].sum(axis=2)
    effect = study.calls[:, 2] @ [0, 0.6, 1.4] - study.calls[:, 9] @ [0, 0.4, 0.8]
    predictor = effect + study.age / 2 + 0.8 * study.null_traits(rng, 1, 0.99)[0]
    study.traits = {
        "gaussian": predictor + rng.exponential(size=study.n),
        "binomial": 1.0 * (rng.random(study.n) < special.expit(1.4 * predictor - 1)),
        "poisson": 1.0 * rng.binomial(12, special.expit(predictor / 2.2 - 1)),  # so that no overdispersion is found
        "overdispersed": 1.0 * rng.poisson(2 * np.exp(predictor / 2) * rng.gamma(3, 1 / 3, study.n)),
    }
    return study


@pytest.fixture(scope="module")
def vcf_of(tmp_path_factory):
    @cache
    def written(genotypes):
        probabilities, path = getattr(sibships(), genotypes).swapaxes(0, 1), tmp_path_factory.mktemp("vcf") / "x.vcf"
        if genotypes == "calls":
            return write_vcf(path, np.array(["0/0", "0/1", "1/1"])[probabilities.argmax(axis=2)])
        return write_vcf(
            path, [[",".join(f"{abs(p):.3f}" for p in cell) for cell in row] for row in probabilities], "GP"
        )

    return written


@cache
def checked_null(family, related, a, heritability):
    """The reference's null model. The product's variance components must solve the reference's equations."""
    study = sibships()
    y, design, kinship = study.traits[family], with_intercept(study.n, study.age), study.kinship if related else None
    if family == "gaussian":
        null = reference.linear_null(y, design, kinship)
        assert null.heritability == pytest.approx(heritability, abs=2e-5)
        return null
    null, tau = reference.discrete_null(y, design, a), 0.0
    for _ in range(12 if related else 0):  # for counts, the noise in h² depends on the fit
        noise = np.pi**2 / 3 if a < 0 else 1 / np.mean(null.mean / (1 + a * null.mean))
        tau = heritability / (1 - heritability) * noise
        null = reference.discrete_null(y, design, a, kinship, tau)
    if a > 0 and not related:
        assert reference.pearson_dispersion(y, null) == pytest.approx(1, abs=1e-3)
    return null


def expected_p(null, y, x, p_value, step, rng):
    """A test's p-value, and the tolerance of its logarithm."""
    scores, covariance, chi_square = reference.score_test(null, x)
    if p_value == "normal":
        return stats.chi2.sf(chi_square, x.shape[1]), 0.002
    if null.mean is None and p_value != "t":  # The quantitative trait is skewed.
        p = max(reference.permutation_p(null, x, rng), 1e-5)
        return p, 0.12 + 4 / np.sqrt(20_000 * p)
    if null.mean is None:
        return reference.f_test(chi_square, x.shape[1], null.design), 0.002
    dispersion = 1.0 if null.a < 0 else max(reference.pearson_dispersion(y, null), 1.0)
    if x.shape[1] == 2:
        p = reference.genotypic_p(null, x, dispersion)
    else:
        p = reference.saddlepoint_p(null, x[:, 0], np.sign(scores[0]) * np.sqrt(chi_square), step, dispersion)
    # The product groups samples by fitted mean. Covariates blur the lattice, so the far side is known to half a step.
    return p, 0.1 - 0.03 * np.log(p) + step * np.sqrt(chi_square / covariance[0, 0]) / 2 * (x.shape[1] == 1)


@pytest.mark.parametrize(("family", "model", "p_value", "kinship", "genotypes"), GRID)
def test_a_run_agrees_with_the_reference(vcf_of, rng, family, model, p_value, kinship, genotypes):
    study, related = sibships(), kinship == "kinship"
    y, x = study.traits[family], reference.coded(getattr(study, genotypes), model)
    options = Options(
        family=family.replace("overdispersed", "poisson"),
        model=model,
        p_value=p_value,
        variance="constant",
        min_carriers=0,
        precision=0.02,
        **({"method": "hunter-worsley"} if model == "genotypic" else {"order": "full"}),
    )
    result = alphaloc.run(vcf_of(genotypes), y, study.age, kinship=study.kinship if related else None, options=options)
    (trait,), rows = result.record["traits"], result.assoc
    a = reference.BINARY if family == "binomial" else trait.get("negative_binomial_dispersion", 0.0)
    assert related or (a > 0) == (family == "overdispersed" and p_value != "normal")
    null = checked_null(family, related, a, trait.get("heritability", 0.0))

    for marker, row in enumerate(rows.iter_rows(named=True)):
        scores, covariance, chi_square = reference.score_test(null, x[:, marker])
        if model != "genotypic":
            assert row["score_z"] == pytest.approx(scores[0] / np.sqrt(covariance.item()), abs=2e-3)
        if model != "genotypic" and (family == "gaussian" or row["p_value"] > 0.01):
            assert row["beta"] == pytest.approx(scores[0] / covariance.item(), abs=2e-3)
        if family == "gaussian":
            assert row["p_nominal"] == pytest.approx(reference.f_test(chi_square, x.shape[2], null.design), rel=0.01)
        if chi_square > 1:
            p, tolerance = expected_p(null, y, x[:, marker], p_value, int(genotypes == "calls"), rng)
            assert np.log(row["p_value"]) == pytest.approx(np.log(p), abs=tolerance - 1e-3 * np.log(p)), marker

    levels = dict(result.summary.select("method", "alpha_loc").rows())
    fwer = reference.simulated_fwer(null, x, result.alpha_loc, rng, family == "gaussian" and p_value != "normal")
    if model == "genotypic":  # Hunter and Worsley's is a bound
        assert 0.035 < fwer < 0.054
    else:
        neighbours = np.diag(reference.correlations(null, x[..., 0]), 1)
        assert levels["order2"] == pytest.approx(solve_level(lambda p: order2_fwer(p, neighbours)), rel=5e-4)
        assert fwer == pytest.approx(0.05, abs=0.005)
