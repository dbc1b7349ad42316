"""Small pieces of arithmetic that kernels in several files share."""

import math

import numpy as np

from alphaloc.compiled.jit import inlined, kernel, summing_kernel
from alphaloc.numeric.arrays import Array

NEVER = -1e4  # The log probability of an impossible event is finite, so that it can be interpolated.
_DEPENDENT_BELOW = 1e-9  # A column is taken as collinear if earlier ones leave less than this share of its variance.
_LOG_2, _LOG2_E = math.log(2), 1 / math.log(2)
# These are the bits of √½, their distance to those of 1, and the bits of a double's mantissa.
_ROOT_HALF = np.float64(0.5**0.5).view(np.uint64)
_ROOT_HALF_TO_ONE, _MANTISSA = np.float64(1).view(np.uint64) - _ROOT_HALF, np.uint64(2**52 - 1)


@kernel
def log_upper_normal(z: float) -> float:
    """log P(Z > z). Where erfc underflows, the asymptotic series of Mills's ratio takes over."""
    if z < 30:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    return -z * z / 2 - math.log(z * math.sqrt(2 * math.pi)) + math.log1p(-1 / (z * z) + 3 / (z * z * z * z))


@inlined
def vector_exp(x: float) -> float:
    """eˣ to 14 digits, for x ≤ 700. A loop that calls the library's function instead cannot be vectorised."""
    x = max(x, -705.0)
    twos = np.floor(x * _LOG2_E + 0.5)
    r = x - twos * _LOG_2
    high = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r / 39916800))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * high)))))
    return series * np.int64(np.int64(np.int32(twos) + 1023) << 52).view(np.float64)


@inlined
def vector_log(x: float) -> float:
    """Likewise log x, for a positive x that is not denormal: log(m 2ᵏ) is 2 atanh((m − 1) / (m + 1)) + k log 2."""
    shifted = np.uint64(np.float64(x).view(np.uint64) + _ROOT_HALF_TO_ONE)
    twos = np.int32(np.int32(shifted >> np.uint64(52)) - 1023)
    mantissa = np.uint64((shifted & _MANTISSA) + _ROOT_HALF).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    high = 1 / 9 + q * (1 / 11 + q * (1 / 13 + q * (1 / 15 + q / 17)))
    return 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * high)))) + twos * _LOG_2


@inlined
def log_sum(a: float, b: float) -> float:
    """log(eᵃ + eᵇ)."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@inlined
def corrected_root(root: float, wald: float) -> float:
    """Barndorff-Nielsen's r* = r + log(u / r) / r, a saddlepoint tail's normal deviate. It is 0 / 0 at the mean."""
    return root + math.log(wald / root) / root if abs(root) > 0.01 and wald / root > 0 else root


@inlined
def lattice_tilt(tilt: float, step: float) -> float:
    """2 sinh(t h / 2) / h, which stands for the tilt t in r* when the score moves in steps of h (Skovgaard 1987)."""
    return 2 * math.sinh(max(min(tilt * step / 2, 300.0), -300.0)) / step if step else tilt


@summing_kernel
def row_product(a: Array, i: int, b: Array, j: int, length: int) -> float:
    """The inner product of the first `length` values of a[i] and b[j]."""
    total = 0.0
    for k in range(length):
        total += a[i, k] * b[j, k]
    return total


@kernel
def short_product(a: Array, i: int, b: Array, j: int, length: int) -> float:
    """The same for a few values, where setting up vectors would cost more than they save."""
    total = 0.0
    for k in range(length):
        total += a[i, k] * b[j, k]
    return total


@kernel
def factorise(matrix: Array, size: int, floor: float = _DEPENDENT_BELOW) -> int:
    """Cholesky's factor in the lower triangle. A pivot under `floor` becomes infinite, which makes
    `forward` ignore its column. Returns the rank.
    """
    rank = 0
    for i in range(size):
        for j in range(i):
            matrix[i, j] = (matrix[i, j] - short_product(matrix, i, matrix, j, j)) / matrix[j, j]
        pivot = matrix[i, i] - short_product(matrix, i, matrix, i, i)
        matrix[i, i] = math.sqrt(pivot) if pivot > floor else np.inf
        rank += pivot > floor
    return rank


@kernel
def forward(factor: Array, size: int, vectors: Array, row: int) -> None:
    """Replace vectors[row] by L⁻¹ times it."""
    for i in range(size):
        vectors[row, i] = (vectors[row, i] - short_product(factor, i, vectors, row, i)) / factor[i, i]


@kernel
def backward(factor: Array, size: int, vectors: Array, row: int) -> None:
    """Replace vectors[row] by L⁻ᵀ times it."""
    for i in range(size - 1, -1, -1):
        total = vectors[row, i]
        for j in range(i + 1, size):
            total -= factor[j, i] * vectors[row, j]
        vectors[row, i] = total / factor[i, i]


@kernel
def genotype_count(ploidy: int, alleles: int) -> int:
    """How many unordered genotypes there are; 0 if they are past all reason."""
    count = 1
    for k in range(1, ploidy + 1):
        count = count * (alleles - 1 + k) // k
        if count > 10**6:
            return 0
    return count


@kernel
def genotype_copies(ploidy: int, alleles: int, allele: int) -> Array:
    """An allele's copies in each genotype, in the order that VCF and BGEN share: 0/0, 0/1, 1/1, 0/2, ..."""
    copies, genotype = np.zeros(genotype_count(ploidy, alleles), np.int64), np.zeros(ploidy + 1, np.int64)
    genotype[ploidy] = alleles
    for k in range(len(copies)):
        for place in range(ploidy):
            copies[k] += genotype[place] == allele
        place = 0
        while place < ploidy - 1 and genotype[place] == genotype[place + 1]:
            genotype[place] = 0
            place += 1
        genotype[place] += 1
    return copies
