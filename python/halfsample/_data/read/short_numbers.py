"""Finds the decimals that numbers stood for before Stata or SAS stored them in fewer than 8 bytes.

Stata's float holds 5.7 as 5.69999981, and SAS with a length of 4 as 5.69999695. Either would fail `x >= 5.7`. Whole
numbers are never changed, since they may be identifiers.
"""

import math

import numpy as np
import polars as pl

# The bytes of a number at full precision.
FULL_WIDTH = 8
# The greatest power of ten that a float holds exactly.
_MOST_DECIMALS = 22


def decimals_of_stata_floats(column: pl.Series) -> pl.Series:
    """Each value as the shortest decimal that rounds to the same 32-bit float.

    >>> decimals_of_stata_floats(pl.Series([5.699999809265137, 123456792.0])).to_list()
    [5.7, 123456792.0]
    """
    if (column == column.floor()).all():
        return column
    return column.cast(pl.Float32).to_frame().select(shortest_decimals(pl.first())).to_series()


def shortest_decimals(floats: pl.Expr) -> pl.Expr:
    """32-bit floats in 64 bits, each as the shortest decimal that rounds to it."""
    is_whole = floats == floats.floor()
    return pl.when(is_whole).then(floats.cast(pl.Float64)).otherwise(floats.cast(pl.String).cast(pl.Float64))


def cut_forms(number: float, width: int) -> pl.Series:
    """What SAS may store for a number in `width` bytes. It drops the last bytes, and does not round.

    A transport file has IBM's floats, whose exponent is a power of 16, and which may keep up to three more bits.

    >>> cut_forms(9999, 3).to_list()
    [9998.0, 9999.0]
    """
    usual_form = _without_last_bytes(np.array([float(number)]), width).item()
    _, exponent = math.frexp(number)
    last_bit = 2.0 ** (4 * math.ceil(exponent / 4) - 8 * (width - 1))
    transport_form = number - math.fmod(number, last_bit) if math.isfinite(number) else number
    return pl.Series([usual_form, transport_form], dtype=pl.Float64)


def decimals_of_cut_numbers(column: pl.Series, width: int) -> pl.Series:
    """Each value as the shortest decimal that SAS would cut to it, if `width` bytes can tell such decimals apart.

    >>> decimals_of_cut_numbers(pl.Series([5.699996948242188, -0.25, None]), 4).to_list()
    [5.7, -0.25, None]
    """
    values = column.to_numpy()
    sizes = np.abs(values)
    # The distance from each size to the next that this width can hold.
    gaps = np.spacing(sizes) * 256.0 ** (FULL_WIDTH - width)
    open_rows = np.flatnonzero(sizes > np.floor(sizes))
    for decimals in range(1, _MOST_DECIMALS + 1):
        scale = 10.0**decimals
        open_rows = open_rows[gaps[open_rows] * scale <= 1]
        stored = sizes[open_rows]
        # The number was between the stored one and the next, so the best decimal is that nearest to their middle.
        candidates = np.round((stored + gaps[open_rows] / 2) * scale) / scale
        fits = _without_last_bytes(candidates, width) == _without_last_bytes(stored, width)
        sizes[open_rows[fits]] = candidates[fits]
        open_rows = open_rows[~fits]
    return pl.Series(column.name, np.copysign(sizes, values), nan_to_null=True)


def _without_last_bytes(values: np.ndarray, width: int) -> np.ndarray:
    dropped_bits = np.uint64(8 * (FULL_WIDTH - width))
    return (values.view(np.uint64) >> dropped_bits << dropped_bits).view(np.float64)
