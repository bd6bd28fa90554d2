"""The user's own statistics: an expression of totals, or a function of the weights."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats
from halfsample._data.rows.frame import in_memory
from halfsample._data.rows.groups import Groups
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.derivatives import Expression
from halfsample._inference.totals.ratios import Ratios
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, blocks
from halfsample._inference.variance.method import Spread

Function = Callable[[pl.DataFrame, Floats], Any]


class OfTotals(SmoothStatistic):
    """A formula of the totals of some columns, over the rows that have them all."""

    undefined = "The expression has no finite value, so there is no estimate"

    def __init__(self, formula: Expression, columns: Sequence[pl.Series], domains: Groups) -> None:
        every, terms, trial = (
            range(len(columns)),
            Terms([*columns, *(one.cast(pl.Float64).abs() for one in columns)]),
            formula.trial(),
        )
        for column in every:
            terms.add(column, within=every)
        self.formula, self.weighted = formula, len(columns)
        # How large each total would be if its values did not cancel.
        self.sizes = [terms.add(len(columns) + column, within=every) for column in every]
        self.members = np.array([terms.add(within=every, counts=True)], np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))
        self.scale_free = bool(np.allclose(formula(trial), formula(3 * trial), rtol=1e-9, atol=0, equal_nan=True))

    def evaluate(self, totals: Floats) -> Floats:
        return self.formula(totals[:, 0, : self.weighted].transpose(0, 2, 1))[:, None]

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        points = totals[:, 0, : self.weighted]
        return np.arange(self.weighted, dtype=np.uint32)[None], self.formula.gradient(
            points, np.abs(totals[:, 0, self.sizes])
        )[:, None]


class OfWeights(RowStatistic):
    """A function of a domain's rows and one set of their weights."""

    undefined = "The function gives no finite value, so there is no estimate"

    def __init__(self, function: Function, sample: Sample, domains: Groups) -> None:
        if not callable(function):
            raise HalfsampleError(f"Expected a function of (frame, weights), not {type(function).__name__}.")
        frame = in_memory(sample.frame)
        order = np.argsort(domains.codes, kind="stable")[: np.count_nonzero(domains.codes != NO_CODE)]
        starts = np.searchsorted(domains.codes[order], np.arange(len(domains) + 1))
        self.rows = [order[start:end] for start, end in pairwise(starts)]
        self.function, self.frames, self.height = (
            function,
            [frame[rows] for rows in self.rows],
            len(domains.codes),
        )
        self.names: list[str] = []
        weight = sample.weight.cast(pl.Float64).to_numpy()
        self.estimates = self._call(weight, "the full sample")
        self.names = self.names or [self._own_name()]
        self.counter = Ratios([(pl.ones(self.height, eager=True), None)] * len(self.names), domains)
        scaled = self._call(2 * weight, "the full sample, with its weights doubled")
        self.counter.scale_free = bool(np.allclose(scaled, self.estimates, rtol=1e-6, atol=0, equal_nan=True))

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        values = np.empty((*self.estimates.shape, weights.replicates))
        for block in blocks(weights.replicates, self.height // 4):
            matrix = weights.matrix((0, self.height), (block.start, block.stop), None)
            for replicate, weight in enumerate(matrix, block.start):
                progress(replicate / weights.replicates)
                values[..., replicate] = self._call(weight, f"replicate {replicate + 1}")
        return values

    def linearized(self, spread_of: SpreadOf) -> Spread:
        raise HalfsampleError(
            "A function of the weights cannot be linearized. Call bootstrap(), brr(), jackknife() or sdr() first."
        )

    def _own_name(self) -> str:
        name = getattr(self.function, "__name__", "")
        return name if name.isidentifier() else "statistic"

    def _call(self, weight: Floats, which: str) -> Floats:
        found: list[Floats | None] = []
        for frame, rows in zip(self.frames, self.rows, strict=True):
            if not weight[rows].any():
                found.append(None)
                continue
            try:
                given = self.function(frame.clone(), weight[rows])
            except Exception as error:
                error.add_note(f"The function was given the weights of {which}.")
                raise
            found.append(self._numbers(given, which))
        missing = np.full(len(self.names) or 1, np.nan)
        return np.array([missing if one is None else one for one in found]).reshape(len(found), len(missing))

    def _numbers(self, given: Any, which: str) -> Floats:
        try:
            values = np.array(list(given.values()) if isinstance(given, Mapping) else given)
            values = np.empty((0, 0)) if np.iscomplexobj(values) else values.astype(np.float64)
        except (TypeError, ValueError):
            values = np.empty((0, 0))
        if values.ndim > 1 or not values.size:
            raise HalfsampleError(
                f"The function must give a number, or a list or dict of numbers, and for {which} gave {given!r:.60}."
            )
        names = [f"{self._own_name()}[{index}]" for index in range(values.size)] if values.ndim else [self._own_name()]
        names = [str(key) for key in given] if isinstance(given, Mapping) else names
        self.names = self.names or names
        if names != self.names:
            raise HalfsampleError(f"The function gave {self.names} at first, and {names} for {which}.")
        return values.ravel()
