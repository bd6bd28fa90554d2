"""What the standard errors of a model would be if the weights, the clusters or both were ignored.

This is Table 1 of Pannekoek and Israëls, "Effecten van het steekproefontwerp op (regressie-)analyses" (Kwantitatieve
Methoden). With J the information, uᵢ a row's score and φ the dispersion:

    se_model:   from φ J⁻¹, which trusts the model, and is given only without weights;
    se_srs:     from n / (n − 1) J⁻¹ (Σ wᵢ² uᵢ uᵢ′) J⁻¹, which is robust but takes the rows as independent;
    se_design:  from the design's own variance method.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._analysis.models.estimation import DesignFit
from halfsample._base.errors import Note, announce
from halfsample._base.messages import Message
from halfsample._base.types import Floats
from halfsample._data.batches.streaming import per_row, rowwise
from halfsample._inference.fitting.fit import Fit
from halfsample._inference.imputation.pooling import PerImputation
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import weight_factors


def comparison(weighted: PerImputation[DesignFit]) -> pl.DataFrame:
    """The rows without weights, and then those with them. Each kind of error is pooled over the imputations."""
    unweighted = weighted.map(_without_weights)
    se_model = _pooled_errors(unweighted, unweighted.map(_model_errors))
    labels = weighted.parts[0].fit.data.coefficient_map.labels
    tables = []
    for is_weighted, fits in ((False, unweighted), (True, weighted)):
        se_srs = _pooled_errors(fits, fits.map(_srs_errors))
        se_design = _pooled_errors(fits, fits.map(_design_errors))
        columns = {
            "estimate": np.mean(fits.map(_coefficients).parts, axis=0),
            "se_model": np.full(len(se_model), np.nan) if is_weighted else se_model,
            "se_srs": se_srs,
            "ratio_srs": se_srs / se_model,
            "se_design": se_design,
            "ratio_design": se_design / se_model,
        }
        table = labels.hstack([pl.Series(name, values, nan_to_null=True) for name, values in columns.items()])
        tables.append(table.insert_column(0, pl.lit(is_weighted).alias("weighted")))
    return pl.concat(tables)


def _pooled_errors(fits: PerImputation[DesignFit], errors: PerImputation[Floats]) -> Floats:
    return fits.rules.standard_errors(np.array(fits.map(_coefficients).parts), np.array(errors.parts))


def _coefficients(design_fit: DesignFit) -> Floats:
    return design_fit.fit.data.coefficient_map.matrix @ design_fit.fit.parameters


def _errors_from(fit: Fit, covariance_of_parameters: Floats) -> Floats:
    matrix = fit.data.coefficient_map.matrix
    return np.sqrt(np.einsum("ij,jk,ik->i", matrix, covariance_of_parameters, matrix))


def _model_errors(design_fit: DesignFit) -> Floats:
    fit, likelihood = design_fit.fit, design_fit.fit.data.likelihood
    dispersion = likelihood.dispersion(fit.linear_predictors(), fit.weights)
    if not likelihood.separable:
        dispersion *= fit.n / max(fit.n - len(fit.parameters), 1)
    return _errors_from(fit, dispersion * np.linalg.inv(fit.information))


def _srs_errors(design_fit: DesignFit) -> Floats:
    fit = design_fit.fit
    squares = fit.squared_influence(fit.data.coefficient_map.matrix, weight_power=2)
    return np.sqrt(squares * fit.n / max(fit.n - 1, 1))


def _design_errors(design_fit: DesignFit) -> Floats:
    return _errors_from(design_fit.fit, design_fit.covariance)


def _without_weights(weighted: DesignFit) -> DesignFit:
    sample = _with_weights_of_one(weighted.sample)
    unweighted = DesignFit(sample, weighted.method, Fit(weighted.fit.data, sample.weight, weighted.fit.firth))
    announce(Note(Message("Without weights: {note}", note=text), topic) for text, topic in unweighted.notes)
    return unweighted


def _with_weights_of_one(sample: Sample) -> Sample:
    """Supplied replicates keep the factors that they have on the design weights."""
    main = sample.design_weight.cast(pl.Float64).to_numpy()
    ones = (sample.rows_with_weight() & (main != 0)).astype(np.float64)
    factors = tuple(_replicate_factors(replicate, main, ones) for replicate in sample.replicates)
    return replace(sample, design_weight=per_row(pl.Series, ones), steps=(), history=(), replicates=factors)


@rowwise
def _replicate_factors(replicate: pl.Series, main: Floats, ones: Floats) -> pl.Series:
    return pl.Series(weight_factors(replicate.cast(pl.Float64).to_numpy(), main) * ones)
