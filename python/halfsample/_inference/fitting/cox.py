"""Cox's model of proportional hazards."""

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats, Ties
from halfsample._data.rows.columns import floats
from halfsample._inference.fitting.likelihoods import Likelihood


class Cox(Likelihood):
    """The rows come sorted from the latest time to the earliest."""

    ratio = "hazard_ratio"
    absorbs_intercept = True

    def __init__(self, time: pl.Series, event: pl.Series, ties: Ties) -> None:
        check_choice("ties", ties, Ties)
        times, self.y = floats(time, "time"), floats(event, "event")
        if not np.isin(self.y, (0, 1)).all() or not self.y.any():
            raise HalfsampleError(
                f"event must be 1 or true for an event, of which there must be some, and else 0: {event.name!r}."
            )
        self.name, self.title = ties, f"Cox model of {time.name}, {ties.capitalize()} ties"
        changes = times[1:] != times[:-1]
        self.ends = np.append(np.flatnonzero(changes) + 1, len(times)).astype(np.uint32)
        # Each row's time, as a number from the latest.
        self.times, self.events = np.append(0, changes.cumsum()), np.flatnonzero(self.y)
        self.at = self.times[self.events]
        self.tied = np.bincount(self.at)[self.at]
        # The share of the tied events' risk that is gone at each event.
        self.gone = (np.arange(len(self.at)) - np.searchsorted(self.at, self.at)) / self.tied * (ties == "efron")

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        return np.zeros(len(constant) - 1)

    def fitted(self, linear: Floats) -> Floats:
        raise HalfsampleError("A Cox model has no fitted mean, only ratios of hazards. See ratios() and contrast().")

    def _log_likelihood(self, linear: Floats, weights: Floats) -> float:
        hazards, levels = self._hazards(linear.ravel(), weights)
        risks = np.log(self._at_risk((weights * hazards)[:, None], levels)[:, 0]) + levels[self.at]
        return float(weights @ (self.y * linear.ravel()) - self._mean_weights(weights) @ risks)

    def scores(self, z: Floats, linear: Floats, weights: Floats) -> Floats:
        """The derivative of the score by each row's weight (Binder 1992), as rows × parameters."""
        x, (hazards, levels) = np.column_stack([np.ones(len(z)), z[:, 1:]]), self._hazards(linear.ravel(), weights)
        sums = self._at_risk(x * (weights * hazards)[:, None], levels)
        means = sums / sums[:, :1]
        steps = means * (self._mean_weights(weights) / sums[:, 0])[:, None]
        exposure = _running(self._by_time(steps)[::-1], -levels[::-1])[::-1][self.times]
        exposure[self.events] -= self._by_time(steps * self.gone[:, None])[self.at]
        scores = -hazards[:, None] * (x * exposure[:, :1] - exposure)
        scores[self.events] += x[self.events] - self._by_time(means)[self.at] / self.tied[:, None]
        return scores[:, 1:]

    def _hazards(self, linear: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each row's hazard in units of eᴸ, and that L at each time. It rises in steps, so that nothing overflows."""
        highest = np.maximum.accumulate(np.where(weights != 0, linear, linear.min()))[self.ends - 1]
        levels = 100 * np.round(highest / 100)
        return np.exp(np.minimum(linear - levels[self.times], 200)), levels

    def _by_time(self, values: Floats) -> Floats:
        """From events × columns to their sums at each time."""
        return np.column_stack([np.bincount(self.at, column, len(self.ends)) for column in values.T])

    def _at_risk(self, values: Floats, levels: Floats) -> Floats:
        """For each event, the sums of rows × columns over those at risk."""
        everyone = _running(values, levels[self.times])[self.ends[self.at] - 1]
        return everyone - self.gone[:, None] * self._by_time(values[self.events])[self.at]

    def _mean_weights(self, weights: Floats) -> Floats:
        return np.bincount(self.at, weights[self.events])[self.at] / self.tied


def _running(values: Floats, levels: Floats) -> Floats:
    """The running sums of rows × columns, where each row is in units of eᴸ and its level L never falls."""
    starts = np.flatnonzero(np.diff(levels)) + 1
    runs = [run.cumsum(axis=0) for run in np.split(values, starts)]
    for start, before, run in zip(starts, runs, runs[1:], strict=False):
        run += before[-1] * np.exp(levels[start - 1] - levels[start])
    return np.vstack(runs)
