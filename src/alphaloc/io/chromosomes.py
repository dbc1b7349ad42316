"""Chromosome labels: which spellings mean the same one, and what --chr selects."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from alphaloc.base.errors import UsageError, listing
from alphaloc.base.options import split_list

_HUMAN_CODES = {"X": "23", "Y": "24", "XY": "25", "MT": "26"}
_PSEUDOAUTOSOMAL = re.compile(r"(?i)XY|(X[_.-]?)?PAR[_.-]?[12]?([_.-]?X)?")


def chromosome_key(label: str) -> str:
    """`chr1`, `01` and `1` share a key. `X` and `23` do not: cattle have both."""
    bare = re.sub(r"(?i)^chr(?=.)", "", label)
    if number := re.fullmatch(r"([0-9]{1,18})(\.0)?", bare):
        return str(int(number[1]))
    return "MT" if bare.upper() == "M" else bare.upper() if bare.upper() in _HUMAN_CODES else bare


def natural_order(key: str) -> list[tuple[int, str]]:
    parts = re.split(r"([0-9]{1,18})", _HUMAN_CODES.get(key, key))
    return [(int(part), "") if k % 2 else (0, part) for k, part in enumerate(parts)]


def _plain_number(key: str) -> int | None:
    return int(key) if re.fullmatch(r"[0-9]{1,18}", key) else None


@dataclass(frozen=True)
class Karyotype:
    """PLINK numbers X, Y, XY and MT on from the last autosome. Where that is not known, they have no number."""

    autosomes: int | None

    @classmethod
    def of(cls, keys: Collection[str], chr_set: int | None = None, others: Collection[str] = ()) -> "Karyotype":
        """Human, unless the option or one file's labels say otherwise. `others` are those of a second file."""

        def human(file_keys: Collection[str]) -> bool:
            highest = max((_plain_number(key) or 0 for key in file_keys), default=0)
            return highest <= 26 and not (highest > 22 and "X" in file_keys and "23" in file_keys)

        return cls(chr_set or (22 if human(keys) and human(others) else None))

    def number(self, key: str) -> int | None:
        if key in _HUMAN_CODES:
            return self.autosomes and self.autosomes + int(_HUMAN_CODES[key]) - 22
        return _plain_number(key)

    def canonical(self, key: str) -> str:
        return str(self.number(key) or key)

    def named(self, key: str) -> str:
        """X, Y, XY or MT, if the key is the number of one."""
        return next((name for name in _HUMAN_CODES if self.canonical(name) == key), key)

    def carrier(self, key: str) -> str:
        """The chromosome whose coordinates the key has. The regions that X shares with Y lie on X."""
        return "X" if _PSEUDOAUTOSOMAL.fullmatch(self.named(key)) else key

    def find(self, key: str, keys: Collection[str]) -> str | None:
        """The key itself if it is among `keys`, or else its other spelling if that is."""
        spellings = [key, self.canonical(key), *(name for name in _HUMAN_CODES if self.canonical(name) == key)]
        return next((name for name in spellings if name in keys), None)

    def is_autosome(self, key: str) -> bool:
        number = _plain_number(key) or 0
        return 1 <= number <= (self.autosomes or number)

    def select(self, request: str, keys: Collection[str]) -> set[str]:
        chosen: set[str] = set()
        for item in split_list(request):
            named = self.find(chromosome_key(item), keys)
            ends = [self.number(chromosome_key(end)) for end in item.split("-")]
            matching = {named} if named else set()
            if not named and len(ends) == 2 and ends[0] is not None and ends[1] is not None:
                numbers = {key: number for key in keys if (number := self.number(key)) is not None}
                matching = {key for key, number in numbers.items() if ends[0] <= number <= ends[1]}
            if not matching:
                mend = " For X's number in this species, give --chr-set." * (
                    self.autosomes is None and "X" in item.upper()
                )
                raise UsageError(f"--chr {item}: the fileset has no such chromosome. It has {listing(keys, 30)}.{mend}")
            chosen |= matching
        return chosen
