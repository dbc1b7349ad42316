"""Whatever bytes a parser gets, it returns or raises the project's own error."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import genotypes, write_fileset

from alphaloc import AlphalocError, Options
from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
from alphaloc.io.matrix import read_matrix
from alphaloc.io.plink_tables import parse_bim, parse_fam
from alphaloc.io.set_lists import read_sets
from alphaloc.io.sumstats import read_sumstats
from alphaloc.study.study import StudyInputs

TABLE = "FID IID y c\n" + "".join(f"f{i} s{i} {i * i % 7}.5 {'ab'[i % 2]}\n" for i in range(12))
READERS = {
    "fam": ("f s 0 0 1 2\ng t 0 0 2 1\n", lambda path, _: parse_fam(path.read_bytes(), path).iids),
    "bim": ("1 a 0 5 A G\nX b 0 7 C T\n", lambda path, _: parse_bim(path.read_bytes(), path)),
    "table": (
        TABLE,
        lambda path, fileset: StudyInputs(fileset, path, path, Options(pheno_name="y")).load(Monitor()).cohorts,
    ),
    "bare": (
        TABLE[12:],
        lambda path, fileset: StudyInputs(fileset, path, None, Options(pheno_name="PHENO1")).load(Monitor()).cohorts,
    ),
    "keep": (
        TABLE[12:],
        lambda path, fileset: (
            StudyInputs(fileset, None, None, Options(keep=path)).load(Monitor(), with_traits=False).cohorts
        ),
    ),
    "extract": (
        "m0\nm1\n",
        lambda path, fileset: (
            StudyInputs(fileset, None, None, Options(extract=path)).load(Monitor(), with_traits=False).cohorts
        ),
    ),
    "matrix": ("a b\n1 0.5\n0.5 1\n", lambda path, _: read_matrix(path).values),
    "sumstats": (
        "CHR SNP TEST P\n1 a ADD 0.5\n1 b ADD 1e-400\n",
        lambda path, _: read_sumstats([path], None, None, Monitor()).p,
    ),
    "set list": ("g m0\ng m1\n", lambda path, fileset: read_sets(path, fileset.markers, None, Monitor())),
    "intervals": ("1 0 200 g\n1 100 300 h\n", lambda path, fileset: read_sets(path, fileset.markers, None, Monitor())),
}
PIECES = [
    *'\t\n\r ,;|"#-.019e',
    "NA",
    "IID",
    "FID",
    "inf",
    "1e999",
    "s1",
    "\0",
    "\x1f\x8b",
    "\xff\xfe",
    "\x93NUMPY",
    "\xe9",
    "\x0c",
    "\x1c",
]
noise = st.lists(st.sampled_from(PIECES), max_size=6).map(lambda pieces: "".join(pieces).encode("latin-1")) | st.binary(
    max_size=12
)
splices = st.lists(
    st.tuples(st.integers(0, 200), st.sampled_from([0, 1, 2, 5, 12, 500]), noise), min_size=1, max_size=3
)


@pytest.mark.parametrize("kind", READERS)
def test_any_bytes(tmp_path, kind):
    fileset = open_fileset(
        FilesetName(str(write_fileset(tmp_path / "x", genotypes(np.random.default_rng(1), 12, 3)))),
        Options(),
        Monitor(),
    )
    (valid, read), path = READERS[kind], tmp_path / "input"
    path.write_text(valid)
    assert len(read(path, fileset))

    @settings(max_examples=200)
    @given(splices)
    def survives(changes):
        data = valid.encode()
        for at, length, inserted in changes:
            at %= len(data) + 1
            data = data[:at] + inserted + data[at + length :]
        path.write_bytes(data)
        with contextlib.suppress(AlphalocError):
            assert len(read(path, fileset))

    survives()
