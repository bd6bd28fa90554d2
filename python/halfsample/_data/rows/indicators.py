"""Sparse matrices with a row for each row of the data."""

from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.types import NO_CODE, Codes, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def indicators(codes: Codes, count: int, values: Floats | None = None) -> "csr_array":
    """The rows × `count` matrix of dummy variables for some codes. With `values`, a row has its value in place of 1.

    A row that is in no group is all zeros.
    """
    from scipy.sparse import csr_array

    has_code = codes != NO_CODE
    entries = np.ones(has_code.sum()) if values is None else values[has_code]
    columns = codes[has_code].astype(np.intp)
    row_starts = np.append(0, has_code.cumsum())
    return csr_array((entries, columns, row_starts), shape=(len(codes), count))


def scale_rows(factors: Floats, matrix: "csr_array") -> "csr_array":
    """The matrix with each row multiplied by its factor."""
    result = matrix.copy()
    result.data *= np.repeat(factors, np.diff(matrix.indptr))
    return result
