"""Predictors on a scale that costs no accuracy, without those that follow from others."""

import numpy as np

from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.rows.streaming import per_row, reduce_batches, rowwise, sum_batches

# A column is aliased if less than this share of it is left after regression on the earlier ones.
_ALIASED = 1e-10
_GLANCE_ROWS = 4096


def glance_at(x: Floats, rows: Codes, positions: range, count: int) -> Floats:
    """Some thousands of the `count` rows, which are the same however the data is cut into batches."""
    return reduce_batches(_stacked, _some, x, rows, positions, _GLANCE_ROWS / count)


def _some(x: Floats, rows: Codes, positions: range, share: float) -> Floats:
    # Multiples of the golden ratio keep clear of any period in the data.
    return x[(rows + np.uint32(positions.start % 2**32)) * np.uint32(2_654_435_769) < share * 2**32]


def well_scaled(x: Floats, count: int, glance: Floats, intercept: bool) -> tuple[Indices, Floats, Floats]:
    """The columns to keep, an upper triangular T, and the predictors x[:, kept] @ T.

    Indicators stay sparse, which makes fits fast, unless the columns are close to collinear. It overwrites `x`.
    """
    columns = np.arange(glance.shape[1])
    dense = (np.count_nonzero(glance, axis=0) > len(glance) / 2) & (columns > 0) & intercept
    # A mean could be dragged far from all other rows by one outlier.
    shifts = np.where(dense, np.median(glance, axis=0), 0)
    glance, centered = glance - shifts, _in_place(np.subtract, x, shifts)
    transform = np.eye(len(columns))
    transform[0] -= shifts
    # Most often a glance shows that the columns are far from collinear.
    for enough in (True, False):
        gram = (
            np.einsum("ij,ik->jk", glance, glance) / len(glance) if enough else sum_batches(products, centered) / count
        )
        sizes = np.sqrt(np.diag(gram))
        if (sizes > 1e-12 * np.abs(shifts)).all():
            values = np.linalg.eigvalsh(gram / np.outer(sizes, sizes))
            if values[0] > 1e-5 * values[-1]:
                return columns, transform / sizes, _in_place(np.divide, centered, sizes)

    triangle, kept = reduce_batches(_joined, _triangle, centered), list[int]()
    for column in np.flatnonzero(sizes > 1e-12 * np.abs(shifts)):
        if len(kept) < len(triangle):
            left = _triangle(triangle[:, [*kept, int(column)]])[-1, -1]
            # Centring leaves the rounding of the column as it was given.
            if abs(left) > np.sqrt(count) * max(_ALIASED * sizes[column], 1e-14 * abs(shifts[column])):
                kept.append(int(column))
    inverse, places = np.linalg.inv(_triangle(triangle[:, kept]) / np.sqrt(count)), np.array(kept, np.intp)
    return places, transform[np.ix_(kept, kept)] @ inverse, transformed(centered, places, inverse)


def transformed(x: Floats, kept: Indices, transform: Floats) -> Floats:
    return per_row(_transformed, x, kept, transform, width=len(kept))


def _transformed(x: Floats, kept: Indices, transform: Floats) -> Floats:
    return x[:, kept] @ transform


def products(x: Floats) -> Floats:
    return x.T @ x


@rowwise
def _in_place(operation: np.ufunc, x: Floats, by: Floats) -> Floats:
    return operation(x, by, out=x)


def _stacked(first: Floats, second: Floats) -> Floats:
    return np.vstack([first, second])


def _joined(first: Floats, second: Floats) -> Floats:
    return _triangle(_stacked(first, second))


def _triangle(matrix: Floats) -> Floats:
    """R of its factors Q R."""
    return np.linalg.qr(matrix, mode="r")  # type: ignore[return-value]
