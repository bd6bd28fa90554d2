"""Where odd data gets an answer, it is the right one."""

import numpy as np
import polars as pl
import pytest

from analysis.statistics.plain import MOMENTS, STATISTICS, allowing, loop
from design.degenerate.calls import PUBLIC, Scene
from design.degenerate.expectations import KINDS, why_not_offered
from design.degenerate.frames import LAYOUTS, SOUND, SPOILT
from design.degenerate.judge import assert_same_numbers, attempt, noting, sample
from design.degenerate.roles import matches
from samples import build, column, refused

LABELS = ("kind", "old", "stratum", "psu")
GAPPY = SOUND.with_columns(pl.when(pl.col("id") % 11 > 0).then("y"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", ["taylor", "fay"])
def test_chunks_and_slices_change_nothing(layout, method):
    plain, rearranged = (Scene(frame, method) for frame in (GAPPY, LAYOUTS[layout](GAPPY)))
    # Only the rows to predict for may have no gaps.
    names = [
        name for name in PUBLIC if not (matches(name, "planning.* Model.predict") or why_not_offered(name, method))
    ]
    for name in sample(names, 8, layout + method):
        with noting(name):
            assert_same_numbers(attempt(rearranged, name), attempt(plain, name), rtol=1e-9, atol=1e-12)


def _plain(frame):
    """Whether the slow formulas take it. They know of no missing values, and lose the digits of large integers."""
    columns = [frame.get_column(name, default=pl.Series()) for name in "wyx"]
    return all(
        one.dtype.is_numeric() and one.dtype != pl.UInt64 and np.isfinite(one.cast(pl.Float64).to_numpy()).all()
        for one in columns
    )


# No statistic has a value for these, as test_calls.py checks.
HOPELESS = {"no rows", "one row", "one PSU", "lonely PSUs", "w all zero", "w negative"}
HOPELESS |= {f"{name} {damage}" for name in "wy" for damage in KINDS["extreme"]}
FINITE = [
    how for how, frame in SPOILT.items() if how.split()[0] not in LABELS and how not in HOPELESS and _plain(frame)
]
# The user's own function sees the data as it is, and the formulas of tables expect every level.
FORMULAS = sorted(set(STATISTICS) - {"of_weights", "cells", "row_shares", "column_shares"})

# Every statistic must agree with its formula, but for those in these three tables. Each line has frames and statistics.
REFUSED = [
    ("y large, y small", set(MOMENTS), "'y' has values"),
    ("x large, x small", {"multiple", "partial"}, "'x' has values"),
    ("w large, w small", {"partial"}, "'w' has values"),
    ("x huge, x tiny, x one huge", {"contrast", "multiple", "of_totals", "partial", "standardized_ratio"}, "'x' has"),
    ("y all zero, y all but one zero, y zero outside a PSU, y negative", {"rate", "gap", "median_gap"}, "no median"),
    ("two rows, equal rows", {"t_test"}, "no two labels of 'old'"),
]
NO_FORMULA = [
    # A variable is constant or fitted exactly, so a correlation is undefined or all rounding.
    ("two rows, y all zero, y constant, x all zero, x constant, w all but one zero", {"multiple", "partial"}),
    ("equal rows, y constant", {"correlation"}),
    # No one is poor.
    ("two rows, equal rows, y constant, w all but one zero", {"median_gap"}),
    ("y large", {"fixed_median_gap"}),
    # The Gini is not defined for a total below 0.
    ("y negative", {"gini"}),
]
NO_STANDARD_ERROR = [
    # All the weight is in one PSU.
    ("w all but one zero, w zero outside a PSU", set(FORMULAS)),
    # No float holds the variance.
    ("x large, x small", {"contrast"}),
]


def _lines(table, how, name):
    return [line for line in table if how in line[0].split(", ") and name in line[1]]


def _compare(how, name):
    design = build("fay", SPOILT[how])
    for *_, message in _lines(REFUSED, how, name):
        with refused(message):
            STATISTICS[name][0](design)
        return
    result = STATISTICS[name][0](design)
    if _lines(NO_FORMULA, how, name):
        return
    frame, weights = SPOILT[how].cast(dict.fromkeys("wyx", pl.Float64)), design.weights().to_numpy().T
    full, *others = loop([name], frame, weights, [slice(None)])[name]
    se = np.hypot.reduce(np.sqrt(design.coefficients)[:, None] * (others - full))
    # Of a constant, the formulas give a spread that is all rounding.
    rounding = 1e-12 * (how in ("y constant", "equal rows"))
    tolerance = 1e-7 * (np.abs(full) + np.nan_to_num(se)) + rounding
    expected = {"estimate": full, "se": np.full_like(se, np.nan) if _lines(NO_STANDARD_ERROR, how, name) else se}
    for part, values in expected.items():
        actual = column(result, part)
        agrees = np.where(np.isfinite(values), np.abs(actual - values) <= tolerance, np.isnan(actual))
        assert agrees.all(), (part, actual, values)


@pytest.mark.parametrize("how", FINITE)
def test_estimates_and_errors_are_those_of_the_slow_formulas(how):
    for name in sample(FORMULAS, 2, how):
        with noting(name), allowing(), np.errstate(all="ignore"):
            _compare(how, name)
