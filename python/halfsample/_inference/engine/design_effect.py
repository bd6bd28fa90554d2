"""Design effects: deff = V / V_srs (Kish 1965).

V_srs = S² / (n − 1) is the variance that a simple random sample of n rows would have, with S² the weighted variance
between the rows. Drawn without replacement, it has the factor 1 − n / Σw as well.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._base.types import Deff, Floats
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.totals.smooth import Tabulated


@np.errstate(all="ignore")
def srs_variances(tabulated: Tabulated, weight: pl.Series, values: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Each estimate's V_srs with replacement, and the sum of its weights. `values` are domains × estimates."""
    element_variances, weight_sums = tabulated.statistic.element_variances(weight, tabulated.totals, values)
    variances = np.where(n > 1, element_variances.ravel() / (n - 1), np.nan)
    return variances, np.broadcast_to(weight_sums, values.shape).ravel()


@np.errstate(all="ignore")
def with_deff(
    estimates: Estimates, tabulated: Tabulated, weight: pl.Series, values: Floats, variances: Floats, deff: Deff
) -> Estimates:
    """The estimates with the column `deff`. `variances` are the design's."""
    n = estimates.extras["n"]
    under_srs, weight_sums = srs_variances(tabulated, weight, values, n)
    if deff == "without_replacement":
        fractions = n / weight_sums
        under_srs *= 1 - fractions
        caution = "The weights add up to no more than n, so there is no deff without replacement"
        estimates = estimates.with_cautions({caution: fractions >= 1})
    return replace(
        estimates, extras=estimates.extras | {"deff": np.where(under_srs > 0, variances / under_srs, np.nan)}
    )
