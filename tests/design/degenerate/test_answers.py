"""Where odd data gets an answer, it is the right one."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import halfsample as hs
from analysis.statistics.plain import STATISTICS, allowing, loop
from design.degenerate.calls import PUBLIC, Scene
from design.degenerate.frames import LAYOUTS, SOUND, SPOILT
from design.degenerate.judge import Trial, numbers_of, sample
from samples import build, column

LABELS = ("kind", "old", "stratum", "psu")
GAPPY = SOUND.with_columns(pl.when(pl.col("id") % 11 > 0).then("y"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", ["taylor", "fay"])
def test_chunks_and_slices_change_nothing(layout, method):
    trials = [Trial(Scene(frame, method)) for frame in (GAPPY, LAYOUTS[layout](GAPPY))]
    for name in sample([name for name in PUBLIC if not name.startswith("planning")], 8, layout + method):
        for expected, actual in zip(*(map(numbers_of, trial.run(name)) for trial in trials), strict=True):
            if isinstance(expected, pl.DataFrame):
                assert_frame_equal(actual, expected, rel_tol=1e-9, abs_tol=1e-12)
            elif expected is not None:
                np.testing.assert_allclose(actual, expected, rtol=1e-9, err_msg=name)
    for trial in trials:
        trial.finish()


def _plain(frame):
    """Whether the slow formulas take it. They know of no missing values, and lose the digits of large integers."""
    columns = [frame.get_column(name, default=pl.Series()) for name in "wyx"]
    return all(
        one.dtype.is_numeric() and one.dtype != pl.UInt64 and np.isfinite(one.cast(pl.Float64).to_numpy()).all()
        for one in columns
    )


FINITE = [how for how, frame in SPOILT.items() if how.split()[0] not in LABELS and _plain(frame)]
# The user's own function sees the data as it is, and the formulas of tables expect every level.
FORMULAS = sorted(set(STATISTICS) - {"of_weights", "cells", "row_shares", "column_shares"})


def _compared(how, name):
    """Whether there were numbers to compare. Those that the package leaves out are not."""
    try:
        result = STATISTICS[name][0](design := build("fay", SPOILT[how]))
        frame, weights = SPOILT[how].cast(dict.fromkeys("wyx", pl.Float64)), design.weights().to_numpy().T
        full, *others = loop([name], frame, weights, [slice(None)])[name]
    except (hs.HalfsampleError, np.linalg.LinAlgError, ValueError):
        return False
    se = np.hypot.reduce(np.sqrt(design.coefficients)[:, None] * (others - full))
    # Of a constant, the formulas give a spread that is all rounding.
    rounding = 1e-12 * (how in ("y constant", "equal rows"))
    for found, expected in ((column(result, "estimate"), full), (column(result, "se"), se)):
        wrong = np.abs(found - expected) > 1e-7 * (np.abs(full) + se) + rounding
        assert not wrong.any(), (how, name, found, expected)
    return not np.isnan(column(result, "se") + se).all()


def test_estimates_and_errors_are_those_of_the_slow_formulas():
    cases = [(how, name) for how in FINITE for name in sample(FORMULAS, 2, how)]
    with allowing(), np.errstate(all="ignore"):
        assert sum(_compared(*case) for case in cases) > len(cases) / 2
