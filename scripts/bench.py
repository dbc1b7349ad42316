"""Time whole commands beside their peers: `make bench [ONLY="scan scale"]`."""

from benchmarks import DATA, formats, related, resampling, scans, sets
from commands import ALPHALOC, measure, run_sections

if __name__ == "__main__":
    DATA.mkdir(parents=True, exist_ok=True)
    measure(*ALPHALOC, "compile")  # which a user pays once
    run_sections(
        {
            "scan": scans.scan,
            "orders": scans.orders,
            "scale": scans.scale,
            "related": related.related,
            "dense": related.dense,
            "formats": formats.formats,
            "permute": resampling.permute,
            "pact": sets.pact,
        }
    )
