"""Whether proportions are fit to publish, by the standards of the US National Center for Health Statistics."""

import numpy as np
import polars as pl

from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.results.intervals import Intervals


def reliability(estimates: Estimates) -> list[pl.Series]:
    """The rules are those of Parker and others (2017), on the 95% Korn-Graubard interval."""
    p, se, n = estimates.estimate, estimates.se, estimates.extras["n"]
    lower, upper = Intervals("korn_graubard", 0.95, proportions=True).limits(estimates)
    width, edge = upper - lower, (p <= 0) | (p >= 1)
    with np.errstate(all="ignore"):
        effective = np.where(edge & ~np.isnan(se), n, np.minimum(n, p * (1 - p) / se**2))
        rse = np.where(p > 0, se / p, np.nan)
    wide = width > 0.05
    flags = {
        "suppress": ~(effective >= 30) | ~(width < 0.3) | (wide & (width > 1.3 * p)),
        "review": edge | (estimates.df < 8),
        "suppress_complement": wide & (width > 1.3 * (1 - p)),
    }
    columns = {"estimate": p, "se": se, "lower": lower, "upper": upper, "df": estimates.df}
    columns |= {"n": n.astype(np.int64), "effective_n": effective, "rse": rse}
    flag = pl.Series("flag", np.select(list(flags.values()), list(flags), "present"))
    return [*(pl.Series(name, values, nan_to_null=True) for name, values in columns.items()), flag]
