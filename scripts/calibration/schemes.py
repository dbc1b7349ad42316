"""The FWER of the resampling schemes, in the design of Halle and Langaas's Tables 1 and 2."""

import math
from dataclasses import dataclass

import numpy as np
from commands import Report
from numpy.typing import NDArray
from scipy import special, stats

from alphaloc.genotypes.packed.calls import PackedCalls
from alphaloc.models.fitting import fit_null
from alphaloc.resampling.choice import SCHEME_TYPES
from alphaloc.resampling.engine import Tile, resample
from alphaloc.resampling.maxima import Maxima
from alphaloc.scan.block_tests import BlockTests
from alphaloc.scan.groups import shared_groups
from alphaloc.scores.coding import Coding
from calibration import ALPHA, VERDICT_LEVEL, Rate, in_processes


@dataclass(frozen=True)
class Setting:
    family: str
    effect: float
    samples: int
    published: dict[str, float | None]
    trials: int = 2000
    resamples: int = 1000

    @property
    def published_trials(self) -> int:
        return 5000 if self.family == "gaussian" else 1000


_OTHERS = ("still-white", "rotation", "ter-braak", "residual-bootstrap", "case-bootstrap")
SETTINGS = [
    Setting("gaussian", 0.0, 400, {"freedman-lane": 0.0522, "huh-jhun": 0.0502, "raw": 0.0516, "bootstrap": 0.0480}),
    Setting("gaussian", 0.5, 400, {"freedman-lane": 0.0522, "huh-jhun": 0.0502, "raw": 0.0158, "bootstrap": 0.0474}),
    Setting("gaussian", 1.0, 400, {"freedman-lane": 0.0522, "huh-jhun": 0.0502, "raw": 0.0002, "bootstrap": 0.0484}),
    Setting("binomial", 0.0, 400, {"lambda": 0.041, "raw": 0.042, "bootstrap": 0.045}),
    Setting("binomial", 1.5, 400, {"lambda": 0.032, "raw": 0.006, "bootstrap": 0.047}),
    Setting("binomial", 1.5, 2000, {"lambda": 0.034, "raw": 0.008, "bootstrap": 0.056}, trials=1000),
    Setting("gaussian", 1.0, 400, dict.fromkeys(_OTHERS), trials=1000, resamples=199),
]


def _genotypes(n: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """100 markers whose alleles are cut from normals that all correlate at 0.7."""
    latent = math.sqrt(0.7) * rng.normal(size=(2, n, 1)) + math.sqrt(0.3) * rng.normal(size=(2, n, 100))
    return (latent < special.ndtri(rng.uniform(0.05, 0.5, 100))).sum(axis=0).astype(float)


def _rates(setting: Setting) -> list[Rate]:
    n, hits = setting.samples, dict.fromkeys(setting.published, 0)
    rng = np.random.default_rng([n, int(10 * setting.effect), setting.resamples, len(setting.published)])
    for trial in range(setting.trials):
        dosages, covariate = _genotypes(n, rng), rng.normal(size=n)
        noise = rng.normal(size=n) if setting.family == "gaussian" else rng.logistic(size=n)
        trait = setting.effect * covariate + noise
        trait = trait if setting.family == "gaussian" else (trait > 0).astype(float)
        model = fit_null(setting.family, trait, np.column_stack([np.ones(n), covariate]))
        group = shared_groups([np.ones(n, bool)], [model], "normal")[0]
        scores = BlockTests(group, PackedCalls.of(dosages.T), Coding()).scored[0].scores
        for name in hits:
            scheme = SCHEME_TYPES[name](model)
            observed = scheme.observed(scores, scores.z[:, 0])
            tile = Tile(scores, scores.z[:, 0], observed)
            largest, _ = resample(scheme, lambda tile=tile: [tile], setting.resamples, trial, False, 1, lambda _: None)
            hits[name] += int(Maxima(name, largest, None, None).single_step(observed.max()) <= ALPHA)
    return [Rate(count, setting.trials) for count in hits.values()]


def resampling(report: Report) -> None:
    report.table("Resampling schemes, 100 markers", "Trait", "Covariate effect", "n", "Scheme", "FWER", "Published")
    for setting, rates in zip(SETTINGS, in_processes(_rates, SETTINGS), strict=True):
        for (name, published), rate in zip(setting.published.items(), rates, strict=True):
            agrees = True
            if published is not None:
                theirs = round(published * setting.published_trials)
                counts = [[rate.hits, rate.trials - rate.hits], [theirs, setting.published_trials - theirs]]
                agrees = stats.fisher_exact(counts).pvalue > 2 * VERDICT_LEVEL
            cells = (setting.family, setting.effect, setting.samples, f"`{name}`", rate, published or "")
            report.row(*cells, passed=agrees and not rate.above(ALPHA))
