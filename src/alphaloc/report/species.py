"""Whether tests lie on a human genome, where readers expect to see the customary threshold of 5e-8."""

import polars as pl

from alphaloc.io.chromosomes import chromosome_key

# These are the lengths of the human autosomes in Mb, each the longest of builds 36, 37 and 38, rounded up.
_HUMAN_LENGTHS = (250, 244, 200, 192, 182, 172, 160, 147, 142, 136, 136, 134, 116, 108, 103, 91, 84, 81, 64, 65, 49, 52)
_COVERED = 0.85  # The markers of an array reach this far along a chromosome.


def looks_human(tests: pl.DataFrame, chr_set: int | None) -> bool:
    """No marker lies past the end of a human autosome, and the markers fill most of them, or all 22 are there."""
    ends = tests.group_by("chromosome").agg(pl.col("base_pair_location").max().fill_null(0)).rows()
    numbered = {int(key): end for label, end in ends if (key := chromosome_key(label)).isascii() and key.isdecimal()}
    shares = [end / 1e6 / _HUMAN_LENGTHS[number - 1] for number, end in numbered.items() if 1 <= number <= 22]
    if chr_set not in (None, 22) or not shares or max(numbered) > 26 or max(shares) > 1:
        return False
    return len(shares) == 22 or 2 * sum(share > _COVERED for share in shares) > len(shares)
