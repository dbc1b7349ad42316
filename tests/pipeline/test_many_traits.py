"""Tables of traits: batches, streamed files, skipped traits and --pfilter."""

import json
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from support import genotypes, table, write_fileset

import alphaloc
from alphaloc import Options
from alphaloc.io import result_files
from alphaloc.pipeline import batches, batching
from alphaloc.results import assemble

TABLES = ("assoc", "summary", "chromosomes", "loci", "signals", "credible")
RUN = ("run", "--bfile", "g", "--pheno", "traits.tsv", "--precision", 0.05)
ALL = (*RUN, "--pheno-name", "all")


def write_traits(columns):
    ids = pl.DataFrame({"IID": [f"s{i}" for i in range(120)]})
    ids.hstack(pl.DataFrame(columns).fill_nan(None)).write_csv("traits.tsv", separator="\t", null_value="NA")


@pytest.fixture
def traits(cli, rng):
    """Every third trait has its own samples, and t1 and t6 have a signal."""
    dosages, values = genotypes(rng, 120, 300, missing=0.01), rng.exponential(size=(9, 120))
    write_fileset("g", dosages, ["1"] * 150 + ["2"] * 150)
    values[::3][rng.random((3, 120)) < 0.1] = np.nan
    values[[1, 6]] += 1.5 * np.nan_to_num(dosages.T[[40, 200]])
    columns = {f"t{k}": trait for k, trait in enumerate(values)}
    write_traits(columns)
    return columns


@pytest.fixture
def small_batches(monkeypatch):
    def shrink():
        monkeypatch.setattr(batching, "_MOST_TRAITS", 2)
        monkeypatch.setattr(batches, "HELD_ROWS", 700)
        monkeypatch.setattr(assemble, "HELD_ROWS", 700)
        monkeypatch.setattr(assemble, "MOST_FAMILIES_HELD", 3)
        monkeypatch.setattr(assemble, "_JOINED_AFTER", 3)
        monkeypatch.setattr(result_files, "MOST_FAMILIES_HELD", 3)

    return shrink


def assert_same_files(first, second, names=TABLES):
    for name in names:
        assert Path(f"{first}.{name}.tsv").read_bytes() == Path(f"{second}.{name}.tsv").read_bytes(), name


@pytest.mark.parametrize("options", [[], ["--kinship", "auto"]])
def test_batches_streams_and_threads_change_no_byte(cli, traits, small_batches, options):
    cli(*ALL, *options, "--threads", 1, "--out", "held")
    small_batches()
    cli(*ALL, *options, "--threads", 3, "--out", "streamed", "--report")
    assert_same_files("held", "streamed")
    held, streamed = (json.loads(Path(f"{name}.json").read_text()) for name in ("held", "streamed"))
    assert held["families"] == streamed["families"]
    cli("combine", "streamed", "--out", "again")
    assert_same_files("held", "again")
    assert not list(Path().glob(".alphaloc*"))


def test_a_streamed_result_has_its_rows_in_python(traits, small_batches):
    options = Options(pheno_name="all", precision=0.05)
    held = alphaloc.run("g", "traits.tsv", options=options)
    small_batches()
    streamed = alphaloc.run("g", "traits.tsv", options=options)
    streamed.write("before")
    assert_frame_equal(streamed.assoc, held.assoc, check_exact=True, categorical_as_str=True)
    streamed.write("after")
    assert_same_files("before", "after")


def test_a_failure_in_a_late_batch_leaves_the_earlier_result(cli, traits, small_batches, monkeypatch):
    cli(*ALL, "--out", "o")
    before, finish = {path: path.read_bytes() for path in Path().iterdir()}, batches.finish_family

    def failing(draft, *others):
        if draft.families[0].name == "t7":
            raise alphaloc.AlphalocError("Stopped.")
        return finish(draft, *others)

    small_batches()
    monkeypatch.setattr(batches, "finish_family", failing)
    cli(*ALL, "--seed", 2, "--out", "o", code=1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize("command", [["run"], ["permute", "--resamples", 200]])
def test_pfilter_only_leaves_rows_out(cli, traits, command):
    cli(*command, *ALL[1:], "--out", "whole")
    cli(*command, *ALL[1:], "--pfilter", 0.01, "--out", "few", "--report")
    assert_same_files("whole", "few", TABLES[1:])
    assert_frame_equal(table("few", "assoc"), table("whole", "assoc").filter(pl.col("p_value") <= 0.01))
    whole, few = (json.loads(Path(f"{name}.json").read_text())["traits"] for name in ("whole", "few"))
    assert [trait["lambda"] for trait in few] == [trait["lambda"] for trait in whole]


def test_filtered_parts_combine_or_say_what_they_lack(cli, traits):
    cli(*ALL, "--pfilter", 0.01, "--out", "whole")
    for pfilter in (1e-9, 0.01):
        for chromosome in (1, 2):
            cli(*ALL, "--pfilter", pfilter, "--chr", chromosome, "--out", f"part{chromosome}")
        done = cli("combine", "part1", "part2", "--out", "merged", code=int(pfilter < 0.01))
        assert pfilter == 0.01 or "--pfilter" in done.err
    assert_same_files("whole", "merged")
    export = ("export", "whole", "--pheno-name", "t1", "--genome-assembly", "GRCh38", "--out", "t1.tsv")
    assert "--pfilter" in cli(*export, code=1).err


def test_traits_that_cannot_be_analysed_do_not_stop_the_others(cli, traits):
    cli(*ALL, "--out", "clean")
    three = np.r_[1.5, 2.5, 4.0, np.full(117, np.nan)]
    write_traits({"three": three, **traits, "flat": np.full(120, 7.0), "empty": np.full(120, np.nan)})
    done = cli(*ALL, "--out", "o")
    assert_same_files("clean", "o")
    skipped = dict(table("o", "skipped").rows())
    assert set(skipped) == {"three", "flat", "empty"} and all(skipped.values())
    assert "3 traits could not be analysed" in done.err
    assert "3 remain" in cli(*RUN, "--pheno-name", "three", "--out", "p", code=1).err
    cli(*RUN, "--pheno-name", "t0,three", "--joint-traits", "--out", "p", code=1)
    assert "o.skipped.tsv is left from an earlier run" in cli(*RUN, "--pheno-name", "t0,t1", "--out", "o").err


def test_parts_list_the_same_skipped_traits_as_a_whole_run(cli, traits):
    write_traits(traits | {"flat": np.full(120, 7.0)})
    cli(*ALL, "--out", "whole")
    for chromosome in (1, 2):
        cli(*ALL, "--chr", chromosome, "--out", f"part{chromosome}")
    cli("combine", "part1", "part2", "--out", "merged")
    assert_same_files("whole", "merged", (*TABLES, "skipped"))


def test_the_terminal_sums_up_what_the_json_keeps(cli, traits, rng):
    coded = {f"u{k}": np.r_[-9.0, 40 * rng.normal(size=119)] for k in range(25)}
    write_traits(traits | coded)
    done = cli(*ALL, "--out", "o")
    warnings = [warning for warning in json.loads(Path("o.json").read_text())["warnings"] if "-9" in warning]
    assert len(warnings) == 25 and done.err.count("Warning") < 5 and "24 more like this" in done.err
    listed = {line.split()[0] for line in done.out.splitlines() if line.startswith((" t", " u"))} - {"trait"}
    assert listed == set(table("o", "signals")["trait"]) >= {"t1", "t6"}


def as_if_in_helpers(function, items, processes):
    """Everything crosses a pipe, as it would to and from a process that saw no other trait."""
    sent = pickle.dumps(function)
    return [pickle.loads(pickle.dumps(pickle.loads(sent)(pickle.loads(pickle.dumps(item))))) for item in items]


def write_numeric_table(dosages):
    places = {"marker": [f"m{j}" for j in range(dosages.shape[1])], "chrom": 1, "pos": range(1, dosages.shape[1] + 1)}
    frame = pl.DataFrame(places | {f"s{i}": of_sample for i, of_sample in enumerate(dosages)}).fill_nan(None)
    frame.write_csv("g.tsv", separator="\t", null_value="NA")


@pytest.mark.parametrize(
    "words",
    [
        ["run", "--bfile", "g", "--kinship", "auto"],
        ["run", "--bfile", "g", "--kinship", "auto", "--loco", "--chr", 2],
        ["run", "--bfile", "g", "--kinship", "k.npy", "--condition", "m7"],
        ["run", "--geno-table", "g.tsv", "--p-value", "saddlepoint"],
        ["permute", "--bfile", "g", "--resamples", 200],
    ],
)
def test_processes_change_no_byte(cli, traits, small_batches, monkeypatch, rng, words):
    dosages = genotypes(rng, 120, 150, missing=0.01)
    write_numeric_table(np.round(0.9 * dosages + 0.2 * rng.random(dosages.shape), 3))
    np.save("k.npy", np.kron(np.eye(30), np.full((4, 4), 0.5)) + np.eye(120) / 2)
    traits |= {"flat": np.full(120, 7.0), "ill": 1.0 * (traits["t1"] > 2)}
    for k, trait in enumerate(traits.values()):
        trait[max(k, 2)] = np.nan
    write_traits(traits)
    words, calls = [*words, *ALL[3:]], []
    small_batches()
    monkeypatch.setattr(batches, "map_in_processes", lambda *given: calls.append(given) or as_if_in_helpers(*given))
    cli(*words, "--out", "spread")
    monkeypatch.setattr(batching, "_FEWEST_TO_SPREAD", 100)
    cli(*words, "--out", "together")
    assert len(calls) == 1
    assert_same_files("together", "spread", (*TABLES, "skipped"))
    together, spread = (json.loads(Path(f"{name}.json").read_text()) for name in ("together", "spread"))
    assert together["families"] == spread["families"] and set(together["warnings"]) == set(spread["warnings"])


@pytest.mark.parametrize("options", [[], ["--kinship", "auto", "--loco"]])
def test_traits_that_share_work_stay_together(cli, traits, monkeypatch, options):
    monkeypatch.delattr(batches, "map_in_processes")
    cli(*ALL, *options, "--out", "o")
    assert table("o", "summary")["trait"].n_unique() == 9


def test_a_report_that_parses_few_curves_is_the_same(cli, traits, small_batches):
    cli(*ALL, "--out", "o", "--report")
    page = Path("o.report.html").read_bytes()
    small_batches()
    assert not result_files.open_result("o", with_curves=False).record.families[1].chromosomes
    cli("report", "o")
    assert Path("o.report.html").read_bytes() == page
    Path("o.json").write_text(Path("o.json").read_text().replace('"m":150', '"m":151').replace('"m": 150', '"m": 151'))
    assert "changed since it was written" in cli("report", "o", code=1).err
