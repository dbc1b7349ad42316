"""The combinations of trait and options for which the default threshold does not hold its error rate.

Any other combination of family, coding, p-value, variance, weights and kinship is valid, as `make calibrate` measures.
"""

from collections.abc import Callable
from dataclasses import dataclass

from alphaloc.base.options import Options
from alphaloc.record.structures import TraitRecord

APPROXIMATE = "approximate"  # The summary gives the row of attained levels this name where they do not hold.


@dataclass(frozen=True)
class InvalidCombination:
    applies: Callable[[TraitRecord, Options], bool]
    what: str
    why: str
    mend: str


INVALID_COMBINATIONS = (
    InvalidCombination(
        lambda trait, options: (
            trait.distribution in ("binomial", "poisson") and options.test_df > 1 and options.p_value == "normal"
        ),
        "a binary or count trait with --model genotypic and --p-value normal",
        "the chi-square tail is far too light for a rare genotype",
        "--p-value auto",
    ),
    InvalidCombination(
        lambda trait, options: bool(trait.overdispersed),
        "overdispersed counts with --p-value normal",
        "the tests then assume Poisson's variance",
        "--p-value auto",
    ),
)


def invalid_combination(trait: TraitRecord, options: Options) -> InvalidCombination | None:
    return next((rule for rule in INVALID_COMBINATIONS if rule.applies(trait, options)), None)
