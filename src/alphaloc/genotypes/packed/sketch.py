"""The sketch of calls whose samples weigh alike, by adding bits without unpacking them.

A place's signed sum of a plane is the count of its bits, turned over where the sign is negative, less the number of
negative signs. The counts are made for 512 places at once, in binary: a vector for each digit.
"""

import numpy as np

from alphaloc.compiled.jit import inlined, kernel
from alphaloc.compiled.simd import add_where, bit_and, bit_or, bit_xor, fma, load, multiply, splat, store, widen
from alphaloc.genotypes.operands import SignedFold
from alphaloc.genotypes.packed.counting import plane_steps
from alphaloc.numeric.arrays import LINE, Array, aligned_zeros

_DIGITS = 6
_WRAPS_AT_ONCE = 2**_DIGITS - 2  # even, and as many as the digits can count
_FLOATS = 16


@inlined
def _count(bits: Array, stride: int, used: Array, negative: Array, column: int, wraps: range, digits: Array) -> None:
    """Fill uint8[digit, LINE] with the counts of the 512 places from byte `column` on."""
    ones = twos = fours = eights = sixteens = highest = splat(np.uint8(0))
    for wrap in wraps:
        here, after = wrap * used.shape[1] + column, (wrap + 1) * used.shape[1] + column
        a = bit_xor(bit_and(load(bits, wrap * stride + column), load(used, here)), load(negative, here))
        b = bit_xor(bit_and(load(bits, (wrap + 1) * stride + column), load(used, after)), load(negative, after))
        odd = bit_xor(a, b)
        ones, carry = bit_xor(ones, odd), bit_or(bit_and(a, b), bit_and(ones, odd))
        twos, carry = bit_xor(twos, carry), bit_and(twos, carry)
        fours, carry = bit_xor(fours, carry), bit_and(fours, carry)
        eights, carry = bit_xor(eights, carry), bit_and(eights, carry)
        sixteens, carry = bit_xor(sixteens, carry), bit_and(sixteens, carry)
        highest = bit_xor(highest, carry)
    for k, digit in enumerate((ones, twos, fours, eights, sixteens, highest)):
        store(digits, k * LINE, digit)


@kernel
def _fold_bits(
    planes: Array,
    markers: Array,
    steps: Array,
    stride: int,
    used: Array,
    negative: Array,
    totals: Array,
    words: Array,
    bits: Array,
    digit_words: Array,
    digits: Array,
    first: int,
    vectors: Array,
) -> None:
    """Fill float32[test, place], from place `first` on. The fold's arrays are those of a `SignedFold`.

    `words` and `bits` are one scratch row as uint64 and as uint8, and so are `digit_words` and `digits`.
    """
    places = totals.shape[1]
    for j in range(len(markers)):
        start, base, all_steps = j * vectors.shape[1] + first, steps[j, 0], steps[j, 1] + steps[j, 2] + steps[j, 3]
        for place in range(0, places, _FLOATS):
            turned = multiply(splat(-all_steps), load(totals, places + place))
            store(vectors, start + place, fma(splat(base), load(totals, place), turned))
        low, high = planes[markers[j], 0], planes[markers[j], 1]
        for plane in range(3 if steps[j, 3] else 2):
            for w in range(len(low)):
                words[w] = low[w] if plane == 0 else high[w] if plane == 1 else low[w] & ~high[w]
            step = splat(steps[j, 1 + plane])
            for column in range(0, used.shape[1], LINE):
                for wrap in range(0, len(used), _WRAPS_AT_ONCE):
                    wraps = range(wrap, min(wrap + _WRAPS_AT_ONCE, len(used)), 2)
                    _count(bits, stride, used, negative, column, wraps, digits)
                    for word in range(8):
                        counts = splat(np.uint8(0))
                        for k in range(_DIGITS):
                            counts = add_where(digit_words[8 * k + word], counts, splat(np.uint8(1 << k)))
                        at = start + 8 * column + 64 * word
                        for part in widen(counts, vectors):
                            store(vectors, at, fma(step, part, load(vectors, at)))
                            at += _FLOATS


def sketch(
    planes: Array, markers: Array, tables: Array, incomplete: Array, folds: list[SignedFold], vectors: Array
) -> None:
    """Fill in the folded tests. `incomplete` is bool[test]: whether it has a missing call."""
    steps = (plane_steps(tables) * folds[0].weight).astype(np.float32)
    steps[~incomplete, 3] = 0.0
    bits = aligned_zeros((max(fold.used.size for fold in folds),), np.uint8)
    digits = aligned_zeros((_DIGITS * LINE,), np.uint8)
    scratch, first = (bits.view(np.uint64), bits, digits.view(np.uint64), digits), 0
    for fold in folds:
        layout = (fold.width // 8, fold.used, fold.negative, fold.totals)
        _fold_bits(planes, markers, steps, *layout, *scratch, first, vectors)
        first += fold.totals.shape[1]
