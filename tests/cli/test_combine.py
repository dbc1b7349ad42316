import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import COVAR, HEIGHT, PHENO, STUDY, genotypes, study_dosages, table, write_fileset


def tsv(prefix):
    names = ("summary", "assoc", "chromosomes", "loci", "signals", "credible")
    return [path.read_bytes() for name in names if (path := Path(f"{prefix}.{name}.tsv")).exists()]


def trait_records(prefix):
    """Parts store their signals over a wider range of levels than a whole run needs to."""
    return [trait | {"signals": None} for trait in json.loads(Path(f"{prefix}.json").read_text())["traits"]]


def traits(names):
    return ["--bfile", STUDY, "--pheno", PHENO, "--covar", COVAR, "--pheno-name", names]


@pytest.mark.parametrize(
    "command",
    [
        ["run", *HEIGHT, "--also", "bh,qvalue", "--compare"],
        ["run", *traits("all"), "--order", 12, "--block-size", 70, "--maf", 0.05],
        ["run", *traits("height,disease"), "--joint-traits", "--model", "additive,recessive"],
        ["run", *traits("disease"), "--model", "genotypic"],
        ["threshold", "--bfile", STUDY],
        ["permute", *traits("weight,disease"), "--resamples", 1000, "--step-down", "--min-p"],
    ],
    ids=range(6),
)
def test_parts_give_the_bytes_of_a_whole_run(cli, command):
    cli(*command, "--out", "whole")
    for chromosome in (1, 2, 3):
        done = cli(*command, "--chr", chromosome, "--out", f"part.{chromosome}")
        assert "covers only its own chromosomes" in done.err and "these chromosomes alone" in done.out
    assert "partial" not in cli("combine", "part.3", "part.1", "part.2", "--out", "merged").err
    assert tsv("merged") == tsv("whole")
    assert trait_records("merged") == trait_records("whole")
    cli("combine", "part.3", "part.1", "--allow-missing", "--out", "two")
    cli("combine", "part.2", "two", "--out", "again")
    assert tsv("again") == tsv("whole")


def test_split_and_empty_chromosomes(cli, rng):
    dosages = genotypes(rng, 50, 12)
    dosages[:, 9] = np.nan
    write_fileset("x", dosages, [*"221133112", "Y", "2", "MT"], rng.normal(size=50))
    Path("skip").write_text("m11\n")
    common = ["run", "--bfile", "x", "--exclude", "skip"]
    cli(*common, "--out", "whole")
    for chromosome in ("1", "2", "3", "Y", "MT"):
        cli(*common, "--chr", chromosome, "--out", chromosome)
    cli("combine", "1", "2", "3", "Y", "MT", "--out", "merged")
    assert tsv("merged") == tsv("whole")


def test_a_fileset_for_each_chromosome(cli, rng):
    dosages, y, labels = study_dosages(), rng.normal(size=403), ["1", "2", "10"]
    write_fileset("all", dosages, np.repeat(labels, 300).tolist(), y)
    cli("run", "--bfile", "all", "--out", "whole")
    for k, label in enumerate(labels):
        write_fileset(f"chr{label}", dosages[:, 300 * k : 300 * k + 300], [label] * 300, y)
    cli("run", "--bfile", "chr{chr}", "--out", "pattern")
    assert tsv("pattern")[::2] == tsv("whole")[::2]
    for label in labels:
        cli("run", "--bfile", "chr{chr}", "--chr", label, "--out", f"p{label}")
        assert "partial" in cli("run", "--bfile", f"chr{label}", "--out", f"own{label}").err
    cli("combine", "p10", "p2", "p1", "--out", "merged")
    assert tsv("merged") == tsv("pattern")
    assert "chromosome 10." in cli("combine", "own1", "own2", "--out", "x", code=1).err
    cli("combine", "own10", "own2", "own1", "--out", "own")
    assert table("own", "assoc")["p_value"].equals(table("whole", "assoc")["p_value"])
    np.testing.assert_allclose(table("own", "summary")["alpha_loc"], table("whole", "summary")["alpha_loc"], rtol=0.015)
    Path("chr2.bed").unlink()
    assert "chr2.bed: no such file" in cli("run", "--bfile", "chr{chr}", "--out", "x", code=1).err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (["--remove", "one"], "in the samples"),
        (["--pheno", "edited"], "in the trait's values"),
        (["--pheno-name", "weight"], "in the traits' names"),
        (["--covar-name", "age"], "in the covariates"),
        (["--maf", 0.1], "in the option --maf (0.1 against 0.0)"),
        (["--seed", 3], "--seed"),
        (["--order", 3], "--order"),
        (["--exclude", "marker"], "--exclude"),
        (["--bfile", "other"], "its fileset differs"),
        (["--chr", "1-3"], "repeats chromosome 1"),
    ],
)
def test_parts_that_differ_are_refused(cli, change, cause):
    Path("one").write_text("F1 I1\n")
    Path("marker").write_text("snp700\n")
    Path("edited").write_text(PHENO.read_text().replace("I1\t1", "I1\t2"))
    for suffix in ("bed", "fam"):
        shutil.copy(f"{STUDY}.{suffix}", f"other.{suffix}")
    Path("other.bim").write_text(Path(f"{STUDY}.bim").read_text().replace("snp1\t", "rs1\t"))
    cli("run", *HEIGHT, "--chr", 1, "--out", "a")
    cli("run", *HEIGHT, "--chr", "2-3", "--out", "b", *change)
    assert cause in cli("combine", "a", "b", "--out", "c", code=1).err
    assert not list(Path().glob("c.*"))


def test_missing_unfinished_and_newer_parts_are_refused(cli):
    cli("run", *HEIGHT, "--chr", 2, "--out", "a")
    assert "chromosome 1, 3." in cli("combine", "a", "--out", "c", code=1).err
    assert "unfinished" in cli("combine", "a", "b", "--out", "c", code=1).err
    assert "overwrite" in cli("combine", "a", "--out", "a", code=1).err
    Path("a.json").write_text(Path("a.json").read_text().replace('"format_version": 4', '"format_version": 99'))
    assert "format version 99" in cli("combine", "a", "--out", "c", code=1).err


def test_a_number_in_a_folder_name_is_a_chromosome_only_if_the_files_agree(cli, rng):
    dosages, y = genotypes(rng, 50, 12), rng.normal(size=50)
    for folder, chromosome in {"batch1": "1", "batch2": "1", "chr1": "1", "chr2": "2"}.items():
        Path(folder).mkdir()
        write_fileset(f"{folder}/x", dosages, [chromosome] * 12, y)
    assert cli("run", "--bfile", "batch1/x", "--out", "part").err == ""
    cli("combine", "part", "--out", "whole")
    assert "not 2" in cli("run", "--bfile", "chr1/x", "--out", "part").err


def test_parts_from_different_processors_combine(cli):
    """Their sampled levels agree within the standard error, and all else to the rounding."""
    common = ["run", *map(str, traits("height,disease"))]
    cli(*common, "--out", "whole")
    cli(*common, "--chr", 1, "--out", "here")
    other = {name: value for name, value in os.environ.items() if name != "NUMBA_CPU_NAME"}
    if "NUMBA_CPU_NAME" not in os.environ:
        other["NUMBA_CPU_NAME"] = "generic"
    command = [sys.executable, "-m", "alphaloc", *common, "--chr", "2-3", "--out", "there"]
    subprocess.run(command, env=other, check=True, capture_output=True)
    cli("combine", "here", "there", "--out", "merged")
    np.testing.assert_allclose(table("merged", "assoc")["p_value"], table("whole", "assoc")["p_value"], rtol=1e-5)
    merged, whole = table("merged", "summary"), table("whole", "summary")
    allowed = 4 * 2**0.5 * whole["alpha_loc_se"].fill_null(0) + 1e-6 * whole["alpha_loc"]
    assert ((merged["alpha_loc"] - whole["alpha_loc"]).abs() <= allowed).all()
