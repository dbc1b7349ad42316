import json
from pathlib import Path

import numpy as np
import pytest
from support import HEIGHT, ROOT, genotypes, table, write_fileset

from alphaloc.io.result_files import open_result, write_result


def rewrite(prefix, change, *lacking):
    """As another release would have written it: the checksums are right."""
    stored, record = open_result(prefix), json.loads(Path(f"{prefix}.json").read_text())
    tables = {name: stored.table(name).drop(lacking, strict=False) for name in stored.tables}
    record = {key: value for key, value in record.items() if key not in ("files", "checksum")}
    change(record)
    write_result(prefix, tables, record, None, 1)


def test_parts_of_format_version_1_combine_and_report(cli):
    stored = ROOT / "test_data" / "format1"
    cli("combine", stored / "part.1", stored / "part.2", "--out", "o", "--report")
    assert table("o", "summary").equals(table(stored / "whole", "summary"))


def test_parts_of_two_releases_combine(cli):
    cli("run", *HEIGHT, "--out", "whole")
    cli("run", *HEIGHT, "--chr", 1, "--out", "a")
    cli("run", *HEIGHT, "--chr", "2-3", "--out", "b")
    rewrite("b", lambda record: record.update(tool_version="0.0.9"))
    cli("combine", "a", "b", "--out", "merged")
    assert table("merged", "assoc").equals(table("whole", "assoc"))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda record: record["traits"][0].update(row_runs=[["1", "first", 3]]), "row_runs"),
        (lambda record: record["options"].update(alpha="small"), "alpha"),
        (lambda record: record["options"].update(unheard_of=1), "unheard_of"),
        (lambda record: record.pop("job"), "job"),
    ],
)
def test_a_record_of_the_wrong_shape_is_refused(cli, change, cause):
    cli("run", *HEIGHT, "--order", 2, "--out", "a")
    rewrite("a", change)
    assert cause in cli("combine", "a", "--out", "b", code=1).err


def test_parts_of_format_version_2_combine_and_report(cli):
    stored = ROOT / "test_data" / "format2"
    cli("combine", stored / "part.1", stored / "part.2", "--out", "o", "--report")
    assert table("o", "summary").equals(table(stored / "whole", "summary"))


def test_parts_of_format_version_3_combine_and_report(cli):
    stored = ROOT / "test_data" / "format3"
    cli("combine", stored / "part.1", stored / "part.2", "--out", "o", "--report")
    for name in ("summary", "signals", "credible"):
        assert table("o", name).equals(table(stored / "whole", name))
    cli("combine", stored / "cis.1", stored / "cis.2", "--out", "c", "--report")
    assert table("c", "genes").equals(table(stored / "whole", "genes"))


def test_parts_of_format_version_4_combine_and_report(cli):
    stored = ROOT / "test_data" / "format4"
    assert (
        "corrected marker by marker"
        in cli("combine", stored / "part.1", stored / "part.2", "--out", "o", "--report").out
    )
    for name in ("summary", "assoc", "signals"):
        assert table("o", name).equals(table(stored / "whole", name))


@pytest.mark.parametrize(("skewed", "p_value", "code"), [(False, "auto", 0), (True, "t", 0), (True, "auto", 1)])
def test_a_part_of_format_3_stands_beside_uncorrected_p_values(cli, rng, skewed, p_value, code):
    noise = rng.normal(size=200).round(3)
    write_fileset("g", genotypes(rng, 200, 40), ["1"] * 20 + ["2"] * 20, np.exp(noise) if skewed else noise)
    cli("run", "--bfile", "g", "--chr", 1, "--p-value", "t", "--out", "old")
    cli("run", "--bfile", "g", "--chr", 2, "--p-value", p_value, "--out", "new")
    as_format_3 = {"format_version": 3, "revision": 3}
    rewrite(
        "old", lambda record: record.update(as_format_3, options=record["options"] | {"p_value": "auto"}), "p_nominal"
    )
    done = cli("combine", "old", "new", "--out", "o", code=code)
    assert "Run again with this release: old." in done.err if code else len(table("o", "assoc")) == 40


@pytest.mark.parametrize("edit", [(b'"alpha": 0.05', b'"alpha": 0.5'), (b'"\n}\n', b'", "seed": 2\n}\n')])
def test_an_edited_record_is_refused(cli, edit):
    cli("run", *HEIGHT, "--order", 2, "--out", "a")
    Path("a.json").write_bytes(Path("a.json").read_bytes().replace(*edit))
    assert "changed since it was written" in cli("report", "a", code=1).err


def test_a_report_of_format_version_1_describes_its_own_methods(cli):
    stored = ROOT / "test_data" / "format1"
    cli("combine", stored / "part.1", stored / "part.2", "--out", "o", "--report")
    assert "Missing calls took the marker" in Path("o.report.html").read_text()


def as_format_1(record):
    record["format_version"] = 1
    del record["revision"], record["options"]["variance"], record["options"]["weights"]
    record["options"]["order"] = None


@pytest.mark.parametrize(
    ("trait", "order", "cause"),
    [
        ("height", ["--order", "full"], None),
        ("height", [], "no attained"),
        ("disease", ["--order", "full"], "conditional"),
    ],
)
def test_a_part_of_format_1_is_kept_only_where_it_is_still_right(cli, trait, order, cause):
    common = ["run", *HEIGHT[:4], "--pheno-name", trait]
    cli(*common, "--chr", 1, "--order", "full", "--out", "old")
    cli(*common, "--chr", "2-3", *order, "--out", "new")
    rewrite("old", as_format_1)
    done = cli("combine", "new", "old", "--out", "o", code=1 if cause else 0)
    assert (cause in done.err and "Run again with this release: old." in done.err) if cause else not done.err
