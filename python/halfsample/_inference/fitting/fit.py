"""A model fitted by pseudo-likelihood: the parameters θ that maximise Σ wᵢ ℓᵢ(θ) (Binder 1983).

With Firth's (1993) penalty, the objective gains ½ log |J| times the mean weight, where J is the information. A fit
takes weights and knows nothing of the design, so it serves a weighting step as well as an analysis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_flag
from halfsample._base.errors import HalfsampleError, Note, counted, listing
from halfsample._base.messages import Message, Text
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Codes, Floats, Mask
from halfsample._data.batches.streaming import empty_batch, per_row, reduce_batches, rowwise, sum_batches
from halfsample._data.rows.distribution import extent, largest
from halfsample._inference.fitting import failures
from halfsample._inference.fitting.likelihoods import Likelihood
from halfsample._inference.fitting.model_data import ModelData
from halfsample._inference.fitting.newton import (
    FitOutcome,
    SearchResult,
    Settings,
    SumsOfTrials,
    information,
    information_derivatives,
    search,
)
from halfsample._inference.totals.table import Terms, replicate_totals

# With fewer replicates than this, the derivatives of the information cost more than the passes that they save.
_LEAST_REPLICATES_FOR_HALLEY = 32


class Fit:
    """`weight` has a weight for every row of the data, of which the model uses some."""

    def __init__(self, data: ModelData, weight: pl.Series, firth: bool = False) -> None:
        check_flag("firth", firth)
        if firth and not data.likelihood.separable:
            raise HalfsampleError(
                Message("{firth=} is for models whose coefficients can be infinite, which this one's cannot.")
            )
        self.data = data
        self.firth = firth
        self._weight = weight
        # The weights of the model's rows, the number that are not 0, and their sum.
        self.weights = per_row(pl.Series.gather, weight, data.rows).cast(pl.Float64).to_numpy()
        self.n, self.total_weight = sum_batches(_count_and_sum, self.weights)
        if not self.total_weight > 0:
            raise HalfsampleError("The weights of the model's rows add up to 0 or less.")
        # For each parameter, the most that a change of 1 in it moves a linear predictor, in the likelihood's unit.
        greatest_moves = reduce_batches(largest, _core.Regression.largest_predictors, self._kernel)
        self.scales = greatest_moves / data.likelihood.unit
        self._penalty = self.total_weight / self.n if firth else 0
        self.notes: list[Note] = []
        self.parameters = self._maximise() if len(self.scales) else np.zeros(0)

    def __getstate__(self) -> dict[str, object]:
        """The kernel's object cannot be pickled, so a copy makes it again."""
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    @cached_property
    def _kernel(self) -> _core.Regression:
        return _regression(self.data.likelihood, self.data.rows, self.data.z, self.data.offset)

    def _sums(self, replicates: _core.Weights | None = None) -> SumsOfTrials:
        """The pass over the rows under some replicates' weights, or else under the fit's own."""
        weights = per_row(_core.Weights.main, self._weight) if replicates is None else replicates
        return lambda trials: sum_batches(_core.Regression.sums, self._kernel, weights, trials, None)

    def _maximise(self) -> Floats:
        """The fit without the penalty comes first in any case, because only it can show separation."""
        data = self.data
        start = data.likelihood.start(data.parameters_of_constant(), data.offset, self.weights)
        with Progress("Fitting") as progress:
            unpenalized = search(self._sums(), 1, start, Settings(self.scales, 0), progress)
            final = unpenalized
            if self.firth:
                final = search(self._sums(), 1, start, Settings(self.scales, self._penalty), progress)
        converged = final.outcomes[0] == FitOutcome.CONVERGED
        if self.firth and unpenalized.outcomes[0] == FitOutcome.DIVERGED:
            growing = failures.growing_coefficients(data, unpenalized.directions)
            if not converged:
                raise HalfsampleError(
                    "The outcome is separated so completely that even with the penalty these coefficients are too "
                    f"large to work out: {growing}. Drop them, or group their values."
                )
            text = (
                "The outcome is separated, so only the penalty keeps these coefficients finite, and their standard "
                f"errors can be far too small: {growing}."
            )
            self.notes.append(Note(text, "separation"))
        if not converged:
            outcome = FitOutcome(final.outcomes[0])
            raise HalfsampleError(failures.cause(data, self.firth, outcome, unpenalized.directions, "the full sample"))
        return final.parameters[0]

    def refit(self, weights: _core.Weights, progress: Progress) -> tuple[Floats, list[Note]]:
        """The parameters under each replicate's weights, as parameters × replicates, and notes on those that fail.

        Each search starts from this fit. A replicate with no finite fit has NaN for all its parameters.
        """
        count = empty_batch(weights).replicates
        is_least_squares = self.data.likelihood.is_least_squares
        # The derivatives cost about as much as one pass with a replicate for each pair of parameters, and save two.
        worth_it = count >= max(_LEAST_REPLICATES_FOR_HALLEY, len(self.scales) ** 2 / 4)
        derivatives = np.zeros(0)
        if worth_it and not (is_least_squares or self.firth):
            derivatives = information_derivatives(self._sums(), self.parameters, self.scales)
        settings = Settings(self.scales, self._penalty, is_least_squares, derivatives)
        result = search(self._sums(weights), count, self.parameters, settings, progress)
        result.parameters[result.outcomes != FitOutcome.CONVERGED] = np.nan
        consequence = "The standard errors come from the other replicates, rescaled, and may be too small."
        notes = [
            Note(Message("{cause} {consequence}", cause=cause, consequence=consequence), topic)
            for topic, cause in self._causes_of_failure(result, weights)
        ]
        return result.parameters.T, notes

    def _causes_of_failure(self, result: SearchResult, weights: _core.Weights) -> Iterator[tuple[str, Text]]:
        """A topic and a sentence for each way in which some replicates failed."""
        failed = result.outcomes != FitOutcome.CONVERGED
        if not failed.any():
            return

        def among_all(which: Mask) -> str:
            return f"{counted(int(which.sum()), 'replicate')} of {len(which):,}"

        absent_levels = self._absent_levels(weights)
        lacks_a_level = failed & absent_levels.any(axis=1)
        for outcome in map(FitOutcome, np.unique(result.outcomes[failed & ~lacks_a_level])):
            which = (result.outcomes == outcome) & ~lacks_a_level
            yield (
                outcome.name,
                failures.cause(self.data, self.firth, outcome, result.directions[which], among_all(which)),
            )
        levels = self.data.likelihood.levels
        if levels is not None and lacks_a_level.any():
            names = levels.filter(absent_levels[lacks_a_level].any(axis=0))
            where = among_all(lacks_a_level)
            yield (
                "absent level",
                f"The response has no weighted row of a level in {where}: {listing(names, len(names))}.",
            )

    def _absent_levels(self, weights: _core.Weights) -> Mask:
        """Replicates × the levels of a categorical response: whether the replicate gives the level no weight."""
        likelihood = self.data.likelihood
        if likelihood.levels is None:
            return np.zeros((empty_batch(weights).replicates, 0), np.bool_)
        level_of_row = per_row(on_all_rows, likelihood.y, self.data.rows, self.data.used, NO_CODE).astype(np.uint32)
        terms = Terms([])
        terms.add()
        return replicate_totals(terms.rows(level_of_row, len(likelihood.levels)), [weights], None).T == 0

    def linear_predictors(self) -> Floats:
        """Rows × linear predictors × 1."""
        data = self.data
        return per_row(type(data.likelihood).linear, data.likelihood, data.z, data.offset, self.parameters[:, None])

    @cached_property
    def information(self) -> Floats:
        return information(self._sums(), self.parameters)

    @cached_property
    def influence(self) -> Floats:
        """The derivative of θ by each row's weight, J⁻¹ uᵢ with uᵢ the row's score, as rows × parameters."""
        data = self.data
        scores = data.likelihood.scores(self._kernel, data.z, data.offset, self.parameters, self.weights)
        return per_row(np.matmul, scores, np.linalg.inv(self.information), width=2 * len(self.parameters))

    def squared_influence(self, combinations: Floats, weight_power: int) -> Floats:
        """Σ wᵢᵏ (c′ J⁻¹ uᵢ)² for each row c of `combinations`, where k is `weight_power`."""
        return extent(per_row(np.matmul, self.influence, combinations.T) ** 2, self.weights**weight_power).total


@dataclass(frozen=True)
class Problem:
    """The kernel's arguments, which it reads by name. `rust/core/src/fit/mod.rs` describes them."""

    rows: Codes
    z: Floats
    offsets: Floats
    response: Floats
    likelihood: str
    levels: int
    ends: Codes


@rowwise
def _regression(likelihood: Likelihood, rows: Codes, z: Floats, offset: Floats) -> _core.Regression:
    problem = Problem(
        rows=rows,
        z=likelihood.with_parameters(z),
        offsets=offset,
        response=np.ascontiguousarray(likelihood.y),
        likelihood=likelihood.kernel_name,
        levels=0 if likelihood.levels is None else len(likelihood.levels),
        ends=likelihood.tie_ends,
    )
    return _core.Regression(problem)


def on_all_rows(values: Floats, rows: Codes, used: Mask, fill: float) -> Floats:
    """From the model's rows × columns to columns × all the rows of the data, with `fill` in those not used."""
    spread_out = np.full((*values.shape[1:], len(used)), fill, np.float64)
    spread_out[..., rows] = values.T
    return spread_out


def _count_and_sum(weights: Floats) -> tuple[int, float]:
    return int(np.count_nonzero(weights)), float(weights.sum())
