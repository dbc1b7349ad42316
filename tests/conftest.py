import re
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import settings

from alphaloc.cli.main import execute

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@dataclass
class Done:
    out: str
    err: str


@pytest.fixture
def rng():
    return np.random.default_rng(2020)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        found = execute([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        done = Done(out, re.sub(r"(?m)^Compiling for this processor.*\n", "", err))  # which depends on the tests' order
        assert found == code, done.err
        return done

    return run
