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

_FILES = {
    "one.vcf": "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a\n1 1 . A C . . . GT:DS 0/1:1\n",
    "one.hmp": "rs alleles chrom pos strand assembly center protLSID assayLSID panel QCcode a\n"
    "m A/C 1 1 + . . . . . . M\n",
    "one.txt": "marker chrom pos a\nm 1 1 2\n",
    "one.ped": "a a 0 0 0 0 A C\n",
    "one.map": "1 m 0 1\n",
}


def compile_readers() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in _FILES.items():
            (Path(folder) / name).write_text(text.replace(" ", "\t"))
        for name, kind in (("one.vcf", "vcf"), ("one.hmp", "hapmap"), ("one.txt", "table"), ("one.ped", "pedmap")):
            open_fileset(FilesetName(str(Path(folder) / name), kind), Options(), Monitor())
    from_integers(np.zeros((1, 1), np.int8), 1)
    flags, codes = np.frombuffer(b"\2", np.uint8), empty_codes(1, 1)[0]
    for size in (1, 2):
        bgen_kernels.diploid_dosages(flags, np.frombuffer(bytes(2 * size), f"<u{size}"), 255, codes)
    bgen_kernels.any_dosages(
        flags, np.frombuffer(bytes(2), np.uint8), False, 8, 2, 1, codes, codes, np.empty(1, np.uint8)
    )
