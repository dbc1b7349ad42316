"""Where runs take minutes: tables of many traits, many markers, and large files of calls."""

import sys
from pathlib import Path

import numpy as np
from bed_reader import to_bed
from commands import ALPHALOC, ROOT, Report, measure
from simulate import write_table

from benchmarks import DATA, THREADS, best, compare, comparisons, inputs, run, study

GLM = ("--glm", "hide-covar", "allow-no-covars")
# The BXD mice have so many strains, chromosomes and markers. A trait has about 34 strains, and seldom over 63.
STRAINS, CHROMOSOMES, MARKERS, MEDIAN_STRAINS = 198, 20, 7120, 34
_CROSSOVERS = 3.5  # A strain's chromosome has this many on average.


def traits(prefix: Path, count: int) -> str:
    """The suffix of a table of so many null traits, none missing."""
    if not Path(f"{prefix}.{count}traits").exists():
        samples = len(Path(f"{prefix}.fam").read_text().splitlines())
        values = np.random.default_rng(count).normal(size=(count, samples))
        write_table(Path(f"{prefix}.{count}traits"), {f"y{k}": trait for k, trait in enumerate(values)})
    return f"{count}traits"


def inbred_panel(count: int = 200) -> Path:
    """Recombinant inbred strains. Each heritable trait has its own strains, and every other one is skewed."""
    prefix, rng, length = DATA / "inbred", np.random.default_rng(1), MARKERS // CHROMOSOMES
    if not Path(f"{prefix}.pheno").exists():
        switches = rng.random((STRAINS, CHROMOSOMES, length)) < _CROSSOVERS / length
        calls = 2.0 * ((switches.cumsum(axis=2) + rng.integers(2, size=(STRAINS, CHROMOSOMES, 1))) % 2).reshape(
            STRAINS, -1
        )
        values = (calls - 1) @ rng.normal(0, 0.6 / MARKERS**0.5, (MARKERS, count)) + rng.normal(
            0, 0.8, (STRAINS, count)
        )
        values[:, ::2] = np.exp(values[:, ::2] / 2)
        sizes = np.clip(MEDIAN_STRAINS * rng.lognormal(0, 0.55, count), 11, STRAINS)
        values[rng.random(values.shape).argsort(axis=0) >= sizes] = np.nan
        places, numbers = np.arange(MARKERS), range(1, STRAINS + 1)
        names = {"fid": [f"F{i}" for i in numbers], "iid": [f"I{i}" for i in numbers]}
        sites = {"chromosome": (1 + places // length).astype(str), "bp_position": (1 + places % length) * 350_000}
        to_bed(Path(f"{prefix}.bed"), calls, names | sites)
        write_table(Path(f"{prefix}.pheno"), {f"y{k}": trait for k, trait in enumerate(values.T)})
    return prefix


def many_traits(report: Report) -> None:
    prefix = study(2802, 123_497)
    comparisons(report, "Many traits")
    for work, table, options, limit, gigabytes in (
        ("100 traits at 2,802 × 123,497", traits(prefix, 100), [], 0.75, 0.8),
        ("1,000 such traits, `--pfilter 1e-4`", traits(prefix, 1000), ["--pfilter", 1e-4], 0.25, 0.8),
        ("20 traits that each lack their own 5%", "gaps", [], 0.9, np.inf),
    ):
        peer = best("plink2", *inputs(prefix, table), *GLM, *options)
        for path in DATA.glob("out.*.glm.linear"):
            path.unlink()
        ours = run(prefix, "--pheno-name", "all", *options, traits=table)
        compare(report, work, ours, "`plink2 --glm`", peer.seconds, limit, gigabytes)
    panel, threads = inbred_panel(), {"OPENBLAS_NUM_THREADS": str(THREADS)}
    peer = best(sys.executable, ROOT / "scripts" / "permute_in_numpy.py", panel, f"{panel}.pheno", env=threads)
    ours = best(*ALPHALOC, "run", *inputs(panel, covariates=False), "--pheno-name", "all", "--kinship", "auto")
    compare(report, "200 traits of inbred strains, `--kinship auto`", ours, "10,000 permutations each", peer.seconds, 1)


def many_genotypes(report: Report) -> None:
    large, called = study(50_000, 100_000), study(50_000, 16_000)
    comparisons(report, "Many genotypes")
    # The 427 people of HLC lack 3.5% of their calls. plink2 has a faster path for a marker that lacks none.
    for missing, calls in ((0.035, "3.5% of the calls missing"), (0.0, "none missing")):
        words = inputs(study(427, 1_400_000, missing), covariates=False)
        ours, peer = best(*ALPHALOC, "run", *words), best("plink2", *words, *GLM)
        compare(report, f"1.4 million markers of 427 people, {calls}", ours, "`plink2 --glm`", peer.seconds, 1)
    for name, option, export in (("BCF", "--bcf", ["bcf"]), ("gzipped VCF", "--vcf", ["vcf", "bgz"])):
        if not (path := Path(f"{called}.{'bcf' if name == 'BCF' else 'vcf.gz'}")).exists():
            measure("plink2", "--bfile", called, "--export", *export, "--out", called)
        words = [option, path, *inputs(called)[2:]]
        ours, peer = best(*ALPHALOC, "run", *words), best("plink2", *words, "--id-delim", "_", *GLM)
        compare(report, f"Hard calls from a {name}, 50,000 × 16,000", ours, "`plink2 --glm`", peer.seconds, 1)
    if not Path(f"{large}.rare").exists():
        write_table(Path(f"{large}.rare"), {"y": 1 + (np.random.default_rng(2).random(50_000) < 0.02)})
    compare(
        report, "50,000 × 100,000, 2% cases", run(large, traits="rare"), "a quantitative trait", run(large).seconds, 1.5
    )
