"""Plant one fault at a time in a copy of the source, and see that the tests catch it: `make faults [ONLY="3 7"]`."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from commands import ROOT, Report

LEAST_CAUGHT = 0.9


class Fault(NamedTuple):
    module: str
    right: str
    wrong: str
    first_tests: str  # Running the likeliest tests first saves time. All the others follow.


FAULTS = [
    Fault("models/discrete", "/ np.sqrt(weights.mean(axis=1, keepdims=True) + 1e-12)", "", "models"),
    Fault("models/discrete", "(model.dispersion - 1) * model.dof <", "(1 - model.dispersion) * model.dof <", "models"),
    Fault("models/discrete", "self.residuals @ self.residuals / self.dof", "self.residuals.var()", "models"),
    Fault("models/mixed", "response * roots, design * roots[:, None]", "response, design", "models"),
    Fault("models/related", " + np.log(pivots[:-1]).sum()", "", "models"),
    Fault("models/linear", "(ranks - 3 / 8) / (model.n + 1 / 4)", "ranks / (model.n + 1)", "scores"),
    Fault("models/variance", "np.exp(-log_variances)", "np.exp(log_variances)", "models"),
    Fault("models/distributions", "mean / (1 + self.curvature * mean)", "mean", "test_reference.py"),
    Fault("tails/cells", "2 * step if additive and inbred else step if", "step if", "models"),
    Fault("tails/cells", "root if step < 0 else corrected_root(root, wald)", "root", "tails"),
    Fault("tails/discrete", "beta[hit] * shrinkage", "beta[hit]", "models"),
    Fault("tails/discrete", "[size, other]) - step[:, None] / 2", "[size, other])", "tails"),
    Fault("tails/linear", "(dof - 2) / 2 * np.log", "(dof - 1) / 2 * np.log", "test_reference.py"),
    Fault("tails/linear", "(n - called.lost[:, column]) / samples", "n / samples", "scores"),
    Fault("tails/linear", "np.sqrt(np.minimum(self.mean_square, 1.0))", "1.0", "tails/test_corrected.py"),
    Fault("scores/wider", "self.residual_ratio / lengths", "self.residual_ratio + 0 * lengths", "models"),
    Fault("scan/strong_signals", "log_p <= log_level - math.log(_STRICTER_FOR_SHAPE)", "log_p <= 0", "scan"),
    Fault("models/mixed", "math.log(MOST_GAIN) if", "math.inf if", "tails/test_corrected.py"),
    Fault("tails/refit", "called * (trait[i] - grown * inverse), 0.5 -", "0.0, 0.5 -", "tails"),
    Fault(
        "tails/fitted_share", "np.maximum(self.elsewhere + along @ self.excess, 0.0) ** 2", "0 * along[:, 0]", "tails"
    ),
    Fault("fwer/attained", "2 - side if flipped[kind] else 1 + side", "1 + side", "fwer/test_attained.py"),
    Fault("fwer/attained", "log_levels[level] + log_weight[kind]", "log_levels[level]", "fwer/test_attained.py"),
    Fault("fwer/pairs", "_table(df) / (1 - LEVELS)", "_table(df)", "fwer/test_methods.py"),
    Fault("fwer/rare_event", "residual = z[k] - r[k] * z[j]", "residual = z[k]", "fwer/test_methods.py"),
    Fault("fwer/spanning_tree", "np.abs(correlations[newest])", "correlations[newest]", "fwer/test_methods.py"),
    Fault(
        "scores/scores",
        "products.lagged[lag:, lag - 1] - np.einsum",
        "products.lagged[lag:, lag - 1] + np.einsum",
        "scan",
    ),
    Fault("scores/called", "(a == b) - sums[b, a]", "1.0 * (a == b)", "scores"),
    Fault("scores/coding", "counts.ploidy * called - counts.copies)", "counts.ploidy * called)", "cli/test_run.py"),
    Fault(
        "resampling/maxima", "(reaching + 1) / (len(self.largest) + 1)", "reaching / len(self.largest)", "resampling"
    ),
    Fault("genotypes/sources/bgen_kernels", "one * (1 - chance) + none * chance", "none * chance", "genotypes"),
    Fault(
        "genotypes/sources/bgen_kernels", "np.nan, ploidy), ploidy * called", "np.nan, 2), ploidy * called", "genotypes"
    ),
    Fault(
        "genotypes/sources/vcf_dosages", "share_code(dosage, ploidy), 0 if", "share_code(dosage, 2), 0 if", "genotypes"
    ),
    Fault("genotypes/sources/vcf_dosages", "np.nan if lowest < 0 or calls", "np.nan if calls", "genotypes"),
    Fault(
        "genotypes/packed/planes", "counts[marker, MISSING] = lows - both", "counts[marker, MISSING] = 0", "genotypes"
    ),
]


def first_failure(fault: Fault) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        source = shutil.copytree(ROOT / "src", Path(folder) / "src") / "alphaloc" / f"{fault.module}.py"
        if fault.right not in source.read_text():
            sys.exit(f"{fault.module} no longer holds `{fault.right}`. Bring this list up to date.")
        source.write_text(source.read_text().replace(fault.right, fault.wrong, 1))
        paths = os.pathsep.join([f"{folder}/src", os.environ.get("PYTHONPATH", "")])
        environment = {"NUMBA_CACHE_DIR": folder, "OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": paths}
        for tests in (f"tests/{fault.first_tests}", "tests"):
            command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", "-p", "no:cacheprovider", tests]
            printed = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True).stdout
            if failures := [line.split()[1] for line in printed.splitlines() if line.startswith("FAILED")]:
                return failures[0]
    return None


if __name__ == "__main__":
    report, numbers = Report(), list(map(int, sys.argv[1:])) or range(1, len(FAULTS) + 1)
    report.table("Planted faults", "Number", "Module", "Caught by")
    caught = 0
    for number in numbers:
        caught += bool(test := first_failure(FAULTS[number - 1]))
        report.row(number, FAULTS[number - 1].module, test or "nothing", passed=None)
    report.row("All", "", f"{caught} of {len(numbers)}", passed=caught >= LEAST_CAUGHT * len(numbers))
    report.finish()
