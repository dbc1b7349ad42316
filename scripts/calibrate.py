"""Measure the product's error rates by simulation: `make calibrate [ONLY="fwer pact"]`."""

from calibration import schemes, sets, small_samples, traits
from commands import run_sections

if __name__ == "__main__":
    run_sections(
        {
            "fwer": traits.fwer,
            "dosages": traits.dosages,
            "related": traits.related,
            "few-cases": traits.few_cases,
            "small-samples": small_samples.small_samples,
            "resampling": schemes.resampling,
            "pact": sets.pact,
        }
    )
