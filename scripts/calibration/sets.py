"""The type I error of P_ACT, in the designs of Conneely and Boehnke's Tables 2 and 3."""

from dataclasses import dataclass

import numpy as np
from commands import Report
from numpy.typing import NDArray
from real_data import real_fileset
from simulate import read_dosages

from alphaloc.fwer.pact import p_act
from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.models.fitting import fit_null
from alphaloc.numeric.parallel import one_blas_thread
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import joint_group
from alphaloc.scores.coding import Coding
from calibration import ALPHA, Rate, in_processes

TRIALS, SAMPLES, RHO = 2000, 2000, 0.7
_LAG = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
_SAME_HALF = np.equal.outer(np.arange(10) // 5, np.arange(10) // 5)
_EQUAL = RHO ** (_LAG > 0)
STRUCTURES = {
    "independent": np.eye(10),
    "equicorrelated": _EQUAL,
    "autocorrelated": RHO**_LAG,
    "independent blocks": _EQUAL * _SAME_HALF,
    "negatively correlated blocks": np.where(_SAME_HALF, _EQUAL, -RHO),
}


@dataclass(frozen=True)
class Setting:
    name: str
    latent: NDArray[np.float64]  # the traits' correlation before any is cut to binary
    binary: int = 0  # how many are
    cut: float = 0.0
    markers: int = 20
    models: tuple[str, ...] = ("additive",)


SETTINGS = [
    Setting("1 binary trait × 20 markers", np.eye(1), 1),
    Setting("1 binary trait × 20 markers × 3 models", np.eye(1), 1, models=("additive", "dominant", "recessive")),
    Setting("5 binary traits × 20 markers", 0.9 ** (_LAG[:5, :5] > 0), 5),
    *(
        setting
        for markers, where in ((1, "1 marker, covariate"), (20, "20 markers"))
        for setting in (
            *(Setting(f"10 traits, {name} × {where}", r, markers=markers) for name, r in STRUCTURES.items()),
            Setting(f"5 binary and 5 quantitative × {where}", 0.85 ** (_LAG > 0), 5, 1.25, markers),
        )
    ),
]


def _real_markers(count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Neighbouring common markers of real people, drawn with replacement up to the paper's sample size."""
    dosages = read_dosages(real_fileset("EUR_subset"))
    common = dosages[:, np.abs(dosages.mean(axis=0) - 1) < 0.85]
    return common[rng.integers(len(common), size=SAMPLES), 1000 : 1000 + count]


def _rates(setting: Setting) -> list[Rate]:
    """Šidák's and P_ACT with the paper's normal p-values, then P_ACT with the default ones."""
    rng = np.random.default_rng(list(setting.name.encode()))
    dosages = _real_markers(setting.markers, rng)
    genotypes, coding = PackedCalls.of(dosages.T), Coding(setting.models, min_carriers=20)
    covariate = 0.25 * (dosages[:, 0] - dosages[:, 0].mean()) / dosages[:, 0].std() + rng.normal(size=SAMPLES)
    design = np.column_stack([np.ones(SAMPLES), covariate][: 1 + (setting.markers == 1)])
    hits, present = np.zeros(3, int), [np.ones(SAMPLES, bool)] * len(setting.latent)
    with one_blas_thread():
        for _ in range(TRIALS):
            latent = rng.multivariate_normal(np.zeros(len(present)), setting.latent, SAMPLES).T
            models = [
                fit_null("binomial", (y > setting.cut).astype(float), design)
                if k < setting.binary
                else fit_null("gaussian", y, design)
                for k, y in enumerate(latent + 0.3 * covariate * (setting.markers == 1))
            ]
            for column, p_value in ((1, "normal"), (2, "auto")):
                scan = BlockTests(joint_group(present, models, p_value), genotypes, coding)
                size = len(scan)
                log_p = np.empty(size)
                for trait in scan.group.traits:
                    log_p[scan.projector == trait.projector] = scan.association(trait).log_p
                p, best = np.exp(log_p.min()), int(log_p.argmin())
                # P_ACT lies between p and a few times size * p. Between those, a rough value decides most trials.
                undecided = p <= ALPHA < 4 * size * p
                levels = scan.attained(scan.group.traits) if undecided and p_value == "auto" else None
                value = (
                    p_act(scan.correlations(0, size), p, 0.1, rng, False, levels, best)[0] if undecided else size * p
                )
                if undecided and value < 2 * ALPHA:
                    value = p_act(scan.correlations(0, size), p, 0.01, rng, False, levels, best)[0]
                hits[column] += value <= ALPHA
                hits[0] += p_value == "normal" and 1 - (1 - p) ** size <= ALPHA
    return [Rate(int(count), TRIALS) for count in hits]


def pact(report: Report) -> None:
    real_fileset("EUR_subset")
    report.table(f"P_ACT over {TRIALS:,} null data sets", "Tests", "Šidák", "P_ACT, normal p", "P_ACT, default p")
    for setting, rates in zip(SETTINGS, in_processes(_rates, SETTINGS), strict=True):
        valid = not any(rate.above(ALPHA) for rate in rates)
        report.row(setting.name, *rates, passed=valid and not any(rate.below(ALPHA) for rate in rates[1:]))
