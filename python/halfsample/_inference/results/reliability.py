"""Whether proportions are fit to publish, by the standards of the US National Center for Health Statistics.

The rules are those of Parker and others (2017), on the 95% interval of Korn and Graubard.
"""

import numpy as np
import polars as pl

from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.results.intervals import Intervals

_LEAST_EFFECTIVE_N = 30
_LEAST_DF = 8
# An interval up to this width always passes.
_NARROW = 0.05
# An interval of this width or more never passes.
_TOO_WIDE = 0.3
# Any other interval passes if its width is at most this many times the proportion.
_MOST_RELATIVE_WIDTH = 1.3


def reliability(estimates: Estimates) -> list[pl.Series]:
    p, se, n = estimates.estimate, estimates.se, estimates.extras["n"]
    lower, upper = Intervals("korn_graubard", 0.95, proportions=True).limits(estimates)
    width = upper - lower
    at_an_end = (p <= 0) | (p >= 1)
    with np.errstate(all="ignore"):
        effective_n = np.where(at_an_end & ~np.isnan(se), n, np.minimum(n, p * (1 - p) / se**2))
        rse = np.where(p > 0, se / p, np.nan)
    # A number that is NaN fails these.
    is_precise = (effective_n >= _LEAST_EFFECTIVE_N) & (width < _TOO_WIDE)
    flags = {
        "suppress": ~is_precise | ((width > _NARROW) & (width > _MOST_RELATIVE_WIDTH * p)),
        "review": at_an_end | (estimates.df < _LEAST_DF),
        "suppress_complement": (width > _NARROW) & (width > _MOST_RELATIVE_WIDTH * (1 - p)),
    }
    columns = {"estimate": p, "se": se, "lower": lower, "upper": upper, "df": estimates.df}
    columns |= {"n": n.astype(np.int64), "effective_n": effective_n, "rse": rse}
    flag = pl.Series("flag", np.select(list(flags.values()), list(flags), "present"))
    return [*(pl.Series(name, values, nan_to_null=True) for name, values in columns.items()), flag]
