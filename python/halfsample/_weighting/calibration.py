"""Calibration, post-stratification and trimming: steps whose factors are chosen to meet totals."""

import math
from collections.abc import Sequence

import numpy as np

from halfsample._base.checks import check_choice, check_flag, real_number
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import check_size
from halfsample._base.types import Floats, Variables
from halfsample._data.rows.groups import complete_labels, group
from halfsample._data.rows.indicators import indicators, scale_rows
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
from halfsample._weighting.solver import Equations

Range = Sequence[float | None]


class Calibration(FactorStep):
    def __init__(
        self, controls: Controls, model: FactorModel, record: StepRecord, households: Households | None = None
    ) -> None:
        self.controls, self.model, self.record, self.households = controls, model, record, households

    def solve(self, current: CurrentWeights) -> Solution:
        if self.households:
            self.households.check_equal(current)
        if self.model.limits:
            _check_compatible(current.weights(), self.model.bounds, self.model.limits)
        totals = self.controls.totals @ self.controls.basis
        return Equations(*current.gathered(self.model), totals, self.controls.names).solve()

    def linearize(self, tangent: StepDerivatives, solved: SolvedStep) -> None:
        """As in Deville and Särndal (1992), the regression takes the starting weights whatever the distance."""
        x, before, after = self.model.rows(), solved.before, solved.after
        tangent.extend(scale_rows(weight_factors(after, before), tangent.slopes), scale_rows(before, x))
        tangent.require(scale_rows(after, x), x.T @ tangent.slopes)


class Trimming(FactorStep):
    """Weights are held at the limits, and the others of their group rise or fall in proportion to keep its sum."""

    def __init__(self, sample: Sample, given: Range, by: Variables | None) -> None:
        if (limits := _span("limits", given)) == UNBOUNDED:
            raise HalfsampleError("trim() needs a limit at one end or both, such as limits=(None, 500).")
        live = sample.rows_with_weight()
        keys = complete_labels(sample.frame, by, "by", live)
        self.groups, self.limits = group(keys, 0, live), limits
        x = indicators(np.arange(len(self.groups), dtype=np.uint32), len(self.groups))
        self.model = FactorModel(self.groups.codes, x, "raking", limits=limits)
        names = [key.name for key in keys]
        within = f" within {', '.join(names)}" if names else ""
        self.record = {"step": "trimming", "description": f"trimming to {_text(limits)}{within}", "by": names}
        self.record |= {"limits": _listed(limits)}
        self.after_calibration = any(one.get("step") in ("calibration", "poststratification") for one in sample.records)

    def solve(self, current: CurrentWeights) -> Solution:
        check_size("The groups' totals", len(self.groups), current.count, "Use fewer groups or replicates.", copies=6)
        sums = current.totals(self.groups.codes, len(self.groups)).T
        names = list(map(self.groups.name, range(len(self.groups))))
        solution = Equations(*current.gathered(self.model), sums, names).solve()
        if self.after_calibration and len(moved := np.flatnonzero(solution.multipliers.any(axis=1))):
            warn(
                f"Trimming moves the weights off their control totals in {current.names(moved)}. "
                "calibrate(limits=...) keeps to both."
            )
        return solution

    def linearize(self, tangent: StepDerivatives, solved: SolvedStep) -> None:
        x, before, after = self.model.rows(), solved.before, solved.after
        free = ~np.isclose(after[:, None], self.limits, rtol=1e-14, atol=0).any(axis=1)
        earlier = x.T @ tangent.slopes
        tangent.extend(scale_rows(weight_factors(after, before) * free, tangent.slopes), scale_rows(before * free, x))
        tangent.require(scale_rows(after - before, x), x.T @ tangent.slopes - tangent.widened(earlier))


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
    check_choice("method", method, Distance)
    check_flag("average", average)
    if household is None and (average or household_totals is not None):
        raise HalfsampleError("average= and household_totals= need household=, the column that names the households.")
    if totals is None and household_totals is None:
        raise HalfsampleError("calibrate() needs totals.")
    ratio, absolute = _span("bounds", bounds), _span("limits", limits)
    if method == "logit" and not (-math.inf < ratio[0] < 1 < ratio[1] < math.inf):
        raise HalfsampleError("method='logit' needs finite bounds on either side of 1, such as bounds=(0.5, 2).")
    groups, live = _column_names(by), sample.rows_with_weight()
    persons, homes = (
        [] if given is None else read_margins(sample.frame, given, groups, role)
        for given, role in ((totals, "totals"), (household_totals, "household_totals"))
    )
    households = None if household is None else Households(sample, household, live)
    if households and average:
        households.check_averaging(sample, absolute != UNBOUNDED)
    controls = households.controls(persons, homes) if households else build_controls(persons, live)
    model = controls.model(method, ratio, None if absolute == UNBOUNDED else absolute)

    variables = [margin.name for margin in (*persons, *homes)]
    parts = [
        f"{'raking' if method == 'raking' else f'{method} calibration'} to {counted(len(controls.totals), 'total')} "
        f"of {', '.join(variables)}" + (f" within {', '.join(groups)}" if groups else ""),
        *([f"one weight for each {', '.join(households.names)}"] if households else []),
        *(f"{name} {_text(span)}" for name, span in (("factors", ratio), ("weights", absolute)) if span != UNBOUNDED),
    ]
    record: StepRecord = {
        "step": "calibration",
        "description": "; ".join(parts),
        "method": method,
        "variables": variables,
    }
    record |= {"by": groups, "household": households.names if households else []}
    record |= {"bounds": _listed(ratio), "limits": _listed(absolute)}
    step = Calibration(controls, model, record, households)
    return [Averaging(households), step] if households and average else [step]


def poststratify(sample: Sample, totals: ControlTotals, by: str | Sequence[str] | None) -> Step:
    margin, *others = read_margins(sample.frame, totals, _column_names(by), "totals")
    if others or margin.value is not None:
        raise HalfsampleError("poststratify() takes the levels of one variable, which may be crossed. Use calibrate().")
    controls, names = build_controls([margin], sample.rows_with_weight()), [key.name for key in margin.keys]
    description = f"post-stratification to {counted(len(controls.totals), 'total')} of {' by '.join(names)}"
    record: StepRecord = {"step": "poststratification", "description": description, "variables": names}
    return Calibration(controls, controls.model(), record)


def _column_names(by: str | Sequence[str] | None) -> list[str]:
    names = [by] if isinstance(by, str) else [] if by is None else by
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise HalfsampleError("by must name columns that both the data and the totals have.")
    return list(names)


def _span(name: str, given: Range | None) -> Span:
    if given is None:
        return UNBOUNDED
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise HalfsampleError(f"{name} must be a pair (least, greatest), with None for an open end, not {given!r}.")
    low, high = (
        end if value is None else real_number(f"Each of {name}", value, *UNBOUNDED, "[]")
        for value, end in zip(given, UNBOUNDED, strict=True)
    )
    if not max(low, 0) < high:
        raise HalfsampleError(f"{name} must rise, and end above 0. They are {low:g} and {high:g}.")
    return low, high


def _check_compatible(weights: Floats, bounds: Span, limits: Span) -> None:
    positive = np.where(weights > 0, weights, np.nan)
    if count := int(((positive * bounds[0] > limits[1]) | (positive * bounds[1] < limits[0])).sum()):
        raise HalfsampleError(
            f"No factor within the bounds brings the weight within the limits in {counted(count, 'row')}."
        )


def _listed(span: Span) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in span]


def _text(span: Span) -> str:
    low, high = (f"{end:,.10g}" for end in span)
    return (
        f"at most {high}" if math.isinf(span[0]) else f"at least {low}" if math.isinf(span[1]) else f"{low} to {high}"
    )
