"""Measure the product's error rates by simulation: `make calibrate [ONLY="fwer power"]`."""

from calibration import schemes, sets, traits
from commands import run_sections

if __name__ == "__main__":
    run_sections(
        {
            "fwer": traits.fwer,
            "power": traits.power,
            "small-samples": traits.small_samples,
            "resampling": schemes.resampling,
            "pact": sets.pact,
        }
    )
