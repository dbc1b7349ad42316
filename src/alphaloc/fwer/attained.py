"""The levels that tests really attain: how often each rejects upward and downward at a nominal level.

A rare marker with few cases may never reach that level, and with a skewed trait it passes it far too often.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alphaloc.compiled.jit import kernel
from alphaloc.fwer.curve import MASS_LOG_LEVELS, SMOOTH_LOG_LEVELS, SMOOTH_STRIDE
from alphaloc.fwer.deviations import STANDARD
from alphaloc.numeric.arithmetic import NEVER, vector_exp
from alphaloc.numeric.arrays import Array


@dataclass(frozen=True)
class TailTables:
    """Table k is rows[starts[k] : starts[k + 1]]. A row holds the logs of a nominal level, and of the chances of
    rejecting upward and downward at it. Levels fall, and past the last row the chances fall in proportion.

    A stepped table lists the p-values that can occur. Between the rows of another, the logs are interpolated.
    """

    rows: Array  # float[row, 3]
    starts: Array  # int[table + 1]
    stepped: Array  # bool[table]

    def __len__(self) -> int:
        return len(self.stepped)

    @classmethod
    def smooth(cls, tables: Sequence[Array]) -> "TailTables":
        starts = np.cumsum([0, *map(len, tables)])
        return cls(np.concatenate([np.zeros((0, 3)), *tables]), starts, np.zeros(len(tables), bool))

    @classmethod
    def at_levels(cls, log_levels: Array, log_tails: Array) -> "TailTables":
        """From float[table, level, 2]."""
        tables, levels, _ = log_tails.shape
        rows = np.column_stack([np.tile(log_levels, tables), log_tails.reshape(-1, 2)])
        return cls(rows, levels * np.arange(tables + 1), np.zeros(tables, bool))

    @classmethod
    def joined(cls, parts: Sequence["TailTables"]) -> "TailTables":
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))
        return cls(np.concatenate([p.rows for p in parts]), starts, np.concatenate([p.stepped for p in parts]))


@kernel
def _log_tails(
    rows: Array, starts: Array, stepped: Array, table: Array, flipped: Array, log_weight: Array, log_levels: Array
) -> Array:
    """float[kind, level, 2]: each kind's table, read at its weight times each of the falling `log_levels`."""
    tails = np.empty((len(table), len(log_levels), 2))
    for kind in range(len(table)):
        first, last = starts[table[kind]], starts[table[kind] + 1] - 1
        row = first
        for level in range(len(log_levels)):
            x = log_levels[level] + log_weight[kind]
            while row < last and rows[row, 0] > x:
                row += 1
            for side in range(2):
                column = 2 - side if flipped[kind] else 1 + side
                value = rows[row, column]
                if rows[row, 0] > x:
                    value += x - rows[row, 0]
                elif row > first and not stepped[table[kind]]:
                    share = (x - rows[row, 0]) / (rows[row - 1, 0] - rows[row, 0])
                    value += share * (rows[row - 1, column] - value)
                tails[kind, level, side] = max(value, NEVER)
    return tails


@kernel
def _stepped_mass(rows: Array, starts: Array, table: Array, log_weight: Array, tests: Array, grid: Array) -> Array:
    """Each step counts from the grid's first level at or below it, which is the conservative side."""
    rises, ratios = np.zeros(len(grid)), np.zeros(len(grid) + 1)
    for kind in range(len(table)):
        first, last = starts[table[kind]], starts[table[kind] + 1] - 1
        level, here = 0, math.exp(rows[first, 1]) + math.exp(rows[first, 2])
        for row in range(first, last + 1):
            x = rows[row, 0] - log_weight[kind]
            if row == last and x <= NEVER / 2:
                break
            while level + 16 < len(grid) and grid[level + 16] > x:
                level += 16
            while level < len(grid) - 1 and grid[level] > x:
                level += 1
            beyond = math.exp(rows[row + 1, 1]) + math.exp(rows[row + 1, 2]) if row < last else 0.0
            rises[level] += tests[kind] * (here - beyond)
            if row == last and here > 0:
                ratios[level + 1] += tests[kind] * math.exp(min(math.log(here) - x, 600.0))
            here = beyond
    mass, total = np.empty(len(grid)), 0.0
    for level in range(len(grid) - 1, -1, -1):
        total += rises[level]
        mass[level] = total
    total = 0.0
    for level in range(len(grid)):
        total += ratios[level]
        mass[level] += total * math.exp(grid[level])
    return mass


@kernel
def _summed_chances(log_tails: Array, tests: Array) -> Array:
    """float[level], from float[kind, level, 2] and the number of tests of each kind."""
    total = np.zeros(2 * log_tails.shape[1])
    for kind in range(len(tests)):
        flat = log_tails[kind].reshape(-1)
        for k in range(len(total)):
            total[k] += tests[kind] * vector_exp(flat[k])
    return total[::2] + total[1::2]


@dataclass(frozen=True)
class Kinds:
    """Tests that share a table, a direction and a weight are of one kind."""

    levels: "AttainedLevels"  # one test of each kind
    of_test: Array  # int[test]
    tests: Array  # int[kind]: how many

    def mass(self) -> Array:
        """The expected number of rejections at each of MASS_LOG_LEVELS."""
        levels, tables = self.levels, self.levels.tables
        stepped, mass = tables.stepped[levels.table], np.zeros(len(MASS_LOG_LEVELS))
        if stepped.any():
            with_steps = levels.take(stepped)
            mass += _stepped_mass(
                tables.rows,
                tables.starts,
                with_steps.table,
                with_steps.log_weight,
                self.tests[stepped],
                MASS_LOG_LEVELS,
            )
        if not stepped.all():
            total = _summed_chances(levels.take(~stepped).log_tails(SMOOTH_LOG_LEVELS), self.tests[~stepped])
            grid = -MASS_LOG_LEVELS
            mass += np.exp(np.interp(grid, grid[::SMOOTH_STRIDE], np.log(total)))
        return mass


@dataclass(frozen=True)
class AttainedLevels:
    """Test j is judged at its weight times the nominal level."""

    tables: TailTables
    table: Array  # int[test]
    flipped: Array  # bool[test]: whether its table's directions are the other way round
    log_weight: Array  # float[test]
    deviation_step: Array  # int[test]: its score's standard deviation among DEVIATIONS, which its table allows for

    def __len__(self) -> int:
        return len(self.table)

    @classmethod
    def of(cls, tables: TailTables, table: Array, flipped: Array | None = None) -> "AttainedLevels":
        flipped = np.zeros(len(table), bool) if flipped is None else flipped
        return cls(tables, table, flipped, np.zeros(len(table)), np.full(len(table), STANDARD))

    @classmethod
    def nominal(cls, tests: int) -> "AttainedLevels":
        """Tests that reject just as often as their level says."""
        return cls.of(TailTables.smooth([np.log([[1, 0.5, 0.5]])]), np.zeros(tests, np.int64))

    @classmethod
    def merged(cls, parts: Sequence["AttainedLevels"], owner: Array) -> "AttainedLevels":
        """Test j is the next one of part owner[j]."""
        offsets = np.cumsum([0, *(len(part.tables) for part in parts)])
        joined = cls(
            TailTables.joined([part.tables for part in parts]),
            np.concatenate([part.table + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.flipped for part in parts]),
            np.concatenate([part.log_weight for part in parts]),
            np.concatenate([part.deviation_step for part in parts]),
        )
        return joined.take(np.argsort(np.argsort(owner, kind="stable"), kind="stable"))

    def take(self, tests: Array | slice) -> "AttainedLevels":
        by_test = (self.table, self.flipped, self.log_weight, self.deviation_step)
        return AttainedLevels(self.tables, *(values[tests] for values in by_test))

    def weighted(self, weights: Array) -> "AttainedLevels":
        with np.errstate(divide="ignore"):
            return replace(self, log_weight=np.maximum(np.log(weights), NEVER / 4))

    def log_tails(self, log_levels: Array) -> Array:
        """float[test, level, 2], upward and downward, at falling levels."""
        tables = self.tables
        return _log_tails(
            tables.rows,
            tables.starts,
            tables.stepped,
            self.table,
            self.flipped,
            self.log_weight,
            np.ascontiguousarray(log_levels),
        )

    def kinds(self) -> Kinds:
        keys = 2 * self.table + self.flipped
        if np.any(self.log_weight):
            keys = keys * len(self) + np.unique(self.log_weight, return_inverse=True)[1]
        _, first, of_test, tests = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        return Kinds(self.take(first), of_test, tests)
