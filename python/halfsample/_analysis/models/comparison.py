"""What the standard errors of a model would be if the weights, the clusters or both were ignored."""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._analysis.models.fitting import Fitted
from halfsample._base.errors import warn
from halfsample._base.types import Floats
from halfsample._data.rows.streaming import per_row, rowwise
from halfsample._inference.engine.run import estimate
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import weight_factors
from halfsample._inference.variance.method import VarianceMethod


def comparison(weighted: Fitted, method: VarianceMethod, covariance: Floats) -> pl.DataFrame:
    """Table 1 of Pannekoek and Israëls. `covariance` is that of the weighted fit's parameters under the design."""
    setup, sample = weighted.setup, _unweighted(weighted.sample)
    plain, (matrix, labels, _) = Fitted(sample, setup, weighted.firth), setup.reported()
    unweighted = estimate(sample, method, plain, plain.domain).covariance()
    for note in plain.notes:
        warn(f"Without weights: {note}")

    def errors(parameters: Floats) -> Floats:
        return np.sqrt(np.einsum("ij,jk,ik->i", matrix, parameters, matrix))

    n, size = plain.n, len(plain.parameters)
    dispersion = setup.likelihood.dispersion(plain.linear(), plain.weights)
    dispersion *= 1 if setup.likelihood.separable else n / max(n - size, 1)
    model, tables = errors(dispersion * np.linalg.inv(plain.information)), []
    for fit, design in ((plain, unweighted), (weighted, covariance)):
        simple, full = np.sqrt(fit.squares(matrix, 2) * n / max(n - 1, 1)), errors(design)
        columns = {"estimate": matrix @ fit.parameters, "se_model": model if fit is plain else model * np.nan}
        columns |= {"se_srs": simple, "ratio_srs": simple / model, "se_design": full, "ratio_design": full / model}
        table = labels.hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])
        tables.append(table.insert_column(0, pl.lit(fit is weighted).alias("weighted")))
    return pl.concat(tables)


def _unweighted(sample: Sample) -> Sample:
    """Weights of 1, which the replicates scale as they do the design weights."""
    main = sample.design_weight.cast(pl.Float64).to_numpy()
    ones = (sample.rows_with_weight() & (main != 0)).astype(np.float64)
    factors = tuple(_scaled(column, main, ones) for column in sample.replicates)
    return replace(sample, design_weight=per_row(pl.Series, ones), steps=(), history=(), replicates=factors)


@rowwise
def _scaled(replicate: pl.Series, main: Floats, ones: Floats) -> pl.Series:
    return pl.Series(weight_factors(replicate.cast(pl.Float64).to_numpy(), main) * ones)
