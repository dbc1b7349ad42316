"""Which null model a trait gets. Nothing else chooses by a family's name."""

from alphaloc.base.options import Options, method_with_traits
from alphaloc.models.discrete import fit_counts, fit_discrete
from alphaloc.models.distributions import BINOMIAL
from alphaloc.models.kinship import Kinship
from alphaloc.models.linear import fit_linear, normal_scores
from alphaloc.models.mixed import MixedModel, fit_mixed, with_uneven_spread
from alphaloc.models.mixed_discrete import fit_discrete_mixed
from alphaloc.models.null_model import NullModel
from alphaloc.models.variance import fit_variance, spread_depends_on_covariates
from alphaloc.numeric.arrays import Array

_DEFAULTS = Options()


def _fit_quantity(response: Array, design: Array, options: Options, kinship: Kinship | None) -> NullModel:
    model = fit_linear(response, design)
    if options.rank_normalize:
        model = fit_linear(normal_scores(model), design)
    response = model.response
    if kinship:
        model = fit_mixed(response, design, kinship)
    by_covariates = options.variance != "constant" and model.has_covariates
    if by_covariates and (options.variance == "covariates" or spread_depends_on_covariates(model)):
        unequal = fit_variance(response, design)
        model = fit_mixed(response, design, kinship, unequal.whitening.roots) if kinship else unequal
    may_correct, is_attained = options.p_value in ("auto", "saddlepoint"), method_with_traits(options) == "attained"
    first = model
    if isinstance(model, MixedModel) and options.variance != "constant" and (may_correct or is_attained):
        model = with_uneven_spread(model)
    if may_correct:
        model = model.with_corrections(always=options.p_value == "saddlepoint")
    return model if model.corrected_for or is_attained else first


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
