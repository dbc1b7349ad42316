"""Measure the product's error rates by simulation: `make calibrate [ONLY="fwer pact"]`."""

from calibration import combinations, schemes, sets, signals, small_samples, structure, traits
from commands import run_sections

if __name__ == "__main__":
    run_sections(
        {
            "fwer": traits.fwer,
            "dosages": traits.dosages,
            "related": traits.related,
            "rice": structure.rice_panel,
            "whole-rice": structure.whole_rice,
            "uncorrected": structure.uncorrected,
            "skewed": structure.skewed,
            "discrete": structure.discrete,
            "price": structure.price,
            "combinations": combinations.combinations,
            "signals": signals.signals,
            "few-cases": traits.few_cases,
            "small-samples": small_samples.small_samples,
            "resampling": schemes.resampling,
            "pact": sets.pact,
        }
    )
