"""Scenarios: what a model's fitted value would be in each of its rows, if one predictor had other values."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.checks import is_several
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import check_size
from halfsample._base.series import as_label
from halfsample._base.types import Floats
from halfsample._data.batches.streaming import empty_batch, per_row, reduce_batches
from halfsample._data.rows.distribution import extent, largest, standard_deviation
from halfsample._inference.fitting.formula_inputs import as_decimals
from halfsample._inference.fitting.model_data import ModelData
from halfsample._inference.totals.derivatives import derivative

# Without at=, a numeric predictor has margins only if it has at most this many values.
_MOST_VALUES = 20
# The step by which the formula's terms are differentiated, as a share of the predictor's scale.
_TERM_STEP = 1e-4
# That scale is the row's own value, but at most the predictor's standard deviation, and at least this share of it.
_LEAST_SCALE = 1e-9
# A predictor that hardly varies takes this share of its size as its standard deviation.
_LEAST_DEVIATION = 1e-6
# The step by which the fitted value is differentiated moves no well-scaled predictor by more than this.
_FITTED_STEP = 1e-4
# A second difference of the well-scaled predictors above this is a jump. That of a smooth term is near _TERM_STEP².
_JUMP = 0.01
# Signs that a term jumps somewhere, though perhaps not at any row: comparisons, rounding and categories.
_JUMPING_TERM = r"[<>]|[=!]=|//|\bC\(|floor|ceil|round|digitize|isin|between|trunc"

# From predictors z to fitted values, as rows × levels × sets of parameters.
FittedAt = Callable[[Floats], Floats]


class Scenario(ABC):
    @abstractmethod
    def values(self, fitted_at: FittedAt) -> Floats: ...


@dataclass(frozen=True)
class AtValue(Scenario):
    """The fitted value at the predictors z."""

    z: Floats

    def values(self, fitted_at: FittedAt) -> Floats:
        return fitted_at(self.z)


@dataclass(frozen=True)
class Change(Scenario):
    """The fitted value at the predictors z, less that at the reference level."""

    z: Floats
    reference_z: Floats

    def values(self, fitted_at: FittedAt) -> Floats:
        return fitted_at(self.z) - fitted_at(self.reference_z)


@dataclass(frozen=True)
class Slope(Scenario):
    """The derivative of the fitted value by a variable, from that of the predictors z by it."""

    z: Floats
    z_slopes: Floats
    step: float

    def values(self, fitted_at: FittedAt) -> Floats:
        def moved_by(distances: list[Floats]) -> list[Floats]:
            return [fitted_at(self.z + distance * self.z_slopes) for distance in distances]

        return derivative(moved_by, np.zeros(()), self.step)


def values_for_margins(by_imputation: Sequence[ModelData], name: str, at: Sequence[Any] | None) -> pl.Series:
    """The values to give a predictor: those of `at`, or else all that it has in any imputation."""
    formula = by_imputation[0].formula
    name = formula.predictor_named(name)
    if at is not None:
        is_list = isinstance(at, Collection) and is_several(at) and all(isinstance(value, Hashable) for value in at)
        if not (is_list and 0 < len(at) == len(set(at))):
            raise HalfsampleError("at must be a list of values, each once.")
        return pl.Series(name, list(map(as_label, at)), strict=False)
    if name in formula.levels:
        return formula.levels[name].alias(name)
    columns = [per_row(itemgetter(name), data.variables) for data in by_imputation]
    values = _first_distinct(*(reduce_batches(_first_distinct, _first_distinct, column) for column in columns))
    if len(values) > _MOST_VALUES:
        raise HalfsampleError(f"{name!r} has over {_MOST_VALUES} values. Choose some with at=.")
    return values


def _first_distinct(*columns: pl.Series) -> pl.Series:
    """The distinct values of some columns in order, up to one more than `_MOST_VALUES`."""
    together = pl.concat([column.to_frame() for column in columns], how="vertical_relaxed").to_series()
    return together.unique().sort().head(_MOST_VALUES + 1)


def at_each_value(data: ModelData, values: pl.Series) -> list[Scenario]:
    """`values` has the name of the predictor."""
    check_size("The margins", empty_batch(data.z).size, 2 * len(values), "Ask for fewer at a time.")
    return [AtValue(_with_constant(data, values, place)) for place in range(len(values))]


def effects_of(data: ModelData, name: str) -> list[tuple[str, Scenario]]:
    """A predictor's effects, each with its label: a slope, or the change from the reference level to each other level.

    A predictor of 0 and 1 has the one change between those.
    """
    if name in data.formula.levels:
        levels = as_decimals(data.formula.levels[name])
    else:
        x = per_row(itemgetter(name), data.variables).cast(pl.Float64).to_numpy()
        if ((x != 0) & (x != 1)).sum():
            return [("slope", _slope(data, name, x))]
        levels = pl.Series(name, [0, 1])
    check_size("The effects", empty_batch(data.z).size, 2 * len(levels), "Use margins() with at=.")
    reference_z = _with_constant(data, levels, 0)
    return [
        (f"{levels[place]} - {levels[0]}", Change(_with_constant(data, levels, place), reference_z))
        for place in range(1, len(levels))
    ]


def _with_constant(data: ModelData, values: pl.Series, place: int) -> Floats:
    """The predictors when every row has one of `values`."""
    return _with_values(data, values.name, per_row(values.new_from_index, place, per_row(len, data.rows)))


def _with_values(data: ModelData, name: str, values: pl.Series | Floats) -> Floats:
    """The predictors when one variable has other values."""
    if name in data.offset_names:
        raise HalfsampleError(f"{name!r} is in the offset too, which margins hold fixed. Use predict().")
    return data.predictors_of(per_row(pl.DataFrame.with_columns, data.variables, per_row(pl.Series, name, values)))


def _slope(data: ModelData, name: str, x: Floats) -> Slope:
    """Each row has a step that suits its own value, so that a term such as log(x) is not taken beyond its domain."""
    deviation = max(standard_deviation(x), _LEAST_DEVIATION * float(extent(np.abs(x)).most)) or 1.0
    steps = _TERM_STEP * np.where(x == 0, deviation, per_row(np.clip, np.abs(x), _LEAST_SCALE * deviation, deviation))
    either_side = list[Floats]()

    def predictors_at(points: list[Floats]) -> list[Floats]:
        either_side.extend(_with_values(data, name, per_row(np.ravel, point)) for point in points)
        return either_side

    z_slopes = derivative(predictors_at, per_row(np.expand_dims, x, 1), per_row(np.expand_dims, steps, 1))
    second_differences = either_side[0] + either_side[1] - 2 * data.z
    greatest_second_difference, steepest = reduce_batches(largest, _greatest_sizes, second_differences, z_slopes)
    if greatest_second_difference > _JUMP or re.search(_JUMPING_TERM, " ".join(data.formula.factors_of(name))):
        raise HalfsampleError(f"The fitted value jumps with {name!r}, so it has no slope. Use margins() with at=.")
    # A linear model's fitted value is linear in z, so there a long step has no error, and less rounding.
    return Slope(data.z, z_slopes, deviation if data.likelihood.is_least_squares else _FITTED_STEP / (steepest or 1))


def _greatest_sizes(*arrays: Floats) -> Floats:
    return np.array([np.abs(values).max(initial=0) for values in arrays])
