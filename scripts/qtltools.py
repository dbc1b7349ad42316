"""QTLtools' permutation pass on the real genes, which both the validation and the benchmark need."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from commands import BUILD, measure
from real_data import expression_study

CHUNKS = 2


@dataclass(frozen=True)
class PermutationPass:
    seconds: float
    adjusted: dict[str, float]  # by gene, from the fitted beta distribution
    tests: dict[str, int]


def permutation_pass() -> PermutationPass:
    files, folder = expression_study(), BUILD / "qtltools"
    folder.mkdir(parents=True, exist_ok=True)
    command = ["QTLtools", "cis", "--vcf", files["--vcf"], "--bed", files["--pheno"], "--cov", files["--covar"]]

    def chunk(number: int) -> list[list[str]]:
        measure(*command, "--permute", 1000, "--chunk", number, CHUNKS, "--out", folder / f"{number}.txt")
        return [line.split() for line in (folder / f"{number}.txt").read_text().splitlines()]

    start = time.perf_counter()
    with ThreadPoolExecutor(CHUNKS) as pool:
        rows = [row for rows in pool.map(chunk, range(1, CHUNKS + 1)) for row in rows]
    seconds = time.perf_counter() - start
    return PermutationPass(seconds, {row[0]: float(row[-1]) for row in rows}, {row[0]: int(row[5]) for row in rows})
