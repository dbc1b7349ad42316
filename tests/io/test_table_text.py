import numpy as np
import polars as pl

from alphaloc.io.table_text import header_text, rows_text


def cells(frame):
    text = header_text(frame) + b"".join(rows_text(frame, 2))
    return [line.split("\t") for line in text.decode().split("\n")[:-1]]


def test_numbers_of_seven_digits_read_back_exactly(rng):
    drawn = rng.normal(size=40_000) * 10.0 ** np.r_[rng.integers(-305, 305, 20_000), rng.integers(-8, 18, 20_000)]
    values = [float(f"{value:.6e}") for value in [*drawn, *10.0 ** np.arange(-307, 308), 9.9999999e-6, 2.225074e-308]]
    spelt = [row[0] for row in cells(pl.DataFrame({"x": values}))[1:]]
    assert list(map(float, spelt)) == values
    assert max(len(cell.split("e")[0].replace(".", "").strip("-0")) for cell in spelt) == 7


def test_each_kind_of_cell():
    frame = pl.DataFrame(
        {
            "number": [0.0, -1.5, 1e-6, None, float("nan"), -float("inf")],
            "whole": [0, -12, 2**40, None, 7, 10],
            "name": ["é", 'a"b', "", None, "=1", "NA"],
            "kind": pl.Series(["x", None, "y", "x", "y", "x"], dtype=pl.Categorical),
        }
    )
    assert list(zip(*cells(frame), strict=True)) == [
        ("number", "0.0", "-1.5", "1e-6", "NA", "NA", "-inf"),
        ("whole", "0", "-12", "1099511627776", "NA", "7", "10"),
        ("name", "é", '"a""b"', "", "NA", "=1", "NA"),
        ("kind", "x", "NA", "y", "x", "y", "x"),
    ]


def test_numbers_at_the_edge_of_a_decade_keep_their_size():
    ties = np.array([float(f"9.9999995e{k}") for k in range(-300, 300)])
    values = np.r_[ties, np.nextafter(ties, 0), np.nextafter(ties, np.inf)]
    np.testing.assert_allclose([float(row[0]) for row in cells(pl.DataFrame({"x": values}))[1:]], values, rtol=5.1e-8)


def test_whole_numbers_of_every_length(rng):
    values = [sign * (10**k + step) for k in range(19) for step in (-1, 0, 1, 10**k // 3) for sign in (1, -1)]
    values += [2**63 - 1, *rng.integers(-(2**62), 2**62, 200).tolist()]
    assert [row[0] for row in cells(pl.DataFrame({"x": values}))[1:]] == list(map(str, values))
