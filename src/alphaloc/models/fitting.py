"""Which null model a trait gets. Nothing else chooses by a family's name."""

from alphaloc.base.options import Options
from alphaloc.models.discrete import fit_counts, fit_discrete
from alphaloc.models.distributions import BINOMIAL
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import fit_linear, normal_scores
from alphaloc.models.mixed import fit_mixed
from alphaloc.models.mixed_discrete import fit_discrete_mixed
from alphaloc.models.null_model import NullModel
from alphaloc.models.variance import fit_variance, spread_depends_on_covariates
from alphaloc.numeric.arrays import Array

_DEFAULTS = Options()


def _fit_quantity(response: Array, design: Array, options: Options, kinship: Kinship | None) -> NullModel:
    model = fit_linear(response, design)
    if options.rank_normalize:
        model = fit_linear(normal_scores(model), design)
    if kinship:
        model = fit_mixed(model.response, design, kinship)
    if options.variance == "constant" or not model.has_covariates:
        return model
    if options.variance == "auto" and not spread_depends_on_covariates(model):
        return model
    unequal = fit_variance(model.response, design)
    return fit_mixed(model.response, design, kinship, unequal.whitening.roots) if kinship else unequal


def fit_null(
    distribution: str, response: Array, design: Array, options: Options = _DEFAULTS, kinship: Kinship | None = None
) -> NullModel:
    """`design` is float[n, d], of full rank, the intercept first."""
    if distribution == "gaussian":
        return _fit_quantity(response, design, options, kinship)
    overdispersion = options.p_value != "normal"
    binary = distribution == "binomial"
    model = fit_discrete(BINOMIAL, response, design) if binary else fit_counts(response, design, overdispersion)
    return fit_discrete_mixed(model, kinship, overdispersion) if kinship else model
