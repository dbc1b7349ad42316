"""Public filesets, unpacked from Debian's packages into build/real. Run it to get the tutorial's data."""

import gzip
import subprocess
import tarfile
import tempfile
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


def _unpack() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(
            ["apt-get", "-qq", "download", "bolt-lmm-example", "gemma-doc", "beagle-doc"], cwd=scratch, check=True
        )
        for package in Path(scratch).glob("*.deb"):
            subprocess.run(["dpkg-deb", "-x", package, scratch], check=True)
        with tarfile.open(next(Path(scratch).rglob("examples.tar.xz"))) as archive:
            for member in archive:
                name = Path(member.name).name
                if name.removeprefix("EUR_subset.") in (*_SUFFIXES, "pheno2.covars"):
                    (FOLDER / name).write_bytes(archive.extractfile(member).read())
        for name in (f"{stem}.{suffix}" for stem in ("HLC", "mouse_hs1940") for suffix in _SUFFIXES):
            (FOLDER / name).write_bytes(gzip.decompress(next(Path(scratch).rglob(f"{name}.gz")).read_bytes()))
        vcf = next(Path(scratch).rglob("test.vcf*"))
        (FOLDER / "imputed.vcf").write_bytes(
            gzip.decompress(vcf.read_bytes()) if vcf.suffix == ".gz" else vcf.read_bytes()
        )
    (FOLDER / "unpacked").touch()


if __name__ == "__main__":
    print(real_fileset("EUR_subset").parent)
