"""Compiling the readers' kernels ahead of their first use."""

import tempfile
from pathlib import Path

import numpy as np

from alphaloc.base.monitor import Monitor
from alphaloc.base.options import Options
from alphaloc.genotypes.dosages.codes import empty_codes
from alphaloc.genotypes.packed.planes import from_integers
from alphaloc.genotypes.sources import bgen_kernels
from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset

_VCF = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a\n1 1 . A C . . . GT 0/1\n".replace(" ", "\t")


def compile_readers() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "one.vcf").write_text(_VCF)
        open_fileset(FilesetName(str(path), "vcf"), Options(), Monitor())
    from_integers(np.zeros((1, 1), np.int8), 1)
    flags, codes = np.frombuffer(b"\2", np.uint8), empty_codes(1, 1)[0]
    for size in (1, 2):
        bgen_kernels.diploid_dosages(flags, np.frombuffer(bytes(2 * size), f"<u{size}"), 255, codes)
    bgen_kernels.any_dosages(flags, np.frombuffer(bytes(2), np.uint8), False, 8, 2, 1, codes, codes)
