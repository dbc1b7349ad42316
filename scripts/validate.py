"""Check the commands on public data and against outside tools: `make validate [ONLY="plink r"]`."""

from commands import run_sections
from validation import OUT, expression, mice, plink, r, readers, thresholds

if __name__ == "__main__":
    OUT.parent.mkdir(parents=True, exist_ok=True)
    run_sections(
        {
            "thresholds": thresholds.thresholds,
            "maxt": thresholds.maxt,
            "plink": plink.plink,
            "firth": plink.firth,
            "formats": plink.formats,
            "mice": mice.mixed_model,
            "cis": expression.cis,
            "r": r.r,
            "gwaslab": readers.gwaslab,
            "catalog": readers.catalog,
        }
    )
