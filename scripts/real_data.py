"""Public filesets, unpacked from Debian's packages into build/real. Run it to get the tutorial's data."""

import gzip
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from commands import BUILD

FOLDER = BUILD / "real"
_SUFFIXES = ("bed", "bim", "fam")


def real_fileset(name: str) -> Path:
    """EUR_subset, HLC or mouse_hs1940."""
    if not (FOLDER / "unpacked").exists() or not (FOLDER / "imputed.vcf").exists():
        _unpack()
    return FOLDER / name


def real_vcf() -> Path:
    """Beagle's example, with dosages."""
    return real_fileset("imputed.vcf")


def expression_study() -> dict[str, Path]:
    """GEUVADIS on chromosome 22 (Lappalainen et al. 2013), as QTLtools ships it, by the option that takes each file."""
    folder = FOLDER / "geuvadis"
    files = {
        "--vcf": folder / "genotypes.chr22.vcf.gz",
        "--pheno": folder / "genes.50percent.chr22.bed.gz",
        "--covar": folder / "genes.covariates.pc50.txt.gz",
    }
    if not all(path.exists() for path in files.values()):
        with _packages("qtltools-example") as scratch, tarfile.open(next(scratch.rglob("examples.tar.xz"))) as archive:
            folder.mkdir(parents=True, exist_ok=True)
            for member in (member for member in archive if member.isfile()):
                (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())
    return files


@contextmanager
def _packages(*names: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["apt-get", "-qq", "download", *names], cwd=scratch, check=True)
        for package in Path(scratch).glob("*.deb"):
            subprocess.run(["dpkg-deb", "-x", package, scratch], check=True)
        yield Path(scratch)


def _unpack() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with _packages("bolt-lmm-example", "gemma-doc", "beagle-doc") as scratch:
        with tarfile.open(next(scratch.rglob("examples.tar.xz"))) as archive:
            for member in archive:
                name = Path(member.name).name
                if name.removeprefix("EUR_subset.") in (*_SUFFIXES, "pheno2.covars"):
                    (FOLDER / name).write_bytes(archive.extractfile(member).read())
        for name in (f"{stem}.{suffix}" for stem in ("HLC", "mouse_hs1940") for suffix in _SUFFIXES):
            (FOLDER / name).write_bytes(gzip.decompress(next(scratch.rglob(f"{name}.gz")).read_bytes()))
        vcf = next(scratch.rglob("test.vcf*"))
        (FOLDER / "imputed.vcf").write_bytes(
            gzip.decompress(vcf.read_bytes()) if vcf.suffix == ".gz" else vcf.read_bytes()
        )
    (FOLDER / "unpacked").touch()


if __name__ == "__main__":
    expression_study()
    print(real_fileset("EUR_subset").parent)
