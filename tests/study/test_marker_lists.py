"""Markers chosen by ID, by chromosome and by gene."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pytest
from support import genotypes, table, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.io import matrix, text


def renamed(names):
    lines = [line.split("\t") for line in Path("x.bim").read_text().splitlines()]
    Path("x.bim").write_text("".join("\t".join([own[0], names.get(own[1], own[1]), *own[2:]]) + "\n" for own in lines))


@pytest.fixture
def fileset(cli, rng):
    write_fileset("x", genotypes(rng, 60, 40), trait=rng.normal(size=60))
    return ["--bfile", "x", "--out", "o"]


def test_maf_is_of_the_rarer_allele():
    counts = np.array([1, 30, 170, 199])
    dosages = (np.arange(200)[:, None] < counts).reshape(100, 2, 4).sum(axis=1) * 1.0
    for options in (Options(maf=0.1), Options(mac=20)):
        assert alphaloc.threshold(dosages, options=options).assoc["rsid"].to_list() == ["2", "3"]


def test_a_separator_inside_an_id(cli, fileset):
    names = {"m0": "1:100:A:C,T", "m1": "rs1;rs2", "m2": "1:300:A:C,G"}
    renamed(names)
    for listed, left in (("\n".join(names.values()), 37), ("m4,m5,m6,m7", 36)):
        Path("ids").write_text(listed)
        cli("threshold", *fileset, "--exclude", "ids")
        assert table("o", "summary")["m"][0] == left
    Path("sets").write_text("g 1:100:A:C,T\ng 1:300:A:C,G\n")
    cli("sets", *fileset, "--sets", "sets")
    assert table("o", "sets")["n_tests"].to_list() == [2]


def test_the_chromosomes_of_other_species(cli, rng):
    def tested(*options):
        done = cli("threshold", "--bfile", "x", *options, "--out", "o")
        return table("o", "assoc")["chromosome"].cast(str).to_list(), done.err

    write_fileset("x", genotypes(rng, 50, 26), list(map(str, range(1, 27))))
    kept, warning = tested("--autosome")
    assert len(kept) == 22 and "23, 24, 25, 26" in warning and "--chr-set" in warning
    assert len(tested("--autosome", "--chr-set", 26)[0]) == 26
    write_fileset("x", genotypes(rng, 50, 30), list(map(str, range(1, 31))))
    assert "--chr-set" in cli("threshold", "--bfile", "x", "--chr", "X", "--out", "o", code=2).err
    assert tested("--chr", "X", "--chr-set", 29)[0] == ["30"] and len(tested("--autosome", "--chr-set", 29)[0]) == 29


GENES = {
    "bed": "track x\nchr1\t299\t1000\tA\t0\t+\nchr1\t1999\t2100\tB\t0\t-\n",
    "bed with numbers for names": "1 299 1000 7001\n1 1999 2100 7002\n",
    "magma": "7001 1 300 1000 + A\n7002 1 2000 2100 - B\n",
    "magma, four columns": "7001\t1\t300\t1000\n7002\t1\t2000\t2100\n",
    "magma's annotation": "# window_up = 0\nA\t1:300:1000\t"
    + "\t".join(f"m{j}" for j in range(2, 10))
    + "\nB\t1:2000:2100\tm19\tm20\n",
    "gff3": "##gff-version 3\n1\t.\tregion\t1\t4000\t.\t.\t.\tID=c\n"
    "1\t.\tgene\t300\t1000\t.\t+\t.\tID=g1;Name=A;Note=a, b\n"
    "1\t.\texon\t300\t400\t.\t+\t.\tParent=g1\n1\t.\tncRNA_gene\t2000\t2100\t.\t-\t.\tID=B\n##FASTA\n>1\nACGT\n",
    "gtf of exons": '1\tx\texon\t300\t400\t.\t+\t.\tgene_id "g"; gene_name "A";\n'
    '1\tx\texon\t900\t1000\t.\t+\t.\tgene_id "g";'
    ' gene_name "A";\n1\tx\texon\t2000\t2100\t.\t+\t.\tgene_id "B";\n',
    "regenie": "A 1 300 " + ",".join(f"m{j}" for j in range(2, 10)) + "\nB 1 2000 m19,m20\n",
    "regenie's annotation": "".join(f"m{j} A missense\n" for j in range(2, 10)) + "m19 B LoF\nm20 B LoF\n",
}


@pytest.mark.parametrize("kind", GENES)
def test_gene_lists(cli, fileset, kind):
    Path("genes").write_text(GENES[kind])
    cli("sets", *fileset, "--sets", "genes")
    assert table("o", "sets").select("set", "n_tests").rows() in ([("A", 8), ("B", 2)], [(7001, 8), (7002, 2)])


def test_odd_ids_stay_text_and_leave_the_tables_readable(cli, fileset):
    renamed({"m1": '"x', "m2": "=1+1", "m3": "-5"})
    warning = cli("run", *fileset).err
    assert "=1+1" in warning and "-5" not in warning
    cli("combine", "o", "--out", "again")
    for name in ("o", "again"):
        with Path(f"{name}.assoc.tsv").open(newline="") as file:
            assert [row["rsid"] for row in csv.DictReader(file, delimiter="\t")][:5] == ["m0", '"x', "=1+1", "-5", "m4"]


def test_a_limit_is_checked_before_the_data_is_loaded(tmp_path, monkeypatch):
    with (tmp_path / "r.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (30_000, 30_000)})
    (tmp_path / "r.txt").write_text("0.5," * 30_000 + "1\n")
    with monkeypatch.context() as patch:
        patch.setattr(matrix, "read_bytes", None)
        for name in ("r.npy", "r.txt"):
            with pytest.raises(AlphalocError, match="past the limit of 20,000"):
                matrix.read_matrix(tmp_path / name)
    (tmp_path / "large.gz").write_bytes(gzip.compress(bytes(50_000)))
    for name, value in (("MAX_TEXT_BYTES", 40_000), ("_CHUNK", 1000), ("_HELD_UNCOUNTED", 2000)):
        monkeypatch.setattr(text, name, value)
    with pytest.raises(AlphalocError, match="past the limit") as refusal:
        text.read_bytes(tmp_path / "large.gz")
    assert "_measure" in [entry.name for entry in refusal.traceback]
