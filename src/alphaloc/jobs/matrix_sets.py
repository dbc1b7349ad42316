"""`sets --corr`: P_ACT for tests whose p-values and correlation matrix are given."""

from pathlib import Path

import numpy as np
import polars as pl

from alphaloc.base.errors import AlphalocError
from alphaloc.base.monitor import Monitor
from alphaloc.io.matrix import Matrix
from alphaloc.io.set_lists import read_sets
from alphaloc.io.sumstats import Sumstats
from alphaloc.jobs.matrix import refuse_genotype_options, valid_correlations
from alphaloc.jobs.p_act import Judge, JudgedSet, Label
from alphaloc.numeric.arrays import Array
from alphaloc.numeric.parallel import one_blas_thread, ordered_map
from alphaloc.record.formats import stored_options
from alphaloc.record.structures import Accounting, RunRecord, TraitRecord
from alphaloc.results.assemble import result_of
from alphaloc.results.result import Result
from alphaloc.study.cohort import NO_TRAIT


def _in_matrix_order(stats: Sumstats, matrix: Matrix) -> tuple[Array, list[str]]:
    """The p-values and the tests' names: matched by name if both files have names, else line by line."""
    ids, path = stats.cells(stats.columns.id), stats.source
    if len(stats.p) != len(matrix.values):
        raise AlphalocError(
            f"{path}: {len(stats.p):,} rows, but {matrix.source} has {len(matrix.values):,} tests. Give one each."
        )
    if ids is None or matrix.names is None or ids.to_list() == matrix.names:
        return stats.p, matrix.labels if ids is None else ids.to_list()
    row_of = {name: row for row, name in enumerate(ids)}
    if len(row_of) < len(ids) or set(row_of) != set(matrix.names):
        raise AlphalocError(
            f"{path}: its IDs are not the names in {matrix.source}. Make them alike, or drop one's names."
        )
    return stats.p[[row_of[name] for name in matrix.names]], matrix.names


def matrix_sets(matrix: Matrix, stats: Sumstats, path: Path | None, judge: Judge, monitor: Monitor) -> Result:
    """Without `path`, all the tests are one set."""
    refuse_genotype_options(judge.options, "--corr")
    p, names = _in_matrix_order(stats, matrix)
    sets = read_sets(path, pl.DataFrame({"rsid": names}), None, monitor) if path else {"all": np.arange(len(p))}
    with one_blas_thread():
        whole = valid_correlations(matrix, monitor)

    def one_set(name: str) -> JudgedSet:
        tests = sets[name][~np.isnan(p[sets[name]])]
        correlations = whole if len(tests) == len(whole) else whole.subset(tests)
        return judge.judge(name, correlations, p[tests], [Label(names[k]) for k in tests])

    judged = list(ordered_map(one_set, sets, judge.options.threads))
    record = RunRecord(
        command="sets",
        job="matrix-sets",
        inputs={matrix.source: matrix.fingerprint, **stats.fingerprints},
        traits=[TraitRecord(NO_TRAIT, markers=Accounting.of(len(p), stats.dropped))],
        one_sided=judge.one_sided,
        options=stored_options(judge.options),
        seed=judge.options.seed,
    )
    return result_of(judge.tables(judged), record, monitor)
