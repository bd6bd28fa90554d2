"""What a model predicts for new rows, by the delta method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._analysis.models.data import offsets
from halfsample._analysis.models.fitting import Fitted
from halfsample._base.types import Floats
from halfsample._data.rows.columns import select
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.fitting.cox import Cox
from halfsample._inference.fitting.likelihoods import Likelihood
from halfsample._inference.variance.method import Mapped, Scaled


def predicted(fitted: Fitted, parameters: Estimates, frame: pl.DataFrame) -> Estimates:
    """The linear predictors or, for a response of levels, their probabilities."""
    setup, point = fitted.setup, fitted.parameters
    likelihood, levels = setup.likelihood, setup.likelihood.levels
    z, variable = setup.predictors(frame), setup.offset_variable
    offset = np.zeros(len(z)) if variable is None else offsets(select(frame, variable, "offset"))
    if isinstance(likelihood, Cox):
        # Hazards are relative to that of predictors of 0.
        z = z - setup.transform[0]

    def values(at: Floats) -> Floats:
        linear = likelihood.linear(z, offset, at)
        return (linear if levels is None else likelihood.fitted(linear)).reshape(-1, at.shape[1])

    if levels is None:
        slopes = z[:, int(likelihood.absorbs_intercept) :]
    else:
        steps = 1e-5 / fitted.scales
        slopes = (values(point[:, None] + np.diag(steps)) - values(point[:, None] - np.diag(steps))) / (2 * steps)
    se = np.sqrt(np.maximum(np.einsum("ij,ij->i", slopes @ parameters.covariance(), slopes), 0))
    first, cover = np.zeros(len(se), np.intp), parameters.cover
    spread = Mapped(parameters.spread, slopes)
    return Estimates(values(point[:, None])[:, 0], se, parameters.df[first], first, spread, lambda: cover()[first])


def inverse_link(likelihood: Likelihood) -> Callable[[Floats], Floats]:
    return np.exp if isinstance(likelihood, Cox) else likelihood.fitted


def on_response_scale(likelihood: Likelihood, linear: Estimates) -> Estimates:
    inverse, step = inverse_link(likelihood), 1e-6 * likelihood.unit
    above, below = linear.estimate + step, linear.estimate - step
    slopes = (inverse(above) - inverse(below)) / (above - below)
    se, spread = np.abs(slopes) * linear.se, Scaled(linear.spread, slopes)
    return replace(linear, estimate=inverse(linear.estimate), se=se, spread=spread)
