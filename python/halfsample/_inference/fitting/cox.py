"""Cox's model of proportional hazards, by the weighted partial likelihood (Binder 1992).

With η the linear predictor, and S the sum of w exp(η) over the rows still at risk, each event adds w (η − log S).
Among tied events, Efron's (1977) method takes the k-th of d to have lost k/d of their own risk already, and gives each
their mean weight in the second term. Breslow's takes none away.
"""

import math

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.types import Floats, Ties
from halfsample._data.rows.columns import floats
from halfsample._inference.fitting.likelihoods import Likelihood

# So that exp(η) cannot overflow, hazards are held in units of exp(L). This log unit L rises with the greatest η at
# risk, in steps of this size.
_LOG_UNIT_STEP = 100
# A row of weight 0 may lie far above L, and its log hazard in those units is held to this.
_GREATEST_LOG_HAZARD = 200


class Cox(Likelihood):
    """The rows come sorted from the latest time to the earliest, so a risk set is all the rows up to some point."""

    ratio_name = "hazard_ratio"
    absorbs_intercept = True

    def __init__(self, time: pl.Series, event: pl.Series, ties: Ties) -> None:
        check_choice("ties", ties, Ties)
        times = floats(time, "time")
        self.y = floats(event, "event")
        if not np.isin(self.y, (0, 1)).all() or not self.y.any():
            raise HalfsampleError(
                Message(
                    "{event} must be 1 or true for an event, of which there must be some, and else 0: {name!r}.",
                    name=event.name,
                )
            )
        self.kernel_name = ties
        self.title = f"Cox model of {time.name}, {ties.capitalize()} ties"
        is_new_time = times[1:] != times[:-1]
        self.tie_ends = np.append(np.flatnonzero(is_new_time) + 1, len(times)).astype(np.uint32)
        # The distinct times are numbered from the latest.
        self.time_of_row = np.append(0, is_new_time.cumsum())
        self.event_rows = np.flatnonzero(self.y)
        self.time_of_event = self.time_of_row[self.event_rows]
        # For each event, the number d of events at its time, and the share k/d of their risk that is already gone.
        self.tied_events = np.bincount(self.time_of_event)[self.time_of_event]
        place_among_tied = np.arange(len(self.event_rows)) - np.searchsorted(self.time_of_event, self.time_of_event)
        self.share_gone = place_among_tied / self.tied_events if ties == "efron" else np.zeros(len(self.event_rows))

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        return np.zeros(len(constant) - 1)

    def prepared_offset(self, offset: Floats) -> Floats:
        """The partial likelihood does not depend on the offset's level, which could only cost accuracy."""
        return offset - offset.mean()

    def fitted(self, linear: Floats) -> Floats:
        raise HalfsampleError("A Cox model has no fitted mean, only ratios of hazards. See ratios() and contrast().")

    def for_prediction(self, z: Floats, transform: Floats) -> Floats:
        """Hazards are relative to that of a row whose predictors are all 0, and whose z is therefore T's first row."""
        return z - transform[0]

    def inverse_link(self, linear: Floats) -> Floats:
        return np.exp(linear)

    def r_squared(self, log_likelihood: float, of_null_model: float, weights: Floats, n: int) -> float:
        """That of Cox and Snell, as a partial likelihood has no saturated model."""
        return 1 - math.exp(2 * (of_null_model - log_likelihood) / n)

    def log_likelihood_of_batch(self, linear: Floats, weights: Floats) -> float:
        hazards, log_units = self._hazards(linear.ravel(), weights)
        risk = self._sums_at_risk((weights * hazards)[:, None], log_units)[:, 0]
        log_risk = np.log(risk) + log_units[self.time_of_event]
        return float(weights @ (self.y * linear.ravel()) - self._mean_tied_weights(weights) @ log_risk)

    def scores(
        self, kernel: _core.Regression, z: Floats, offset: Floats, parameters: Floats, weights: Floats
    ) -> Floats:
        """Binder's score residuals. With x̄ the mean of x over a risk set, and dΛ the step in the baseline hazard:

        uᵢ = δᵢ (xᵢ − x̄) − exp(ηᵢ) Σ (xᵢ − x̄) dΛ, over the events for which row i is at risk.
        """
        hazards, log_units = self._hazards(self.linear(z, offset, parameters[:, None]).ravel(), weights)
        # With a first column of ones, the first column of each sum below is that of the hazards alone.
        x = np.column_stack([np.ones(len(z)), z[:, 1:]])
        sums_at_risk = self._sums_at_risk(x * (weights * hazards)[:, None], log_units)
        risk_set_means = sums_at_risk / sums_at_risk[:, :1]
        hazard_steps = self._mean_tied_weights(weights) / sums_at_risk[:, 0]
        increments = risk_set_means * hazard_steps[:, None]
        # Σ x̄ dΛ from the earliest time up to each row's own.
        cumulative = _running_sums(self._sums_by_time(increments)[::-1], -log_units[::-1])[::-1][self.time_of_row]
        cumulative[self.event_rows] -= self._sums_by_time(increments * self.share_gone[:, None])[self.time_of_event]
        scores = -hazards[:, None] * (x * cumulative[:, :1] - cumulative)
        mean_at_event = self._sums_by_time(risk_set_means)[self.time_of_event] / self.tied_events[:, None]
        scores[self.event_rows] += x[self.event_rows] - mean_at_event
        return scores[:, 1:]

    def _hazards(self, linear: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each row's exp(η − L), and the log unit L of each time."""
        greatest_at_risk = np.maximum.accumulate(np.where(weights != 0, linear, linear.min()))[self.tie_ends - 1]
        log_units = _LOG_UNIT_STEP * np.round(greatest_at_risk / _LOG_UNIT_STEP)
        return np.exp(np.minimum(linear - log_units[self.time_of_row], _GREATEST_LOG_HAZARD)), log_units

    def _sums_by_time(self, by_event: Floats) -> Floats:
        """From events × columns to times × columns."""
        return np.column_stack([np.bincount(self.time_of_event, column, len(self.tie_ends)) for column in by_event.T])

    def _sums_at_risk(self, by_row: Floats, log_units: Floats) -> Floats:
        """From rows × columns to their sums over each event's risk set, as events × columns."""
        last_row_at_risk = self.tie_ends[self.time_of_event] - 1
        with_all_tied = _running_sums(by_row, log_units[self.time_of_row])[last_row_at_risk]
        of_tied_events = self._sums_by_time(by_row[self.event_rows])[self.time_of_event]
        return with_all_tied - self.share_gone[:, None] * of_tied_events

    def _mean_tied_weights(self, weights: Floats) -> Floats:
        """For each event, the mean weight of the events at its time."""
        return np.bincount(self.time_of_event, weights[self.event_rows])[self.time_of_event] / self.tied_events


def _running_sums(values: Floats, log_units: Floats) -> Floats:
    """The running sums of rows × columns, where each row and its sum are in units of exp(L), and L never falls."""
    starts = np.flatnonzero(np.diff(log_units)) + 1
    runs = [run.cumsum(axis=0) for run in np.split(values, starts)]
    for start, previous, run in zip(starts, runs, runs[1:], strict=False):
        run += previous[-1] * np.exp(log_units[start - 1] - log_units[start])
    return np.vstack(runs)
