"""What a model predicts for new rows, with errors by the delta method."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import polars as pl

from halfsample._analysis.models.estimation import DesignFit
from halfsample._base.errors import HalfsampleError, argument_error
from halfsample._base.limits import check_size
from halfsample._base.series import is_series
from halfsample._base.types import Floats
from halfsample._data.rows.columns import select
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.fitting.likelihoods import Likelihood
from halfsample._inference.fitting.model_data import checked_offset
from halfsample._inference.imputation.pooling import PerImputation
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.totals.derivatives import derivative, jacobian
from halfsample._inference.variance.spread import JacobianSpread, ScaledSpread

Scale = Literal["response", "link"]

# The steps of the numerical derivatives, in units of the linear predictor: by the parameters, and by that predictor.
_PARAMETER_STEP = 1e-5
_LINK_STEP = 1e-6


def predictions(
    fits: PerImputation[DesignFit], frame: pl.DataFrame, scale: Scale, intervals: Intervals
) -> LabelledEstimates:
    """The limits are found on the scale of the link, or of the logit, so that they stay within the response's range."""
    first = fits.parts[0].fit
    likelihood, levels = first.data.likelihood, first.data.likelihood.levels
    if frame.is_empty() or (scale == "link" and levels is not None):
        raise HalfsampleError("predict() needs rows, and for a model of levels gives only their probabilities.")
    labels = pl.DataFrame({"row": np.arange(frame.height)})
    count = frame.height if levels is None else frame.height * len(levels)
    check_size("The predictions", count, 4 * len(first.parameters), "Use fewer rows.")
    estimates = fits.rules.pool([_predicted(design_fit, frame) for design_fit in fits.parts])
    with np.errstate(all="ignore"):
        if levels is not None:
            estimates = replace(estimates, limits=np.array(replace(intervals, kind="logit").limits(estimates)))
        elif scale == "response":
            limits = np.sort(likelihood.inverse_link(np.array(intervals.limits(estimates))), axis=0)
            estimates = replace(estimates.derive(partial(_on_response_scale, likelihood)), limits=limits)
    caption = [f"Predictions on the {scale} scale"]
    return LabelledEstimates(with_levels(labels, likelihood), estimates, caption, conditions=fits.condition_lines())


def with_levels(labels: pl.DataFrame, likelihood: Likelihood) -> pl.DataFrame:
    """Each row of labels once for every level of a categorical response."""
    if likelihood.levels is None:
        return labels
    return labels.join(likelihood.levels.to_frame("level"), how="cross", maintain_order="left_right")


def _predicted(design_fit: DesignFit, frame: pl.DataFrame) -> Estimates:
    """The linear predictors or, for a categorical response, the probabilities of its levels."""
    fit, data, likelihood = design_fit.fit, design_fit.fit.data, design_fit.fit.data.likelihood
    z = likelihood.for_prediction(data.predictors_of(frame), data.transform)
    if data.offset_variable is None:
        offset = np.zeros(len(z))
    elif is_series(data.offset_variable):
        raise argument_error("offset", "a Series has no values for new rows. Fit with a column or an expression.")
    else:
        offset = checked_offset(select(frame, data.offset_variable, "offset"))

    def predictions_at(points: Floats) -> Floats:
        """The last axis has a point's parameters, and then its predictions."""
        sets = points.reshape(-1, len(fit.parameters)).T
        linear = likelihood.linear(z, offset, sets)
        values = linear if likelihood.levels is None else likelihood.fitted(linear)
        return values.reshape(-1, sets.shape[1]).T.reshape(*points.shape[:-1], -1)

    if likelihood.levels is None:
        slopes = likelihood.with_parameters(z)
    else:
        slopes = jacobian(predictions_at, fit.parameters, _PARAMETER_STEP / fit.scales).T
    variances = np.einsum("ij,ij->i", slopes @ design_fit.covariance, slopes)
    # All the parameters rest on the same rows, so every prediction has the PSUs and the df of the first.
    first_parameter = np.zeros(len(variances), np.intp)
    return Estimates(
        estimate=predictions_at(fit.parameters),
        se=np.sqrt(np.maximum(variances, 0)),
        df=design_fit.parameters.df[first_parameter],
        missing_replicates=np.zeros(len(variances), np.intp),
        spread=JacobianSpread(design_fit.parameters.spread, slopes),
        membership=design_fit.parameters.membership.take(first_parameter),
    )


def _on_response_scale(likelihood: Likelihood, linear: Estimates) -> Estimates:
    step = _LINK_STEP * likelihood.unit
    slopes = derivative(lambda points: likelihood.inverse_link(np.array(points)), linear.estimate, step)
    return replace(
        linear,
        estimate=likelihood.inverse_link(linear.estimate),
        se=np.abs(slopes) * linear.se,
        spread=ScaledSpread(linear.spread, slopes),
    )
