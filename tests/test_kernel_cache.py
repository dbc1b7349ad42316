import os
import subprocess
import sys

import pytest
from support import ROOT

PROGRAM = """
from alphaloc import jit, numerics
jit.before_compiling.append(lambda: print("compiling"))
print(numerics.log_upper_normal(0.0))
"""


def compiles(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True)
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


def test_the_helper_process_gives_the_same_fit_and_its_loss_does_no_harm():
    program = """
import numpy as np
from alphaloc import fitter
arguments = np.arange(9.0) % 2, np.vander(np.arange(9.0), 2), -1.0
fitter.start_helper()
helped = fitter.call(fitter.glm_coefficients, *arguments)[0]
import sys; assert "statsmodels" not in sys.modules
fitter._helper[0].write(b"nonsense")
assert np.array_equal(helped, fitter.call(fitter.glm_coefficients, *arguments)[0]) and "statsmodels" in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True, timeout=120)
