from pathlib import Path

import numpy as np
import pytest
from support import genotypes, write_fileset

import alphaloc
from alphaloc import AlphalocError, Options


@pytest.fixture
def small(tmp_path, rng):
    dosages = genotypes(rng, 42, 12, missing=0.03, maf=(0.3, 0.5))
    return write_fileset(tmp_path / "my study.v1", dosages, ["1"] * 6 + ["2"] * 6, rng.normal(size=42).round(3))


def path_of(prefix, suffix):
    return prefix.with_name(f"{prefix.name}.{suffix}")


def edit(prefix, suffix, change):
    path_of(prefix, suffix).write_bytes(change(path_of(prefix, suffix).read_bytes()))


def run(prefix, **options):
    return alphaloc.run(prefix, options=Options(order=2, **options))


def set_column(prefix, column, values):
    rows = [line.split("\t") for line in path_of(prefix, "bim").read_text().splitlines()]
    for row, value in zip(rows, values, strict=False):
        row[column] = str(value)
    path_of(prefix, "bim").write_text("".join("\t".join(row) + "\n" for row in rows))


SAME = {
    "no final newline": ("fam", lambda b: b.rstrip()),
    "blank last line": ("fam", lambda b: b + b"\n  \n"),
    "tabs in the fam": ("fam", lambda b: b.replace(b" ", b"\t")),
    "spaces in the bim": ("bim", lambda b: b.replace(b"\t", b"  ")),
    "mixed spacing": ("bim", lambda b: b.replace(b"\tA", b" A")),
    "crlf": ("bim", lambda b: b.replace(b"\n", b"\r\n")),
    "bom": ("bim", lambda b: b"\xef\xbb\xbf" + b),
    "hash in an id": ("fam", lambda b: b.replace(b"f0 s0", b"#f0 s#0").replace(b"f1 s1", b"##f1 s1")),
    "sex": ("fam", lambda b: b.replace(b" 0 0 1 ", b" 0 0 M ", 5).replace(b" 0 0 1 ", b" 0 0 NA ")),
    "centimorgans": ("bim", lambda b: b.replace(b"\t0\t", b"\tNA\t")),
    "more columns": ("fam", lambda b: b.replace(b"\n", b" 7 NA 9\n")),
    "spaces in tabbed ids": ("fam", lambda b: b.replace(b" ", b"\t").replace(b"\ts", b"\tsample ")),
}


@pytest.mark.parametrize("name", SAME)
def test_same_result(small, name):
    clean = run(small)
    edit(small, *SAME[name])
    assert run(small).assoc.equals(clean.assoc)


def test_prefix_may_have_a_suffix(small):
    assert run(path_of(small, "bed")).assoc.equals(run(small).assoc)


def test_individual_major(tmp_path, rng):
    dosages, y = genotypes(rng, 41, 10, missing=0.05), rng.normal(size=41)
    write_fileset(tmp_path / "x", dosages, trait=y, major="individual")
    assert (
        run(tmp_path / "x")
        .assoc["p_value"]
        .equals(run(write_fileset(tmp_path / "y", dosages, trait=y)).assoc["p_value"])
    )


def test_positions_are_exact_and_negative_ones_are_counted(small):
    set_column(small, 3, [-1, "1e+05", 123456789, 2**31 + 1, 2**53 + 1, 2**53 + 3])
    result = run(small)
    assert result.assoc["base_pair_location"][:4].to_list() == [100_000, 123456789, 2**31 + 1, 2**53 + 1]
    assert result.record["traits"][0]["markers"] == {"read": 12, "dropped": {"negative_position": 1}, "analysed": 11}


def test_odd_alleles_and_ids_are_kept(small):
    clean = run(small)
    set_column(small, 4, ["ACGT" * 250])
    set_column(small, 1, [".", ".", "twin", "twin", "007", "a;b,c", 'q"'])
    result = run(small)
    assert result.assoc["effect_allele"][0] == "ACGT" * 250
    assert result.assoc["rsid"][:7].to_list() == [".", ".", "twin", "twin", "007", "a;b,c", 'q"']
    assert result.assoc["p_value"].equals(clean.assoc["p_value"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"chr": "1-3,X"}, ["chr1", "01", "1", "3", "23"]),
        ({"chr": "chrM,0,scaffold_12"}, ["MT", "0", "scaffold_12"]),
        ({"chr": "22-Y"}, ["22", "23", "chrY"]),
        ({"autosome": True}, ["chr1", "01", "1", "3", "4", "4", "22"]),
    ],
)
def test_any_label_is_a_chromosome(small, options, expected):
    set_column(small, 0, ["chr1", "01", "1", "3", "4", "4", "22", "23", "chrY", "MT", "0", "scaffold_12"])
    assert run(small, **options).assoc["chromosome"].to_list() == expected
    assert run(small).chromosomes["m"].to_list() == [3, 1, 2, 1, 1, 1, 1, 1, 1]


def test_cattle_have_both_23_and_x(small):
    set_column(small, 0, ["23"] * 5 + ["29"] * 4 + ["X"] * 3)
    assert [len(run(small, **o).assoc) for o in ({"chr": "X"}, {"chr": "23"}, {"autosome": True})] == [3, 5, 9]


def test_disorder_is_valid_and_warned_of(small):
    assert not run(small).warnings
    set_column(small, 0, ["1", "2"] * 6)
    result = run(small)
    assert "sorting" in result.warnings[0] and result.assoc["rsid"].to_list() == [f"m{j}" for j in range(12)]
    set_column(small, 0, ["1"] * 12)
    set_column(small, 3, [900, 800])
    assert "sorting" in run(small).warnings[0]


REFUSED = {
    "truncated": ("bed", lambda b: b[:-1]),
    "magic bytes": ("bed", lambda b: b"xy" + b[2:]),
    r"\.pgen": ("bed", lambda b: b[:2] + b"\x10" + b[3:]),
    "another fileset": ("bim", lambda b: b.split(b"\n", 1)[1]),
    "lost lines": ("fam", lambda b: b.split(b"\n", 1)[1]),
    "line 2: 5 column": ("bim", lambda b: b.replace(b"m1\t0", b"m1", 1)),
    "line 3: the position '1.5'": ("bim", lambda b: b.replace(b"\t300\t", b"\t1.5\t")),
    "line 2: sample 'f0 s0' is also on line 1": ("fam", lambda b: b.replace(b"f1 s1", b"f0 s0", 1)),
    "line 1: a cell is empty": ("fam", lambda b: b"Title\t\t\t\t\t\n" + b.replace(b" ", b"\t")),
    "line 1: a header": ("fam", lambda b: b"FID IID PAT MAT SEX 1\n" + b),
    "empty": ("fam", lambda b: b""),
    "limit of 16 MB": ("bim", lambda b: b + b"x" * 2**24),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause_and_leave_no_file(small, cli, tmp_path, cause):
    edit(small, *REFUSED[cause])
    with pytest.raises(AlphalocError, match=cause):
        run(small)
    assert "my study.v1." in cli("run", "--bfile", small, "--out", "out/x", code=1).err
    assert not list((tmp_path / "out").iterdir())


def test_a_fam_with_a_line_too_many(tmp_path, rng):
    prefix = write_fileset(tmp_path / "x", genotypes(rng, 42, 60), trait=rng.normal(size=42))
    edit(prefix, "fam", lambda b: b"new new 0 0 1 0.5\n" + b)
    with pytest.raises(AlphalocError, match="gained lines"):
        run(prefix)


def test_a_pgen_fileset_is_named(cli):
    Path("x.pgen").touch()
    assert "--pfile" in cli("threshold", "--bfile", "x", "--out", "o", code=1).err


def test_filters_use_the_analysed_samples(tmp_path, rng):
    dosages = np.zeros((30, 7))
    dosages[:10, 0] = 1  # common only in the samples that are left out
    dosages[10:12, 1], dosages[10:13, 2], dosages[10:20, 3:] = 1, 1, 1
    dosages[27:, 3], dosages[28:, 4] = np.nan, np.nan
    prefix = write_fileset(tmp_path / "x", dosages, trait=rng.normal(size=30))
    files = {
        "keep": "".join(f"f{i} s{i}\n" for i in range(5, 30)),
        "remove": "IID\ns5\ns6\ns7\ns8\ns9\n",
        "extract": "m0 m1 m2\nm3\nm4\nm5\n",
        "exclude": "m5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = run(prefix, maf=0.05, mac=3, geno=0.1, **{name: tmp_path / name for name in files})
    trait = result.record["traits"][0]
    assert result.assoc.select("rsid", "n").rows() == [("m2", 20), ("m4", 18)]
    assert trait["samples"] == {"read": 30, "dropped": {"keep": 5, "remove": 5}, "analysed": 20}
    assert trait["markers"]["dropped"] == {"extract": 1, "exclude": 1, "geno": 1, "maf": 1, "mac": 1}
