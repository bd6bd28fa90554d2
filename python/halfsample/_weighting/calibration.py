"""Calibration, post-stratification and trimming: the steps whose factors are chosen to meet totals."""

import math
from collections.abc import Sequence
from copy import copy

import numpy as np

from halfsample._base.checks import check_choice, check_flag
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import check_size
from halfsample._base.messages import Message
from halfsample._base.types import Floats, Variables
from halfsample._data.rows.groups import complete_labels, group
from halfsample._data.rows.indicators import indicators, scale_rows
from halfsample._data.rows.naming import columns_behind
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import (
    UNBOUNDED,
    CurrentWeights,
    Distance,
    FactorModel,
    FactorStep,
    Solution,
    SolvedStep,
    Span,
    Step,
    StepRecord,
    weight_factors,
)
from halfsample._inference.sample.step_derivatives import StepDerivatives
from halfsample._weighting.controls import Controls, build_controls
from halfsample._weighting.households import Averaging, Households
from halfsample._weighting.margins import ControlTotals, read_margins
from halfsample._weighting.solver import CalibrationEquations
from halfsample._weighting.spans import checked_span, describe_span, span_for_json

# Bounds or limits as the user gives them: (least, greatest), with None for an open end.
Range = Sequence[float | None]

# A weight within this relative distance of a limit was trimmed to it. The difference is only the rounding of d × (w/d).
_AT_LIMIT_TOLERANCE = 1e-14


class Calibration(FactorStep):
    """The weights w nearest to the starting weights d that meet the control totals (Deville and Särndal 1992).

    They minimise a distance Σ d G(w/d) subject to Σ w x = totals. The solution is w = d F(x′λ), where F is the inverse
    of G′ and λ are the Lagrange multipliers:

        linear   F(u) = 1 + u, which gives the regression (GREG) estimator
        raking   F(u) = exp(u)
        logit    F(u) = (L (U − 1) + U (1 − L) exp(Au)) / (U − 1 + (1 − L) exp(Au)), A = (U − L) / ((1 − L) (U − 1))

    With bounds (L, U), the first two are truncated to that range. Post-stratification is the case of a single
    categorical margin, where every distance gives w = d × total / Σ d within each level.
    """

    def __init__(
        self,
        controls: Controls,
        model: FactorModel,
        record: StepRecord,
        columns: Sequence[str],
        households: Households | None = None,
    ) -> None:
        self.columns = columns
        self.controls = controls
        self.model = model
        self.record = record
        self.households = households

    def by_raking(self) -> "Calibration":
        """The same post-stratification, with its factors as exp(λ). As 1 + λ, a factor near 0 loses its digits."""
        step = copy(self)
        step.model = self.controls.model("raking")
        return step

    def solve(self, current: CurrentWeights) -> Solution:
        if self.households:
            self.households.check_equal_weights(current)
        if self.model.limits:
            _check_bounds_allow_limits(current.weights(), self.model.bounds, self.model.limits)
        centred_totals = self.controls.totals @ self.controls.centring
        model, weights = current.in_memory_with(self.model)
        return CalibrationEquations(model, weights, centred_totals, self.controls.names).solve()

    def linearize(self, derivatives: StepDerivatives, solved: SolvedStep) -> None:
        """The equations are Σ w x − totals = 0, and ∂w/∂λ = d F′(x′λ) x is taken as d x.

        Every distance has F′(0) = 1, so all of them have the asymptotic variance of the regression estimator (Deville
        and Särndal 1992). The linearized variable of a total is then w (y − x′B), where B is the regression of y on x
        weighted by d. Bounds and limits are not taken into account.
        """
        x = self.model.x_by_row()
        factors = weight_factors(solved.after, solved.before)
        derivatives.add_multipliers(
            by_earlier=scale_rows(factors, derivatives.of_weights), by_new=scale_rows(solved.before, x)
        )
        derivatives.add_equations(by_row=scale_rows(solved.after, x), by_multiplier=x.T @ derivatives.of_weights)


class Trimming(FactorStep):
    """Weights cut to the limits, with the others in their group rescaled so that the group keeps its sum.

    A row gets w = exp(λ) d, truncated to the limits, with one λ for each group that solves Σ w = Σ d. That is raking
    with limits to the group's present sum, so the calibration solver does it. Trimming and redistributing in turn,
    until no weight is beyond an upper limit, ends at the same weights.
    """

    def __init__(self, sample: Sample, limits: Range, by: Variables | None) -> None:
        self.limits = checked_span("limits", limits)
        if self.limits == UNBOUNDED:
            raise HalfsampleError(Message("{trim()} needs a limit at one end or both, such as {limits=(None, 500)}."))
        has_weight = sample.rows_with_weight()
        keys = complete_labels(sample.frame, by, "by", has_weight)
        self.columns = columns_behind(sample.frame, [by])
        self.groups = group(keys, 0, has_weight)
        identity = indicators(np.arange(len(self.groups), dtype=np.uint32), len(self.groups))
        self.model = FactorModel(self.groups.codes, identity, "raking", limits=self.limits)

        names = [key.name for key in keys]
        within = f" within {', '.join(names)}" if names else ""
        self.record = {
            "step": "trimming",
            "description": f"trimming to {describe_span(self.limits)}{within}",
            "by": names,
            "limits": span_for_json(self.limits),
        }
        self.follows_calibration = any(
            record.get("step") in ("calibration", "poststratification") for record in sample.records
        )

    def solve(self, current: CurrentWeights) -> Solution:
        group_count = len(self.groups)
        check_size("The groups' totals", group_count, current.set_count, "Use fewer groups or replicates.", copies=6)
        sums = current.totals(self.groups.codes, group_count).T
        names = list(map(self.groups.name, range(group_count)))
        model, weights = current.in_memory_with(self.model)
        solution = CalibrationEquations(model, weights, sums, names).solve()

        trimmed_sets = np.flatnonzero(solution.multipliers.any(axis=1))
        if self.follows_calibration and len(trimmed_sets):
            warn(
                Message(
                    "Trimming moves the weights off their control totals in {sets}. "
                    "calibrate({limits=}...) keeps to both.",
                    sets=current.describe_sets(trimmed_sets),
                )
            )
        return solution

    def linearize(self, derivatives: StepDerivatives, solved: SolvedStep) -> None:
        """The equations are Σ (w − d) = 0 in each group.

        A weight that lies at a limit does not respond to any multiplier. The others are proportional to d and to the
        group's factor, which stands for the multiplier here: the linearized variable is the same in either form.
        """
        x = self.model.x_by_row()
        before, after = solved.before, solved.after
        at_limit = np.isclose(after[:, None], self.limits, rtol=_AT_LIMIT_TOLERANCE, atol=0).any(axis=1)
        of_starting_sums = x.T @ derivatives.of_weights
        derivatives.add_multipliers(
            by_earlier=scale_rows(np.where(at_limit, 0, weight_factors(after, before)), derivatives.of_weights),
            by_new=scale_rows(np.where(at_limit, 0, before), x),
        )
        of_trimmed_sums = x.T @ derivatives.of_weights
        derivatives.add_equations(
            by_row=scale_rows(after - before, x),
            by_multiplier=of_trimmed_sums - derivatives.pad_columns(of_starting_sums),
        )


def calibrate(
    sample: Sample,
    totals: ControlTotals | None,
    method: Distance,
    by: str | Sequence[str] | None,
    bounds: Range | None,
    limits: Range | None,
    household: Variables | None,
    household_totals: ControlTotals | None,
    average: bool,
) -> list[Step]:
    """The steps of `Design.calibrate`: a calibration, which follows an averaging within households if that is asked."""
    check_choice("method", method, Distance)
    check_flag("average", average)
    if household is None and (average or household_totals is not None):
        raise HalfsampleError(
            Message("{average=} and {household_totals=} need {household=}, the column that names the households.")
        )
    if totals is None and household_totals is None:
        raise HalfsampleError(Message("{calibrate()} needs totals."))
    factor_span = checked_span("bounds", bounds)
    weight_span = checked_span("limits", limits)
    has_limits = weight_span != UNBOUNDED
    if method == "logit" and not (-math.inf < factor_span[0] < 1 < factor_span[1] < math.inf):
        raise HalfsampleError(
            Message("{method='logit'} needs finite bounds on either side of 1, such as {bounds=(0.5, 2)}.")
        )

    by_names = _column_names(by)
    has_weight = sample.rows_with_weight()
    margins = [] if totals is None else read_margins(sample.frame, totals, by_names, "totals")
    household_margins = []
    if household_totals is not None:
        household_margins = read_margins(sample.frame, household_totals, by_names, "household_totals")

    households = None if household is None else Households(sample, household, has_weight)
    if households and average:
        households.check_averaging(sample, has_limits)
    controls = households.controls(margins, household_margins) if households else build_controls(margins, has_weight)
    model = controls.model(method, factor_span, weight_span if has_limits else None)

    variables = [margin.name for margin in (*margins, *household_margins)]
    record = _calibration_record(model, variables, by_names, households.names if households else [])
    margin_names = [column.name for margin in (*margins, *household_margins) for column in margin.columns]
    columns = columns_behind(sample.frame, [margin_names, household])
    calibration = Calibration(controls, model, record, columns, households)
    return [Averaging(households), calibration] if households and average else [calibration]


def _calibration_record(model: FactorModel, variables: list[str], by: list[str], household: list[str]) -> StepRecord:
    method = "raking" if model.distance == "raking" else f"{model.distance} calibration"
    within = f" within {', '.join(by)}" if by else ""
    clauses = [f"{method} to {counted(model.controls, 'total')} of {', '.join(variables)}{within}"]
    if household:
        clauses.append(f"one weight for each {', '.join(household)}")
    if model.bounds != UNBOUNDED:
        clauses.append(f"factors {describe_span(model.bounds)}")
    if model.limits:
        clauses.append(f"weights {describe_span(model.limits)}")
    return {
        "step": "calibration",
        "description": "; ".join(clauses),
        "method": model.distance,
        "variables": variables,
        "by": by,
        "household": household,
        "bounds": span_for_json(model.bounds),
        "limits": span_for_json(model.limits or UNBOUNDED),
    }


def poststratify(sample: Sample, totals: ControlTotals, by: str | Sequence[str] | None) -> Calibration:
    """The step of `Design.poststratify`: a linear calibration to one categorical margin."""
    margin, *other_margins = read_margins(sample.frame, totals, _column_names(by), "totals")
    if other_margins or margin.value is not None:
        raise HalfsampleError(
            Message("{poststratify()} takes the levels of one variable, which may be crossed. Use {calibrate()}.")
        )
    controls = build_controls([margin], sample.rows_with_weight())
    names = [key.name for key in margin.keys]
    description = f"post-stratification to {counted(len(controls.totals), 'total')} of {' by '.join(names)}"
    record: StepRecord = {"step": "poststratification", "description": description, "variables": names}
    return Calibration(controls, controls.model(), record, columns_behind(sample.frame, names))


def _column_names(by: str | Sequence[str] | None) -> list[str]:
    if by is None:
        return []
    if isinstance(by, str):
        return [by]
    if not isinstance(by, list | tuple) or not all(isinstance(name, str) for name in by):
        raise HalfsampleError(Message("{by} must name columns that both the data and the totals have."))
    return list(by)


def _check_bounds_allow_limits(weights: Floats, bounds: Span, limits: Span) -> None:
    positive = np.where(weights > 0, weights, np.nan)
    always_too_large = positive * bounds[0] > limits[1]
    always_too_small = positive * bounds[1] < limits[0]
    if count := int((always_too_large | always_too_small).sum()):
        raise HalfsampleError(
            f"No factor within the bounds brings the weight within the limits in {counted(count, 'row')}."
        )
