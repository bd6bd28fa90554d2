"""A model fitted to the full sample, as a statistic that every variance method can work with."""

from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._analysis.models.data import Setup
from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats, Indices, Mask
from halfsample._data.rows.distribution import extent, largest
from halfsample._data.rows.frame import row_count
from halfsample._data.rows.groups import Groups, group
from halfsample._data.rows.streaming import empty_batch, per_row, reduce_batches, rowwise, sum_batches
from halfsample._inference.engine.direct import RowStatistic, SpreadOf
from halfsample._inference.fitting.cox import Cox
from halfsample._inference.fitting.likelihoods import Likelihood
from halfsample._inference.fitting.newton import (
    CONVERGED,
    DIVERGED,
    SINGULAR,
    UNFINISHED,
    Settings,
    Sums,
    information,
    information_derivatives,
    search,
)
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Ratios, Totals
from halfsample._inference.totals.table import Terms, replicate_totals
from halfsample._inference.variance.method import MatrixSpread, Spread

# The outcome of a replicate that lacks a level of the response.
_ABSENT = UNFINISHED + 1


@dataclass(frozen=True)
class Problem:
    """The kernel's arguments, as `rust/core/src/fit/mod.rs` describes them."""

    rows: Codes
    z: Floats
    offsets: Floats
    response: Floats
    likelihood: str
    levels: int
    ends: Codes


@rowwise
def _kernel(likelihood: Likelihood, rows: Codes, z: Floats, offset: Floats) -> _core.Regression:
    z, y = z[:, int(likelihood.absorbs_intercept) :], np.ascontiguousarray(likelihood.y)
    levels = 0 if likelihood.levels is None else len(likelihood.levels)
    return _core.Regression(Problem(rows, z, offset, y, likelihood.name, levels, likelihood.ends))


def _in_the_data(values: Floats, rows: Codes, used: Mask, fill: float) -> Floats:
    """From rows × columns to columns × all the rows of the data."""
    whole = np.full((*values.shape[1:], len(used)), fill, np.float64)
    whole[..., rows] = values.T
    return whole


def _ones(count: int) -> pl.Series:
    return pl.ones(count, eager=True)


def _count_and_total(weights: Floats) -> tuple[int, float]:
    return int(np.count_nonzero(weights)), float(weights.sum())


class Fitted(RowStatistic):
    """Its estimates are the parameters of the well-scaled predictors, and not yet the coefficients."""

    def __init__(self, sample: Sample, setup: Setup, firth: bool) -> None:
        self.sample, self.setup, self.firth, likelihood = sample, setup, firth, setup.likelihood
        self.weights = per_row(pl.Series.gather, sample.weight, setup.rows).cast(pl.Float64).to_numpy()
        self.n, self.total = sum_batches(_count_and_total, self.weights)
        if not self.total > 0:
            raise HalfsampleError("The weights of the model's rows add up to 0 or less.")
        self.scales = reduce_batches(largest, _core.Regression.largest_predictors, self.kernel) / likelihood.unit
        self.penalty = self.total / self.n if firth else 0
        self.notes: list[str] = []
        self.parameters = self._fit_full_sample() if len(self.scales) else np.zeros(0)
        self.estimates, self.refits = self.parameters[None], np.zeros((0, 0))
        self.domain: Groups = group([], 0, setup.used)
        self.counter = self.counting(len(self.parameters))

    def counting(self, count: int) -> Ratios:
        return Ratios([(per_row(_ones, row_count(self.sample.frame)), None)] * count, self.domain)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "kernel"}

    @cached_property
    def kernel(self) -> _core.Regression:
        return _kernel(self.setup.likelihood, self.setup.rows, self.setup.z, self.setup.offset)

    def _sums(self, weights: _core.Weights | None = None) -> Sums:
        own = per_row(_core.Weights.main, self.sample.weight) if weights is None else weights
        return lambda trials: sum_batches(_core.Regression.sums, self.kernel, own, trials, None)

    def linear(self) -> Floats:
        setup, likelihood = self.setup, self.setup.likelihood
        return per_row(type(likelihood).linear, likelihood, setup.z, setup.offset, self.parameters[:, None])

    @cached_property
    def information(self) -> Floats:
        return information(self._sums(), self.parameters)

    @cached_property
    def influence(self) -> Floats:
        """Each row's score times the inverse of the information, as rows × parameters."""
        likelihood = self.setup.likelihood
        if isinstance(likelihood, Cox):
            scores = likelihood.scores(self.setup.z, self.linear(), self.weights)
        else:
            scores = per_row(_core.Regression.scores, self.kernel, self.parameters.tolist())
        return per_row(np.matmul, scores, np.linalg.inv(self.information), width=2 * len(self.parameters))

    def squares(self, matrix: Floats, power: int) -> Floats:
        """For each combination of the parameters, the sum of its squared influence times a power of the weight."""
        return extent(per_row(np.matmul, self.influence, matrix.T) ** 2, self.weights**power).total

    def in_the_data(self, values: Floats) -> list[pl.Series]:
        """From rows × columns to columns as long as the data."""
        count = empty_batch(values).shape[1]
        whole = per_row(_in_the_data, values, self.setup.rows, self.setup.used, 0, width=count)
        return [per_row(pl.Series, per_row(itemgetter(column), whole)) for column in range(count)]

    def linearized(self, spread_of: SpreadOf) -> Spread:
        spread = spread_of(Totals(self.in_the_data(self.influence), self.domain))
        return MatrixSpread(spread.method, spread.differences())

    def replicates(self, weights: _core.Weights, progress: Progress) -> Floats:
        """A replicate that has no finite fit has no estimates at all."""
        settings = Settings(self.scales, self.penalty, self.setup.likelihood.name == "gaussian identity")
        count = empty_batch(weights).replicates
        # The bends cost about as much as a pass with a replicate for each pair of parameters, and save two passes.
        if not (settings.quadratic or self.firth) and count >= max(32, len(self.scales) ** 2 / 4):
            settings = replace(
                settings, information_derivatives=information_derivatives(self._sums(), self.parameters, self.scales)
            )
        outcomes, found, directions = search(self._sums(weights), count, self.parameters, settings, progress)
        if (levels := self.setup.likelihood.levels) is not None and (outcomes != CONVERGED).any():
            terms, setup = Terms([]), self.setup
            codes = per_row(_in_the_data, setup.likelihood.y, setup.rows, setup.used, NO_CODE).astype(np.uint32)
            terms.add()
            absent = replicate_totals(terms.rows(codes, len(levels)), [weights], None).T == 0
            outcomes[(outcomes != CONVERGED) & absent.any(axis=1)] = _ABSENT
        for outcome in np.unique(outcomes[outcomes != CONVERGED]):
            own = outcomes == outcome
            where = f"{counted(int(own.sum()), 'replicate')} of {len(outcomes):,}"
            if outcome == _ABSENT and levels is not None:
                names = levels.filter(absent[own].any(axis=0))
                cause = f"The response has no weighted row of a level in {where}: {listing(names, len(names))}."
            else:
                cause = self._failure(outcome, directions[own], where)
            self.notes.append(
                f"{cause} The standard errors come from the other replicates, rescaled, and may be too small."
            )
        found[outcomes != CONVERGED] = np.nan
        self.refits = found.T
        return self.refits[None]

    def _fit_full_sample(self) -> Floats:
        start = self.setup.likelihood.start(self.setup.constant(), self.setup.offset, self.weights)
        with Progress("Fitting") as progress:
            plain, found, directions = search(self._sums(), 1, start, Settings(self.scales, 0), progress)
            outcomes = plain
            if self.firth:
                outcomes, found, _ = search(self._sums(), 1, start, Settings(self.scales, self.penalty), progress)
        if self.firth and plain[0] == DIVERGED:
            if outcomes[0] != CONVERGED:
                raise HalfsampleError(
                    "The outcome is separated so completely that even with the penalty these coefficients are too "
                    f"large to work out: {self._growing(directions)}. Drop them, or group their values."
                )
            self.notes.append(
                "The outcome is separated, so only the penalty keeps these coefficients finite, and their standard "
                f"errors can be far too small: {self._growing(directions)}."
            )
        if outcomes[0] != CONVERGED:
            raise HalfsampleError(self._failure(outcomes[0], directions, "the full sample"))
        return found[0]

    def _failure(self, outcome: int, directions: Floats, where: str) -> str:
        if outcome == SINGULAR:
            terms = self._named(np.unique(directions.argmax(axis=1)))
            return (
                f"A coefficient cannot be estimated in {where}, as no weighted row tells it from the others: {terms}."
            )
        if outcome == UNFINISHED or not self.setup.likelihood.separable or self.firth:
            return f"The fit did not converge in {where}. Look for extreme values and empty categories, or drop terms."
        return (
            f"The outcome is separated in {where}, so these coefficients are infinite: {self._growing(directions)}. "
            "Merge categories, or set firth=True."
        )

    def _growing(self, directions: Floats) -> str:
        matrix, _, columns = self.setup.reported()
        ends = extent(self.setup.formula.matrix(self.setup.frame))
        spreads = (ends.most - ends.least)[self.setup.kept][columns]
        moves = np.abs(directions @ matrix.T)
        # Only where no predictor moves is it the intercept itself that grows.
        slopes = moves * spreads
        sizes = np.where(slopes.max(axis=1, keepdims=True) > 1e-3, slopes, moves)
        return self._named(np.flatnonzero((sizes > 0.1 * sizes.max(axis=1, keepdims=True)).any(axis=0)))

    def _named(self, coefficients: Indices) -> str:
        labels = self.setup.reported()[1]
        return listing((" for ".join(map(str, labels.row(int(at))[::-1])) for at in coefficients), len(coefficients))
