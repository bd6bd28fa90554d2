"""Predictive margins and average marginal effects: means over the sample of fitted values at other predictors."""

import re
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.models.fitting import Fitted
from halfsample._base.checks import is_several
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import check_size
from halfsample._base.progress import Progress
from halfsample._base.types import Codes, Floats, Mask, OnProgress
from halfsample._data.rows.distribution import extent, largest, standard_deviation
from halfsample._data.rows.streaming import empty_batch, per_row, reduce_batches, rowwise, stream_of, sum_batches
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.fitting.likelihoods import Likelihood
from halfsample._inference.totals.ratios import Totals
from halfsample._inference.totals.table import blocks
from halfsample._inference.variance.method import Spread

# A sum of fitted values: each term's factor, and its predictors.
Scenario = Sequence[tuple[float, Floats]]
_MOST_VALUES = 20


@dataclass(frozen=True)
class _Values:
    """The fitted values of some rows in each scenario."""

    likelihood: Likelihood
    offset: Floats
    scenarios: Sequence[Scenario]

    def at(self, parameters: Floats) -> Floats:
        """Rows × estimates × sets."""
        likelihood = self.likelihood
        with np.errstate(all="ignore"):
            sums = [
                np.sum([by * likelihood.fitted(likelihood.linear(z, self.offset, parameters)) for by, z in terms], 0)
                for terms in self.scenarios
            ]
        return np.concatenate(sums, axis=1)

    def totals(self, weights: Floats, points: list[Floats]) -> Floats:
        """Points × estimates × sets."""
        return np.array([np.tensordot(weights, self.at(point), 1) for point in points])

    def replicated(
        self, weights: _core.Weights, used: Mask, rows: Codes, refits: Floats, report: OnProgress | None
    ) -> tuple[Floats, Floats]:
        """Each replicate's totals at its own parameters, and its weight."""
        size, count = self.at(refits[:, :1]).shape[1], refits.shape[1]
        totals, sums = np.empty((size, count)), np.empty(count)
        for block in blocks(count, max(len(rows) * size // 4, len(used))):
            if report:
                report(block.start / count)
            own = weights.matrix((0, len(used)), (block.start, block.stop), None)[:, rows]
            with np.errstate(all="ignore"):
                totals[:, block], sums[block] = np.einsum("ri,ier->er", own, self.at(refits[:, block])), own.sum(axis=1)
        return totals, sums

    def residuals(self, parameters: Floats, means: Floats) -> Floats:
        return self.at(parameters[:, None])[..., 0] - means


class Averaged(RowStatistic):
    """Its variance has that of the other predictors too, as in Graubard and Korn (1999)."""

    def __init__(self, fitted: Fitted, scenarios: Sequence[Scenario]) -> None:
        self.fitted, self.values = fitted, _Values(fitted.setup.likelihood, fitted.setup.offset, scenarios)
        self.estimates = self._means([fitted.parameters[:, None]])[..., 0]
        self.counter = fitted.counting(self.estimates.size)

    def _means(self, points: list[Floats]) -> Floats:
        return sum_batches(_Values.totals, self.values, self.fitted.weights / self.fitted.total, points)

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        setup, report = self.fitted.setup, None if stream_of(weights) else progress
        totals, sums = sum_batches(
            _Values.replicated, self.values, weights, setup.used, setup.rows, self.fitted.refits, report
        )
        with np.errstate(all="ignore"):
            return (totals / sums)[None]

    def linearized(self, spread_of: SpreadOf) -> Spread:
        fitted, steps = self.fitted, 1e-3 / self.fitted.scales
        means = self._means([fitted.parameters[:, None] + np.outer(step, [1, -1, 2, -2]) for step in np.diag(steps)])
        slopes = means @ [8, -8, -1, 1] / (12 * steps[:, None])
        own = per_row(_Values.residuals, self.values, fitted.parameters, self.estimates) / fitted.total
        return spread_of(Totals(fitted.in_the_data(own + per_row(np.matmul, fitted.influence, slopes)), fitted.domain))


def levels(fits: Sequence[Fitted], name: str, at: Sequence[Any] | None) -> pl.Series:
    """The values to set a predictor to, in the fits of all the imputations."""
    formula = fits[0].setup.formula
    categorical = formula.is_categorical(name)
    if at is not None:
        plain = isinstance(at, Collection) and is_several(at) and all(isinstance(one, Hashable) for one in at)
        if not (plain and 0 < len(at) == len(set(at))):
            raise HalfsampleError("at must be a list of values, each once.")
        return pl.Series(name, list(at), strict=False)
    if categorical:
        return formula.levels[name].alias(name)
    found = [reduce_batches(_few, _few, per_row(itemgetter(name), fitted.setup.frame)) for fitted in fits]
    if len(values := _few(*found)) > _MOST_VALUES:
        raise HalfsampleError(f"{name!r} has over {_MOST_VALUES} values. Choose some with at=.")
    return values


def _few(*columns: pl.Series) -> pl.Series:
    """Their distinct values in order, up to one too many."""
    together = pl.concat([column.to_frame() for column in columns], how="vertical_relaxed").to_series()
    return together.unique().sort().head(_MOST_VALUES + 1)


def fixed(fitted: Fitted, values: pl.Series, place: int) -> Floats:
    """The predictors with every row given one of `values`."""
    return _changed(fitted, values.name, per_row(values.new_from_index, place, per_row(len, fitted.setup.rows)))


def _changed(fitted: Fitted, name: str, values: pl.Series | Floats) -> Floats:
    setup, offset = fitted.setup, fitted.setup.offset_variable
    if offset is not None and name in ([offset] if isinstance(offset, str) else offset.meta.root_names()):
        raise HalfsampleError(f"{name!r} is in the offset too, which margins hold fixed. Use predict().")
    return setup.predictors(per_row(pl.DataFrame.with_columns, setup.frame, per_row(pl.Series, name, values)))


def effects(fitted: Fitted, name: str) -> list[tuple[str, Scenario]]:
    """A difference from the reference for each level of a categorical predictor or one of 0 and 1, or else a slope."""
    formula = fitted.setup.formula
    if formula.is_categorical(name):
        values = formula.levels[name]
    else:
        x = per_row(itemgetter(name), fitted.setup.frame).cast(pl.Float64).to_numpy()
        if ((x != 0) & (x != 1)).sum():
            return [("slope", _slope(fitted, name, x))]
        values = pl.Series(name, [0, 1])
    check_size("The effects", empty_batch(fitted.setup.z).size, 2 * len(values), "Use margins() with at=.")
    first = fixed(fitted, values, 0)
    return [(f"{values[k]} - {values[0]}", [(1, fixed(fitted, values, k)), (-1, first)]) for k in range(1, len(values))]


def _slope(fitted: Fitted, name: str, x: Floats) -> Scenario:
    """First the slope of the predictors, by a step that suits each row, and then that of the fitted value along it."""
    setup, spread = fitted.setup, max(standard_deviation(x), 1e-6 * float(extent(np.abs(x)).most)) or 1.0
    steps = 1e-4 * np.where(x == 0, spread, per_row(np.clip, np.abs(x), 1e-9 * spread, spread))
    high, low = (_changed(fitted, name, x + sign * steps) for sign in (1, -1))
    along = _slopes(high, low, (x + steps) - (x - steps))
    bend, steepest = reduce_batches(largest, _sizes, high + low - 2 * setup.z, along)
    uses = " ".join(setup.formula.uses(name))
    if bend > 0.01 or re.search(r"[<>]|[=!]=|//|\bC\(|floor|ceil|round|digitize", uses):
        raise HalfsampleError(f"The fitted value jumps with {name!r}, so it has no slope. Use margins() with at=.")
    reach = spread if setup.likelihood.name == "gaussian identity" else 1e-4 / (steepest or 1)
    return [(sign / (2 * reach), setup.z + sign * reach * along) for sign in (1, -1)]


@rowwise
def _slopes(high: Floats, low: Floats, steps: Floats) -> Floats:
    return (high - low) / steps[:, None]


def _sizes(*several: Floats) -> Floats:
    return np.array([np.abs(values).max(initial=0) for values in several])
