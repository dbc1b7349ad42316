"""Each marker's own p-value, against plain permutation, and the t test where nothing is wrong."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import families, genotypes, table, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.tails.shapes import Shapes

T_TEST = Options(p_value="t")


def t_p_values(dosages, y):
    return np.array([stats.pearsonr(x, y)[1] for x in dosages.T])


def permuted_scores(dosages, y, rng, resamples):
    return np.abs(rng.permuted(np.tile(stats.zscore(y), (resamples, 1)), axis=1) @ stats.zscore(dosages))


@pytest.fixture
def skewed(rng):
    dosages = genotypes(rng, 400, 600, maf=(0.008, 0.15))
    return dosages[:, dosages.std(axis=0) > 0], rng.lognormal(size=400).round(4)


def test_three_values_match_a_vectors_skewness_and_kurtosis(rng):
    values = np.vstack([rng.standard_t(4, (50, 900)), -rng.gamma(2, size=(50, 900)), rng.random((50, 900)) < 0.1])
    units = stats.zscore(values, axis=1) / 30
    shapes = Shapes.of_vectors(units, 900)
    for vector, counts, flipped in zip(units, shapes.counts, shapes.flipped, strict=True):
        if 0 < counts.min() < 0.5:
            continue
        skewness, kurtosis = stats.rv_discrete(values=([0, 1, 2], counts / 900)).stats(moments="sk")
        assert (-skewness if flipped else skewness) == pytest.approx(stats.skew(vector), abs=2e-3)
        assert kurtosis == pytest.approx(stats.kurtosis(vector), abs=2e-3)


@pytest.mark.parametrize("related", [False, True])
def test_a_normal_trait_keeps_its_t_p_values(rng, related):
    study = families(rng, m=300)
    traits, kinship = study.null_traits(rng, 6, 0.5 * related).T, study.kinship if related else None
    auto, plain = (alphaloc.run(study.dosages, traits, kinship=kinship, options=how) for how in (Options(), T_TEST))
    assert auto.assoc.equals(plain.assoc) and auto.summary.equals(plain.summary)
    assert auto.assoc["p_nominal"].equals(auto.assoc["p_value"], check_names=False)
    assert "corrected" not in repr(auto)


def test_a_skewed_traits_p_values_are_those_of_permutation(skewed, rng):
    dosages, y = skewed
    result, plain = alphaloc.run(dosages, y), alphaloc.run(dosages, y, options=T_TEST)
    nominal, unchanged = t_p_values(dosages, y), ["beta", "standard_error", "score_z", "p_nominal"]
    np.testing.assert_allclose(result.assoc["p_nominal"], nominal, rtol=1e-5)
    np.testing.assert_allclose(plain.assoc["p_value"], nominal, rtol=1e-5)
    assert result.assoc.select(unchanged).equals(plain.assoc.select(unchanged))
    top = np.argsort(result.assoc["p_value"].to_numpy())[2:14]  # The resamples cannot resolve the very smallest.
    observed = np.abs(stats.zscore(y) @ stats.zscore(dosages[:, top]))
    expected = np.mean(permuted_scores(dosages[:, top], y, rng, 60_000) >= observed - 1e-9, axis=0)
    np.testing.assert_allclose(np.log(result.assoc["p_value"].gather(top)), np.log(expected), atol=0.4)
    assert np.log(expected / nominal[top]).max() > 2 * 0.4, "the t test would pass too"
    ratio, ratio_of_t = (each.summary["ratio_to_bonferroni"][-1] for each in (result, plain))
    assert ratio > 1 and ratio_of_t < 0.2
    assert result.record["traits"][0]["corrected_for"] == ["non-normality"]


def test_a_marker_that_has_the_t_tail_keeps_it(rng):
    dosages = np.column_stack([rng.binomial(2, 0.5, (20_000, 20)), rng.binomial(2, 0.002, (20_000, 20))])
    assoc = alphaloc.run(dosages, rng.exponential(size=20_000)).assoc
    is_kept = (assoc["p_value"] == assoc["p_nominal"]).to_numpy()
    assert is_kept[:20].all() and not is_kept[20:].any()


def test_the_error_rate_holds_and_power_returns(skewed, rng):
    dosages, options = skewed[0][:, :300], Options(precision=0.05, threads=1)
    null = alphaloc.run(dosages, rng.lognormal(size=(400, 300)), options=options).summary.filter(selected=1)
    assert stats.binom.ppf(0.002, 300, 0.05) <= (null["n_significant"] > 0).sum() <= stats.binom.ppf(0.998, 300, 0.05)
    cause = int(dosages.std(axis=0).argmax())
    planted = rng.lognormal(size=(400, 40)) + 0.5 * stats.zscore(dosages[:, [cause]])
    found, found_by_t = (
        alphaloc.run(dosages, planted, options=how).assoc["significant"][cause::300].mean() for how in (options, T_TEST)
    )
    assert found > 0.6 and found > found_by_t + 0.15


def test_traits_in_company_have_their_own_digits(skewed, rng):
    """One is normal, one skewed, and one has a gene that gives a chromosome a fit of its own."""
    dosages, y = skewed
    labels, noise = ["1"] * 300 + ["2"] * (dosages.shape[1] - 300), rng.normal(size=400)
    traits = np.column_stack([noise, y, noise + 5 * dosages[:, np.abs(dosages.sum(axis=0)[:300] - 20).argmin()]])
    together = alphaloc.run(dosages, traits, chromosomes=labels)
    joint = alphaloc.run(dosages, traits, chromosomes=labels, options=Options(joint_traits=True))
    for k, rows in enumerate(together.assoc.partition_by("trait")):
        assert rows.drop("trait").equals(alphaloc.run(dosages, traits[:, k], chromosomes=labels).assoc.drop("trait"))
    np.testing.assert_allclose(joint.assoc["p_value"], together.assoc["p_value"], rtol=1e-5)
    assert joint.summary["ratio_to_bonferroni"][-1] > 1


def test_permute_sets_its_threshold_for_the_corrected_p_values(skewed):
    result = alphaloc.permute(*skewed, resamples=10_000)
    levels = dict(result.summary.select("method", "alpha_loc").rows())
    assert levels["maxt"] == pytest.approx(levels["attained"], rel=0.3)
    assert "minP" in repr(result)


def test_the_run_says_what_it_did_or_names_the_mend(cli, skewed):
    write_fileset("g", skewed[0], trait=skewed[1])
    done = cli("run", "--bfile", "g", "--out", "auto", "--report")
    page = Path("auto.report.html").read_text()
    assert "because the residuals are not normally distributed" in done.out and "Power" not in done.err
    assert "corrected marker by marker" in page and "permutation distribution" in page and "effective tests" in page

    done = cli("run", "--bfile", "g", "--p-value", "t", "--out", "t", "--report")
    page, summary = Path("t.report.html").read_text(), table("t", "summary")
    assert "use --p-value auto" in " ".join(done.err.split()) and "corrected marker" not in done.out
    assert summary["m_eff"][-1] > summary["m"][-1] and "effective tests" not in page


def test_many_traits_are_summed_up(skewed, rng):
    traits = np.column_stack([rng.normal(size=(400, 2)), rng.lognormal(size=(400, 4))])
    assert "The p-values of 4 of 6 traits" in repr(alphaloc.run(skewed[0], traits))
    assert any("--p-value auto" in warning for warning in alphaloc.run(skewed[0], traits, options=T_TEST).warnings)


def hits_with_an_outlier(rng, dosages, noise, size, **inputs):
    """The share of null traits, float[trait, sample], that have a hit once one sample of each is so far out."""
    noise[np.arange(len(noise)), rng.integers(len(dosages), size=len(noise))] += size
    result = alphaloc.run(dosages, noise.T, **inputs, options=Options(precision=0.1, threads=1))
    return (result.summary.filter(selected=1)["n_significant"] > 0).mean(), result


def test_a_marker_that_lacks_the_outliers_call_is_no_hit(rng):
    dosages = genotypes(rng, 200, 300, rho=0, missing=0.1, maf=(0.3, 0.5))
    assert hits_with_an_outlier(rng, dosages, rng.normal(size=(40, 200)), 50)[0] < 0.16


def test_an_outlier_makes_no_hit_where_covariates_explain_most_of_a_marker(rng):
    """Within a subpopulation, most markers are rare."""
    group = np.arange(240) // 60
    dosages = 2.0 * (rng.random((240, 400)) < rng.beta(0.2, 0.2, (4, 400))[group])
    dosages[rng.random(dosages.shape) < 0.04] = np.nan
    covariates = 1.0 * (group[:, None] == np.arange(3))
    assert hits_with_an_outlier(rng, dosages, rng.normal(size=(40, 240)), 30, covar=covariates)[0] < 0.16


def test_an_outlier_that_spoils_the_heritability_makes_no_hit_and_is_warned_of(rng):
    study = families(rng, m=300)
    share, result = hits_with_an_outlier(rng, study.dosages, study.null_traits(rng, 40, 0.6), 50, kinship=study.kinship)
    assert share < 0.16 and sum("one sample with over 25%" in doubt for doubt in result.record["doubts"]) == 40
