"""Time whole commands beside their peers: `make bench [ONLY="scan scale"]`."""

import compileall

from benchmarks import DATA, expression, formats, related, resampling, scans, sets, signals, tables
from commands import ALPHALOC, ROOT, measure, run_sections

if __name__ == "__main__":
    DATA.mkdir(parents=True, exist_ok=True)
    # A user pays for both once: pip writes the bytecode, and the first run the kernels.
    compileall.compile_dir(ROOT / "src", quiet=1)
    measure(*ALPHALOC, "compile")
    run_sections(
        {
            "scan": scans.scan,
            "traits": tables.many_traits,
            "genotypes": tables.many_genotypes,
            "signals": signals.signals,
            "skewed": scans.skewed,
            "orders": scans.orders,
            "scale": scans.scale,
            "related": related.related,
            "dense": related.dense,
            "formats": formats.formats,
            "permute": resampling.permute,
            "cis": expression.cis,
            "pact": sets.pact,
        }
    )
