import numpy as np
import pytest
import statsmodels.api as sm
from support import genotypes, table, with_intercept, write_fileset

import alphaloc
from alphaloc import Options


def two_ancestries(rng, markers):
    second = np.arange(600) >= 400
    return np.r_[genotypes(rng, 400, markers, maf=(0.05, 0.1)), genotypes(rng, 200, markers, maf=(0.3, 0.5))], second


def test_two_groups_are_weighted_by_their_own_variances(rng):
    dosages, second = two_ancestries(rng, 5)
    y = rng.normal(size=600) * (1 + second)
    result = alphaloc.run(dosages, y, second)
    weights = np.where(second, 1 / y[second].var(ddof=1), 1 / y[~second].var(ddof=1))
    fits = [sm.WLS(y, np.c_[x, with_intercept(600, second)], weights).fit() for x in dosages.T]
    np.testing.assert_allclose(result.assoc["standard_error"], [fit.bse[0] for fit in fits], rtol=2e-3)
    np.testing.assert_allclose(result.assoc["beta"], [fit.params[0] for fit in fits], atol=1e-3)
    assert "--variance constant" in result.record["notes"][0]
    assert result.record["traits"][0]["spread_ratio"] == pytest.approx(np.sqrt(weights[0] / weights[-1]), rel=0.01)


def test_it_mends_the_inflation_and_leaves_ordinary_traits_alone(rng):
    dosages, second = two_ancestries(rng, 300)
    traits = rng.standard_t(8, (600, 30))

    def z(values, variance):
        return alphaloc.run(dosages, values, second, options=Options(order=1, variance=variance)).assoc["score_z"]

    unequal = traits * (1 + second[:, None])
    assert z(unequal, "auto").std() == pytest.approx(1, abs=0.03) and z(unequal, "constant").std() > 1.1
    assert z(traits, "auto").equals(z(traits, "constant")) and not z(traits, "auto").equals(z(traits, "covariates"))


def test_a_tiny_category_does_not_take_all_the_weight(rng):
    dosages, second = two_ancestries(rng, 200)
    y = np.r_[0.5, 0.5, rng.normal(size=598)] * (1 + second)
    z = alphaloc.run(dosages, y, np.c_[second, np.arange(600) < 2]).assoc["score_z"]
    np.testing.assert_allclose(z, alphaloc.run(dosages[2:], y[2:], second[2:]).assoc["score_z"], atol=0.6)


def test_permute_allows_for_it(cli, rng):
    dosages, second = two_ancestries(rng, 200)
    write_fileset("x", dosages, trait=rng.normal(size=600) * (1 + 2 * second))
    np.savetxt("c", [[f"s{i}", "ab"[k]] for i, k in enumerate(second * 1)], fmt="%s")
    assert "weighted by its precision" in cli("permute", "--bfile", "x", "--covar", "c", "--out", "o").out
    attained, maxt = table("o", "summary")[-2:].to_dicts()
    assert abs(maxt["alpha_loc"] - attained["alpha_loc"]) < 3.3 * maxt["alpha_loc_se"]
    np.testing.assert_allclose(table("o", "assoc")["resampled_statistic"], table("o", "assoc")["score_z"].abs())
