"""Says why a fit failed, and which coefficients are at fault.

`directions` has the last step of each failed search, as searches × parameters.
"""

import numpy as np

from halfsample._base.errors import listing
from halfsample._base.messages import Message, Text
from halfsample._base.types import Floats, Indices
from halfsample._data.rows.distribution import extent
from halfsample._inference.fitting.model_data import ModelData
from halfsample._inference.fitting.newton import FitOutcome

# If no predictor's coefficient moves the linear predictor by this much in a step, it is the intercept that grows.
_NO_MOVEMENT = 1e-3
# A coefficient is named as growing if it moves the linear predictor by this share of the most that any does.
_SHARE_OF_GREATEST = 0.1


def cause(data: ModelData, firth: bool, outcome: FitOutcome, directions: Floats, where: str) -> Text:
    """A sentence on a failure, with its remedy. `where` is "the full sample", or some replicates."""
    if outcome == FitOutcome.SINGULAR:
        names = _coefficient_names(data, np.unique(directions.argmax(axis=1)))
        return f"A coefficient cannot be estimated in {where}, as no weighted row tells it from the others: {names}."
    if outcome == FitOutcome.UNFINISHED or not data.likelihood.separable or firth:
        return f"The fit did not converge in {where}. Look for extreme values and empty categories, or drop terms."
    return Message(
        "The outcome is separated in {place}, so these coefficients are infinite: {names}. "
        "Merge categories, or set {firth=True}.",
        place=where,
        names=growing_coefficients(data, directions),
    )


def growing_coefficients(data: ModelData, directions: Floats) -> str:
    """The coefficients that separation drives to infinity, judged by how far their steps move the linear predictor."""
    matrix, _, columns = data.coefficient_map
    of_columns = extent(data.formula.matrix(data.variables))
    ranges = (of_columns.most - of_columns.least)[data.kept][columns]
    steps = np.abs(directions @ matrix.T)
    # The intercept's column has no range, so it counts only where nothing else moves.
    movements = steps * ranges
    movements = np.where(movements.max(axis=1, keepdims=True) > _NO_MOVEMENT, movements, steps)
    is_growing = movements > _SHARE_OF_GREATEST * movements.max(axis=1, keepdims=True)
    return _coefficient_names(data, np.flatnonzero(is_growing.any(axis=0)))


def _coefficient_names(data: ModelData, coefficients: Indices) -> str:
    """Each by its term, or in a multinomial model as "term for level"."""
    labels = data.coefficient_map.labels
    names = (" for ".join(map(str, reversed(labels.row(int(place))))) for place in coefficients)
    return listing(names, len(coefficients))
