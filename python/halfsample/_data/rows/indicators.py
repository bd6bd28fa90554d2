"""Sparse matrices with a row for each row of the data."""

from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import NO_CODE, Codes, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def indicators(codes: Codes, count: int, values: Floats | None = None) -> "csr_array":
    """Rows × codes, with 1 or the row's value at its code."""
    from scipy.sparse import csr_array

    inside = codes != NO_CODE
    data = np.ones(inside.sum()) if values is None else values[inside]
    return csr_array((data, codes[inside].astype(np.intp), np.append(0, inside.cumsum())), shape=(len(codes), count))


def scale_rows(factors: Floats, matrix: "csr_array") -> "csr_array":
    """The matrix with each row multiplied by its factor."""
    result = matrix.copy()
    result.data *= np.repeat(factors, np.diff(matrix.indptr))
    return result
