"""Which traits' p-values were corrected and why, and what to do where they could not be."""

from alphaloc.base.corrections import HETEROSCEDASTICITY, NON_NORMALITY
from alphaloc.base.errors import listing
from alphaloc.record.formats import options_of
from alphaloc.record.structures import RunRecord, TraitRecord

_REASONS = {
    NON_NORMALITY: "the residuals are not normally distributed",
    HETEROSCEDASTICITY: "the variance differs between subpopulations or families",
}
_EACH_NAMED_UP_TO = 3
_NOMINAL = "The column p_nominal has the uncorrected ones."


def reasons(trait: TraitRecord) -> str:
    return " and ".join(_REASONS[name] for name in trait.corrected_for or [])


def correction_lines(record: RunRecord) -> list[str]:
    corrected = [trait for trait in record.traits if trait.corrected_for]
    if not corrected:
        return []
    if options_of(record).p_value == "saddlepoint":
        return [f"Each marker's p-value is corrected for the trait's own distribution, as was asked. {_NOMINAL}"]
    if len(record.traits) <= _EACH_NAMED_UP_TO:
        return [
            f"The p-values of {trait.name} are corrected marker by marker, because {reasons(trait)}. {_NOMINAL}"
            for trait in corrected
        ]
    counts = {name: sum(name in (trait.corrected_for or []) for trait in corrected) for name in _REASONS}
    causes = {NON_NORMALITY: "residuals that are not normal", HETEROSCEDASTICITY: "a variance that differs by group"}
    why = ", and ".join(f"{number:,} for {causes[name]}" for name, number in counts.items() if number)
    return [
        f"The p-values of {len(corrected):,} of {len(record.traits):,} traits"
        f" ({listing([trait.name for trait in corrected], 4)}) are corrected marker by marker: {why}. {_NOMINAL}"
    ]


def how_to_correct(record: RunRecord) -> str:
    """Completes "To win the power back, …" for a threshold that is strict because some p-values are too small."""
    if record.job in ("threshold", "adjust"):
        return "test the trait with `alphaloc run`, which corrects each marker's p-value"
    if options_of(record).p_value == "auto":
        return "use --p-value saddlepoint, which corrects each marker's p-value"
    return "use --p-value auto, which corrects each marker's p-value"
