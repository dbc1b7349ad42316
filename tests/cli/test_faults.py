"""Real processes, killed or starved at chosen moments."""

import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import HEIGHT

# Runs the program, but reports and waits for its standard input after a number of calls to one function.
PAUSING = """
import importlib, os, sys
from alphaloc.cli.main import main
module, owner, name, calls = sys.argv.pop(1).split(":")
owner, left = getattr(importlib.import_module(module), owner), [int(calls)]
original = getattr(owner, name)
def pausing(*arguments, **options):
    value = original(*arguments, **options)
    left[0] -= 1
    if left[0] == 0:
        print("paused", flush=True)
        os.read(0, 1)
    return value
setattr(owner, name, pausing)
main()
"""
SCANNING, WRITING, RENAMING = (
    "alphaloc.genotypes.sources.bed:BedFile:read:3",
    "alphaloc.io.streams:TableStream:_write:4",
    "pathlib:Path:replace:1",
)
SECOND_RUN = ["run", *map(str, HEIGHT), "--maf", "0.2", "--out", "o"]


def visible_files():
    return {path.name: path.read_bytes() for path in Path().glob("o.*")}


def signalled(moment, number):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PAUSING, moment, *SECOND_RUN], **pipes) as process:
        assert process.stdout.readline() == "paused\n"
        process.send_signal(number)
        errors = process.communicate(timeout=60)[1]
    assert "Traceback" not in errors
    return process.returncode


@pytest.fixture
def earlier(cli):
    cli("run", *HEIGHT, "--out", "o")
    return visible_files()


@pytest.mark.parametrize("moment", [SCANNING, WRITING])
@pytest.mark.parametrize(("number", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_stopped_run_leaves_earlier_results_whole(earlier, moment, number, code):
    assert signalled(moment, number) == code
    assert visible_files() == earlier
    assert number == signal.SIGKILL or len(list(Path().iterdir())) == len(earlier)


def test_sigterm_between_renames_waits_for_them(cli, earlier):
    assert signalled(RENAMING, signal.SIGTERM) == 143
    assert all(content != earlier[name] for name, content in visible_files().items())
    cli("combine", "o", "--out", "whole")


def test_sigkill_between_renames_is_caught_by_every_reader(cli, earlier):
    signalled(RENAMING, signal.SIGKILL)
    for command in (
        ["report", "o"],
        ["combine", "o", "--out", "x"],
        ["adjust", "o.assoc.tsv", "--from", "o", "--out", "x"],
    ):
        assert "o.summary.tsv: missing, edited or from a different run" in cli(*command, code=1).err


def test_a_failed_write(earlier):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = subprocess.run(
        [sys.executable, "-m", "alphaloc", *SECOND_RUN], capture_output=True, text=True, preexec_fn=small_disk
    )
    assert done.returncode == 1 and done.stderr.startswith("Error: o.assoc.tsv: the write failed")
    assert visible_files() == earlier and len(list(Path().iterdir())) == len(earlier)


def test_files_of_different_runs_are_refused(cli, earlier):
    cli(*SECOND_RUN[:-1], "other")
    shutil.copy("other.assoc.tsv", "o.assoc.tsv")
    assert "different run" in cli("report", "o", code=1).err
    Path("other.json").write_text(Path("other.json").read_text().replace('"alpha": 0.05', '"alpha": 0.5'))
    assert "changed since" in cli("report", "other", code=1).err
