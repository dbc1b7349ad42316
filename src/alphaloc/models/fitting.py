"""Which null model a trait gets. Nothing else chooses by a family's name."""

from alphaloc.arrays import Array
from alphaloc.models.discrete import fit_counts, fit_discrete
from alphaloc.models.distributions import BINOMIAL
from alphaloc.models.linear import fit_linear, normal_scores
from alphaloc.models.null_model import NullModel
from alphaloc.models.variance import fit_variance, spread_depends_on_covariates
from alphaloc.options import Options

_DEFAULTS = Options()


def fit_null(distribution: str, response: Array, design: Array, options: Options = _DEFAULTS) -> NullModel:
    """`design` is float[n, d], of full rank, the intercept first."""
    if distribution == "binomial":
        return fit_discrete(BINOMIAL, response, design)
    if distribution == "poisson":
        return fit_counts(response, design, allow_overdispersion=options.p_value != "normal")
    model = fit_linear(response, design)
    if options.rank_normalize:
        model = fit_linear(normal_scores(model), design)
    if options.variance == "constant" or not model.has_covariates:
        return model
    unequal = options.variance == "covariates" or spread_depends_on_covariates(model)
    return fit_variance(model.response, design) if unequal else model
