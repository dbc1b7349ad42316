import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

PROGRAM = """
from alphaloc.compiled import cache
from alphaloc.numeric import arithmetic
cache.before_compiling.append(lambda: print("compiling"))
print(arithmetic.log_upper_normal(0.0))
"""


def compiles(cache, prelude="", **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    command = [sys.executable, "-c", prelude + PROGRAM]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1].startswith("-0.69314718")
    return "compiling" in done.stdout


@pytest.mark.parametrize(
    "damage", [lambda data: data[:40], lambda data: data[:500] + bytes(200) + data[700:]], ids=["cut", "zeroed"]
)
def test_a_damaged_cache_mends_itself(tmp_path, damage):
    assert compiles(tmp_path)
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert compiles(tmp_path) and not compiles(tmp_path)


def test_a_cache_that_cannot_be_written_costs_only_time():
    assert compiles("/dev/null/cache")


def test_a_change_anywhere_in_the_package_compiles_again(tmp_path):
    package, cache = shutil.copytree(ROOT / "src" / "alphaloc", tmp_path / "src" / "alphaloc"), tmp_path / "cache"
    assert compiles(cache, PYTHONPATH=str(package.parent)) and not compiles(cache, PYTHONPATH=str(package.parent))
    with (package / "fwer" / "curve.py").open("a") as source:
        source.write("CHANGED = True\n")
    assert compiles(cache, PYTHONPATH=str(package.parent))


@pytest.mark.parametrize("method", ["_rebuild", "_reduce"])
def test_a_change_in_numbas_private_api_costs_only_time(tmp_path, method):
    prelude = f"from numba.core.compiler import CompileResult; del CompileResult.{method}"
    assert compiles(tmp_path, prelude) and compiles(tmp_path, prelude)
