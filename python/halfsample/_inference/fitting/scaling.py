"""Puts a model's predictors on a scale that costs no accuracy, and drops those that follow from earlier ones.

A year and its square, or an income in cents, would make the information matrix too ill-conditioned to solve. So the
columns are centred and scaled. Only if they are still nearly collinear are they made orthogonal, by a QR decomposition,
since that turns sparse indicators into dense columns and slows the fit.
"""

import numpy as np

from halfsample._base.types import Codes, Floats, Indices
from halfsample._data.batches.streaming import per_row, reduce_batches, rowwise, sum_batches

# A column is aliased if less than this share of its size is left after regression on the earlier ones.
_ALIASED = 1e-10
# A centred column that is smaller than this share of its centre was a constant.
_CONSTANT = 1e-12
# The relative error with which a column's values were stored, which centring does not take away.
_ROUNDING = 1e-14
# Scaled columns are far from collinear if their least eigenvalue is above this share of their greatest.
_WELL_CONDITIONED = 1e-5
_SUBSAMPLE_ROWS = 4096
# 2³² over the golden ratio. Its multiples are spread evenly, and keep clear of any period in the data.
_GOLDEN_STEP = np.uint32(2_654_435_769)


def subsample_of_rows(x: Floats, rows: Codes, row_numbers: range, row_count: int) -> Floats:
    """Some thousands of the rows of x, which are the same however the data is cut into batches."""
    return reduce_batches(_stacked, _subsample_of_batch, x, rows, row_numbers, _SUBSAMPLE_ROWS / row_count)


def _subsample_of_batch(x: Floats, rows: Codes, row_numbers: range, share: float) -> Floats:
    in_whole_data = rows + np.uint32(row_numbers.start % 2**32)
    return x[in_whole_data * _GOLDEN_STEP < share * 2**32]


def well_scaled(x: Floats, row_count: int, subsample: Floats, has_intercept: bool) -> tuple[Indices, Floats, Floats]:
    """The columns to keep, an upper triangular matrix T, and the predictors z = x[:, kept] T. It overwrites `x`."""
    columns = np.arange(subsample.shape[1])
    is_dense = np.count_nonzero(subsample, axis=0) > len(subsample) / 2
    # The median is the centre, because one outlier could drag a mean far from all the other rows.
    centres = np.where(is_dense & (columns > 0) & has_intercept, np.median(subsample, axis=0), 0)
    centred = _in_place(np.subtract, x, centres)
    transform = np.eye(len(columns))
    transform[0] -= centres

    # Most often the subsample is enough to show that the columns are far from collinear.
    centred_subsample = subsample - centres
    mean_products = np.einsum("ij,ik->jk", centred_subsample, centred_subsample) / len(subsample)
    if not _is_well_conditioned(mean_products, centres):
        mean_products = sum_batches(cross_products, centred) / row_count
    sizes = np.sqrt(np.diag(mean_products))
    if _is_well_conditioned(mean_products, centres):
        return columns, transform / sizes, _in_place(np.divide, centred, sizes)

    triangle = reduce_batches(_triangle_of_both, _triangle, centred)
    kept = _independent_columns(triangle, sizes, centres, row_count)
    to_orthogonal = np.linalg.inv(_triangle(triangle[:, kept]) / np.sqrt(row_count))
    return kept, transform[np.ix_(kept, kept)] @ to_orthogonal, transformed(centred, kept, to_orthogonal)


def _is_well_conditioned(mean_products: Floats, centres: Floats) -> bool:
    sizes = np.sqrt(np.diag(mean_products))
    if not (sizes > _CONSTANT * np.abs(centres)).all():
        return False
    eigenvalues = np.linalg.eigvalsh(mean_products / np.outer(sizes, sizes))
    return bool(eigenvalues[0] > _WELL_CONDITIONED * eigenvalues[-1])


def _independent_columns(triangle: Floats, sizes: Floats, centres: Floats, row_count: int) -> Indices:
    """The columns that do not follow from earlier ones. `triangle` has the same cross-products as the columns."""
    kept = list[int]()
    for column in np.flatnonzero(sizes > _CONSTANT * np.abs(centres)):
        if len(kept) == len(triangle):
            break
        residual_norm = abs(_triangle(triangle[:, [*kept, int(column)]])[-1, -1])
        if residual_norm > np.sqrt(row_count) * max(_ALIASED * sizes[column], _ROUNDING * abs(centres[column])):
            kept.append(int(column))
    return np.array(kept, np.intp)


def transformed(x: Floats, kept: Indices, transform: Floats) -> Floats:
    return per_row(_transformed_batch, x, kept, transform, width=len(kept))


def _transformed_batch(x: Floats, kept: Indices, transform: Floats) -> Floats:
    return x[:, kept] @ transform


def cross_products(x: Floats) -> Floats:
    return x.T @ x


@rowwise
def _in_place(operation: np.ufunc, x: Floats, by_column: Floats) -> Floats:
    return operation(x, by_column, out=x)


def _stacked(first: Floats, second: Floats) -> Floats:
    return np.vstack([first, second])


def _triangle(matrix: Floats) -> Floats:
    """The R of its decomposition Q R."""
    return np.linalg.qr(matrix, mode="r")  # type: ignore[return-value]


def _triangle_of_both(first: Floats, second: Floats) -> Floats:
    return _triangle(_stacked(first, second))
