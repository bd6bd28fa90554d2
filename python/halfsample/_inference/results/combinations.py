"""The estimates and errors of linear and non-linear functions of other estimates."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import Floats, Indices
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.totals.expression import Expression
from halfsample._inference.variance.spread import MatrixSpread, Spread

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A standard error below this share of its terms' own is what rounding leaves when those cancel.
_CANCELLED = 1e-10


def linear_combinations(estimates: Estimates, coefficients: "csr_array", spread: Spread | None = None) -> Estimates:
    """C θ, with the covariance C V C′ unless a `spread` is given. `coefficients` is C, as combinations × estimates."""
    spread = spread or _combined_spread(estimates.spread, coefficients)
    membership = estimates.membership.of_combinations(coefficients)
    variances, missing_replicates = spread.variances()
    # A test against an error that is only rounding would mean nothing.
    variances[np.sqrt(variances) < _CANCELLED * (abs(coefficients) @ estimates.se)] = 0
    has_unknown_term = np.isnan(coefficients @ estimates.se)
    return Estimates(
        estimate=coefficients @ estimates.estimate,
        se=np.where(has_unknown_term, np.nan, np.sqrt(variances)),
        df=membership.df(),
        missing_replicates=missing_replicates,
        spread=spread,
        membership=membership,
        cautions={
            "One of the estimates has no standard error, so the contrast has none": has_unknown_term,
            "No replicate is left to give a standard error": np.isnan(variances) & ~has_unknown_term,
        },
    )


def _combined_spread(spread: Spread, coefficients: "csr_array") -> Spread:
    by_estimate = coefficients.tocsc()
    combined = np.zeros((0, 0))
    for places, differences in spread.blocks():
        if not len(combined):
            check_size(
                "The contrasts' replicates", coefficients.shape[0], differences.shape[1], FEWER_DOMAINS, copies=3
            )
            combined = np.zeros((coefficients.shape[0], differences.shape[1]))
        with np.errstate(invalid="ignore"):
            combined += by_estimate[:, places] @ differences
    return MatrixSpread(spread.formula, combined, spread.is_approximate)


def nonlinear_combinations(estimates: Estimates, function: Expression, arguments: Indices) -> Estimates:
    """A function of some estimates, worked out again in each replicate, or else with errors by the delta method.

    `arguments` has the places of the estimates that the function takes, with a row for each of its results.
    """
    points = estimates.estimate[arguments]
    values = function(points)
    gradients = function.gradient(points, np.fmax(np.abs(points), estimates.se[arguments]))
    spread = None
    if estimates.spread.formula.replicate_count and not estimates.spread.is_approximate:
        # Results × replicates × arguments.
        replicates = (points[..., None] + estimates.spread.differences()[arguments]).transpose(0, 2, 1)
        with np.errstate(invalid="ignore"):
            differences = np.where(np.isfinite(replicates).all(axis=2), function(replicates) - values[:, None], np.nan)
        spread = MatrixSpread(estimates.spread.formula, differences)
        # The gradients now serve only to tell an error from rounding.
        gradients = np.where(np.isfinite(gradients), gradients, 0)
    linearized = linear_combinations(estimates, coefficient_matrix(arguments, gradients, len(estimates.se)), spread)
    exists = np.isfinite(values)
    cautions = {text: which & exists for text, which in linearized.cautions.items()}
    cautions["The expression has no finite value"] = ~exists
    return replace(
        linearized,
        estimate=np.where(exists, values, np.nan),
        se=np.where(exists, linearized.se, np.nan),
        cautions=cautions,
    )


def coefficient_matrix(places: Indices, values: Floats, estimate_count: int) -> "csr_array":
    """Combinations × estimates, from the places of each combination's terms and their coefficients, zeros included."""
    from scipy.sparse import csr_array

    row_starts = np.arange(0, places.size + 1, places.shape[1])
    entries = np.broadcast_to(values, places.shape).flatten()
    return csr_array((entries, places.ravel(), row_starts), shape=(len(places), estimate_count))
