"""Which scheme suits a design, and what is wrong with the others."""

from alphaloc.base.errors import UsageError
from alphaloc.base.monitor import Monitor
from alphaloc.models.null_model import NullModel
from alphaloc.resampling import full_model, schemes
from alphaloc.tails.permutation import looks_normal

SCHEME_TYPES: dict[str, type[schemes.Scheme]] = {
    "raw": schemes.Raw,
    "freedman-lane": schemes.FreedmanLane,
    "still-white": schemes.StillWhite,
    "huh-jhun": schemes.HuhJhun,
    "rotation": schemes.Rotation,
    "lambda": schemes.Lambda,
    "bootstrap": schemes.Bootstrap,
    "ter-braak": full_model.TerBraak,
    "residual-bootstrap": full_model.ResidualBootstrap,
    "case-bootstrap": full_model.CaseBootstrap,
}


def _caveat(name: str, model: NullModel) -> str | None:
    if name == "raw" and model.has_covariates:
        return "the trait is not exchangeable with covariates; it turns conservative as their effect grows"
    if name == "lambda" and model.has_covariates and not model.linear:
        return "the residuals share their variance but not their shape, so its FWER is only approximate"
    takes_normal = SCHEME_TYPES[name].draws_normal_residuals and model.linear and not model.corrected_for
    if takes_normal and not looks_normal(model.residuals):
        return "it assumes normal residuals, and these are not, so the FWER can exceed α"
    if name == "case-bootstrap":
        return "it holds only in large samples, and markers with few carriers can make it very conservative"
    return None


def choose_scheme(request: str, trait: str, model: NullModel, cells: int, monitor: Monitor) -> str:
    """`cells` is samples × tests × resamples."""
    for_discrete = "bootstrap" if model.whitening.independent else "lambda"
    best = "raw" if model.exchangeable else "freedman-lane" if model.linear else for_discrete
    name = best if request == "auto" else request
    kind = SCHEME_TYPES[name]
    if name == "raw" and not model.whitening.independent:
        raise UsageError(f"--scheme raw would break up the families that --kinship describes. Use --scheme {best}.")
    if kind.linear_only and not model.linear:
        raise UsageError(
            f"--scheme {name} exchanges the residuals of a linear model, but {trait} is binary or a count, so its"
            f" variance follows its mean. Use --scheme {best}."
        )
    if not kind.single_product and cells > full_model.MAX_CELLS:
        raise UsageError(
            f"--scheme {name} refits each marker's model, and is limited to {full_model.MAX_CELLS:.0e} samples ×"
            f" tests × resamples; this is {cells:.1e}. Use --extract, fewer --resamples, or --scheme {best}."
        )
    if name != best and (caveat := _caveat(name, model)):
        monitor.warn(f"--scheme {name} for {trait}: {caveat}. --scheme {best} suits this design.", doubt=True)
    return name
