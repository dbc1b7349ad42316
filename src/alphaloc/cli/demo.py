from dataclasses import replace
from pathlib import Path

from alphaloc.cli.run import analyse
from alphaloc.cli.shared import RUNNING, THRESHOLD, Out, Shared, takes

_DATA = Path(__file__).parents[1] / "demo_data"


@takes(*THRESHOLD, *RUNNING)
def demo(shared: Shared, out: Out = "alphaloc-demo") -> None:
    """Run on a small simulated study that ships with alphaloc."""
    analyse(replace(shared, pheno=_DATA / "demo.pheno", covar=_DATA / "demo.covar", bfile=str(_DATA / "demo")), out)
