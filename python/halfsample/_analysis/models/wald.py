"""Wald tests that k coefficients b are all 0: F = b′ V⁻¹ b / k, on k and the design's degrees of freedom."""

import math
from collections.abc import Mapping

import numpy as np
import polars as pl

from halfsample._analysis.models.estimation import DesignFit
from halfsample._base.errors import counted, warn
from halfsample._base.types import Mask
from halfsample._inference.imputation.pooling import PerImputation
from halfsample._inference.results.intervals import f_test_p

# A covariance matrix with a greater condition number is singular, as when k is more than the design's df.
_SINGULAR = 1e12


def wald_tests(fits: PerImputation[DesignFit], hypotheses: Mapping[str, Mask]) -> pl.DataFrame:
    """A row for each hypothesis, which has a name and marks some of the coefficients."""
    rows = []
    for name, chosen in hypotheses.items():
        k = int(chosen.sum())
        statistic, df2 = _wald(fits, chosen)
        if math.isnan(statistic):
            warn(f"The design has too few degrees of freedom to test the {counted(k, 'coefficient')} of {name}.")
        rows.append((name, statistic, float(k), df2, f_test_p(statistic, k, df2)))
    schema = {"term": str, "statistic": float, "df1": float, "df2": float, "p_value": float}
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _wald(fits: PerImputation[DesignFit], chosen: Mask) -> tuple[float, float]:
    """The statistic and its denominator df.

    Any invertible combination of the coefficients gives the same test. The one that is taken is orthonormal in the
    first imputation's parameters, so that badly scaled terms cost no accuracy.
    """
    first = fits.parts[0].fit.data.coefficient_map.matrix[chosen]
    basis, triangle = np.linalg.qr(first.T)
    values, covariances = [], []
    for design_fit in fits.parts:
        matrix = design_fit.fit.data.coefficient_map.matrix[chosen]
        combinations = basis.T + np.linalg.solve(triangle.T, matrix - first)
        values.append(combinations @ design_fit.fit.parameters)
        covariances.append(combinations @ design_fit.covariance @ combinations.T)
    covariance = fits.rules.within(np.array(covariances))
    df = float(min(design_fit.parameters.df[0] for design_fit in fits.parts))
    if not (np.isfinite(covariance).all() and np.linalg.cond(covariance) < _SINGULAR):
        return math.nan, df
    return fits.rules.wald(np.array(values), covariance, df)
