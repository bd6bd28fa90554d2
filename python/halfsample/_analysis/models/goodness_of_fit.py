"""R² and the AIC. Both use weights that are scaled to add up to n."""

import math

import numpy as np

from halfsample._analysis.models.estimation import DesignFit
from halfsample._inference.fitting.fit import Fit


def r_squared(design_fit: DesignFit) -> float:
    fit, likelihood = design_fit.fit, design_fit.fit.data.likelihood
    null_fit = Fit(fit.data.without_predictors(), design_fit.sample.weight)
    weights = fit.weights * fit.n / fit.total_weight
    with np.errstate(all="ignore"):
        of_model = likelihood.log_likelihood(fit.linear_predictors(), weights)
        of_null_model = likelihood.log_likelihood(null_fit.linear_predictors(), weights)
    return likelihood.r_squared(of_model, of_null_model, weights, fit.n)


def aic(design_fit: DesignFit) -> float:
    """−2ℓ + 2 tr(V₀⁻¹ V), where V and V₀ are the slopes' covariances by design and by model (Lumley and Scott 2015)."""
    fit, likelihood = design_fit.fit, design_fit.fit.data.likelihood
    weight_scale = fit.n / fit.total_weight
    linear = fit.linear_predictors()
    log_likelihood = likelihood.log_likelihood(linear, weight_scale * fit.weights)
    dispersion = likelihood.dispersion(linear, fit.weights)
    if not likelihood.separable:
        # With the dispersion estimated, the log-likelihood goes by the logarithm of the deviance.
        deviance = 2 * (likelihood.saturated_log_likelihood(weight_scale * fit.weights) - log_likelihood)
        log_likelihood = -fit.n / 2 * math.log(deviance / fit.n) if deviance > 0 else math.nan
    # The trace is the same in any basis of the slopes, and an orthonormal one costs no accuracy.
    slopes = fit.data.coefficient_map.matrix[fit.data.coefficient_terms() != "1"]
    basis, _ = np.linalg.qr(slopes.T)
    by_model = basis.T @ np.linalg.inv(weight_scale * fit.information) @ basis
    by_design = basis.T @ design_fit.covariance @ basis
    effective_parameters = float(np.trace(np.linalg.solve(by_model, by_design)))
    return -2 * log_likelihood + 2 * effective_parameters / dispersion if dispersion else math.nan
