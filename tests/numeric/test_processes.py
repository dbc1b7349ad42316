"""Helpers speed work up, and are never needed for it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from shared_work import squares, until

from alphaloc.numeric.processes import map_in_processes


def is_running(pid):
    status = Path(f"/proc/{pid}/stat")
    try:
        return status.read_text().split()[2] != "Z"
    except OSError:
        return False


def test_outcomes_keep_their_order_and_no_helper_is_left(tmp_path):
    values, processes = zip(*squares(tmp_path), strict=True)
    assert list(values) == [number**2 for number in range(12)]
    (helper,) = set(processes) - {os.getpid()}
    assert not is_running(helper)


def test_the_work_of_a_killed_helper_is_done_again(tmp_path):
    assert squares(tmp_path, "killed") == [(number**2, os.getpid()) for number in range(12)]


def test_an_error_is_raised_as_it_would_be_alone(tmp_path):
    with pytest.raises(KeyError, match="1"):
        squares(tmp_path, "error")


def test_work_goes_on_where_no_helper_can_start(monkeypatch):
    monkeypatch.setattr(sys, "executable", "no such program")
    assert list(map_in_processes(abs, [-1, -2, -3], 3)) == [1, 2, 3]


def test_a_busy_helper_ends_with_a_killed_parent(tmp_path):
    code = f"import pathlib, shared_work; shared_work.squares(pathlib.Path({str(tmp_path)!r}), 'slow')"
    parent = subprocess.Popen([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)})
    until(lambda: (tmp_path / "helper").exists() and (tmp_path / "helper").read_text())
    helper = int((tmp_path / "helper").read_text())
    assert is_running(helper)
    parent.kill()
    parent.wait()
    until(lambda: not is_running(helper))
