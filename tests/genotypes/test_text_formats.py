"""HapMap, tables of numbers and .ped, however they were saved, and whatever was done to them."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import calls_as_text, genotypes, table, write_fileset, write_vcf

import alphaloc
from alphaloc import AlphalocError, Options
from alphaloc.base.monitor import Monitor
from alphaloc.genotypes.sources import text_tables
from alphaloc.genotypes.sources.fileset import FilesetName, open_fileset
from alphaloc.io import text

N, M = 12, 9
CALLS = genotypes(np.random.default_rng(3), N, M, missing=0.1, maf=(0.15, 0.2))
IDS, NAMES = [f"s{i}" for i in range(N)], [f"m{j}" for j in range(M)]
HAPMAP = ["rs#", "alleles", "chrom", "pos", "strand", "assembly#", "center", "prot", "assay", "panel", "QCcode"]
MAP = [["SNP", "Chromosome", "Position"], *([name, 1, 100 * (j + 1)] for j, name in enumerate(NAMES))]


def spelt(words, calls=CALLS):
    return np.array(words)[np.nan_to_num(calls, nan=3).astype(int)]


def hapmap(words, alleles="G/A"):
    rows = ([m, alleles, *MAP[j + 1][1:], "+", *["NA"] * 6, *spelt(words)[:, j]] for j, m in enumerate(NAMES))
    return [HAPMAP + IDS, *rows]


def ped(words):
    return [[name, name, 0, 0, 2, -9, *" ".join(row).split()] for name, row in zip(IDS, spelt(words), strict=True)]


def by_sample(words):
    return [["taxa", *NAMES], *([name, *row] for name, row in zip(IDS, spelt(words), strict=True))]


def by_marker(words):
    return [["marker", "chrom", "pos", *IDS], *([*MAP[j + 1], *spelt(words)[:, j]] for j in range(M))]


FILES = {
    "two letters": ("hapmap", hapmap(["GG", "AG", "AA", "NN"])),
    "IUPAC, with wrong alleles": ("hapmap", hapmap([*"GRAN"], "C/T")),
    "slashes and dashes": ("hapmap", hapmap(["G/G", "G/A", "a/a", "--"], "NA")),
    "letters": ("pedmap", ped(["G G", "G A", "A A", "0 0"])),
    "indels": ("pedmap", ped(["G G", "GTTA G", "GTTA GTTA", "G 0"])),
    "compound": ("pedmap", ped(["22", "12", "11", "00"])),
    "GAPIT": ("table", by_sample(["0", "1", "2", "NA"])),
    "TASSEL": ("table", by_sample(["0", "0.5", "1.0", "NaN"])),
    "R's row names": ("table", [IDS, *([m, *row] for m, row in zip(NAMES, spelt([*"012N"]).T, strict=True))]),
    "rrBLUP": ("table", by_marker(["-1", "0", "1", "."])),
}
SAVED = {
    "plain": lambda rows: "".join("\t".join(row) + "\n" for row in rows).encode(),
    "gzipped, with spaces": lambda rows: gzip.compress("".join("  ".join(row) + " \n" for row in rows).encode()),
    "by R": lambda rows: "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows).encode(),
    "by Excel": lambda rows: "".join(
        ";".join(row).replace(".", ",").replace(";,", ";") + "\r\n" for row in rows
    ).encode("utf-8-sig"),
    "UTF-16": lambda rows: "".join("\t".join(row) + "\r\n" for row in rows).encode("utf-16"),
    "an old Mac": lambda rows: "\r".join("\t".join(row) for row in rows).encode(),
}


def opened(folder, kind, data):
    (folder / "x.map").write_text("".join(f"1 {name} 0 {at}\n" for name, _, at in MAP[1:]))
    (folder / "map.txt").write_text("".join(" ".join(map(str, row)) + "\n" for row in MAP))
    (folder / "x.ped").write_bytes(data)
    name = FilesetName(str(folder / "x.ped"), kind, map=str(folder / "map.txt") if kind == "table" else None)
    fileset = open_fileset(name, Options(), Monitor())
    return fileset, fileset.genotypes.read(np.arange(len(fileset.markers))).dosages().T


def as_text(rows):
    return [list(map(str, row)) for row in rows]


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("file", FILES)
def test_each_file_gives_back_its_calls(tmp_path, monkeypatch, file, saved):
    monkeypatch.setattr(text, "_PIECE", 100)
    monkeypatch.setattr(text_tables, "_TILE_CELLS", 30)
    kind, rows = FILES[file]
    fileset, dosages = opened(tmp_path, kind, SAVED[saved](as_text(rows)))
    np.testing.assert_array_equal(dosages, CALLS)
    assert (fileset.samples.iids, fileset.markers["rsid"].to_list()) == (IDS, NAMES)
    assert fileset.markers["base_pair_location"].to_list() == list(range(100, 1000, 100))


@settings(max_examples=400)
@given(st.sampled_from(list(FILES)), st.integers(0, 700), st.integers(0, 700), st.binary(max_size=3))
def test_a_damaged_file_is_read_or_refused_in_words(tmp_path_factory, file, start, length, noise):
    kind, rows = FILES[file]
    data, folder = SAVED["plain"](as_text(rows)), tmp_path_factory.mktemp("x")
    try:
        _, dosages = opened(folder, kind, data[: start % len(data)] + noise + data[start % len(data) + length :])
    except AlphalocError as error:
        assert str(folder) in str(error)
    else:
        assert not np.any((dosages < 0) | (dosages > 2))


@pytest.mark.parametrize(
    ("kind", "rows", "cause"),
    [
        ("hapmap", hapmap(["GG", "AAGG", "AA", "NN"]), "line .*'AAGG' is not a call"),
        ("hapmap", [*hapmap([*"GRAN"])[:-1], hapmap([*"GRAN"])[-1][:-2]], "line 10: 21 columns"),
        ("table", by_sample([*"0129"]), "'9' is not a genotype"),
        ("table", by_sample(["0", "1", "2", "-1"]), "both -1 and 2"),
        ("table", [row[1:] for row in by_sample([*"012N"])[1:3]], "no header|none of the genotypes' markers"),
        ("pedmap", [row[:-2] for row in ped(["G G", "G A", "A A", "0 0"])], "each of the 9 markers"),
    ],
)
def test_bad_cells_are_named(tmp_path, kind, rows, cause):
    with pytest.raises(AlphalocError, match=cause):
        opened(tmp_path, kind, SAVED["plain"](as_text(rows)))


def test_a_file_under_the_wrong_option_is_named_with_the_right_one(cli):
    write_fileset("b", CALLS)
    write_vcf("v.vcf", calls_as_text(CALLS))
    Path("cross.csv").write_text("y,m1,m2,m3,m4\n,1,1,2,2\n,0,10,0,10\n1.5,A,H,B,A\n")
    for name, file in (("h.txt", "two letters"), ("t.txt", "rrBLUP"), ("p.ped", "letters")):
        Path(name).write_bytes(SAVED["plain"](as_text(FILES[file][1])))
    right = {"b": "--bfile", "v.vcf": "--vcf", "h.txt": "--hapmap", "t.txt": "--geno-table", "p": "--pedmap"}
    for name, advice in (right | {"cross.csv": "R/qtl"}).items():
        for option in {*right.values(), "--pfile", "--bgen"} - {advice}:
            assert advice in cli("threshold", option, name, "--out", "o", code=1).err, (name, option)


def test_fractions_are_dosages_and_centimorgans_are_places(cli):
    rows = by_marker(["-1.05", "0.25", "1", "NA"])
    rows[1][2] = "0.5"
    Path("t.txt").write_bytes(SAVED["plain"](as_text(rows)))
    assert "taken as cM" in cli("threshold", "--geno-table", "t.txt", "--out", "o").out
    found = table("o", "assoc")
    np.testing.assert_allclose(
        found["effect_allele_frequency"], np.nanmean(spelt([0, 1.25, 2, np.nan]), axis=0) / 2, atol=1e-4
    )
    assert found["base_pair_location"][0] == 500_000


def test_python_takes_names_places_and_centred_genotypes(tmp_path, rng):
    y, places = rng.normal(size=N), pl.DataFrame(MAP[:0:-1], MAP[0], orient="row")
    expected = alphaloc.run(write_fileset(tmp_path / "b", CALLS), y).assoc.select(
        "rsid", "base_pair_location", "p_value"
    )
    (tmp_path / "t.txt").write_bytes(SAVED["plain"](as_text(FILES["GAPIT"][1])))
    frames = [pd.DataFrame(CALLS - 1, IDS, NAMES), pl.DataFrame({"taxa": IDS} | dict(zip(NAMES, CALLS.T, strict=True)))]
    traits = pl.DataFrame({"IID": IDS, "y": y}).reverse()
    for source in (*frames, tmp_path / "t.txt"):
        assert alphaloc.run(source, traits, markers=places).assoc.select(expected.columns).equals(expected)
    assert alphaloc.run(frames[0], y).assoc["rsid"].to_list() == NAMES
    assert alphaloc.run(CALLS, y, markers=places.reverse()).assoc.select(expected.columns).equals(expected)
