"""Solving a design's weighting steps in turn, whether they come before the choice of replicates or after it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.messages import Message
from halfsample._base.types import Floats
from halfsample._data.batches.streaming import per_row, sum_batches
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import CurrentWeights, SolvedStep, Step
from halfsample._inference.variance.method import VarianceMethod

# A step that multiplies the sum of the weights by a factor outside this range probably has totals in the wrong units,
# such as thousands or percentages.
_LEAST_PLAUSIBLE_GROWTH = 0.1
_GREATEST_PLAUSIBLE_GROWTH = 10


def add_steps(sample: Sample, method: VarianceMethod, steps: Sequence[Step]) -> Sample:
    """The sample with more steps, each solved in the full sample and in the replicates of `method`."""
    if sample.subset is not None:
        raise HalfsampleError(Message("Weighting acts on the whole sample, so it must come before {subset()}."))
    adjusted = _solve_steps(sample, method, steps)
    _warn_of_doubtful_weights(adjusted)
    return adjusted.resting_on("a weighting step", [step.columns for step in steps])


def solve_again(sample: Sample, method: VarianceMethod) -> Sample:
    """The sample with the steps that it already has solved anew, in the replicates of `method`."""
    if not sample.steps:
        return sample
    return _solve_steps(replace(sample, steps=()), method, [solved.step for solved in sample.steps])


def _solve_steps(sample: Sample, method: VarianceMethod, steps: Iterable[Step]) -> Sample:
    current = _current_weights(sample, method)
    solved_steps = list(sample.steps)
    for step in steps:
        before = solved_steps[-1].after if solved_steps else current.weights()
        solution = step.solve(current)
        current = current.after(step, solution)
        solved_steps.append(SolvedStep(step, solution, before, current.weights()))
    return replace(sample, steps=tuple(solved_steps))


def _current_weights(sample: Sample, method: VarianceMethod) -> CurrentWeights:
    """Every set of weights after the steps that the sample already has."""
    # The method applies those steps to the replicates, which leaves only the full sample to do here.
    replicates = method.replicate_weights(sample)
    main = per_row(_core.Weights.main, sample.design_weight)
    for solved in sample.steps:
        main = solved.step.applied(main, solved.solution.multipliers[:1])
    return CurrentWeights(sample.design_weight, main, replicates, 1 + method.replicate_count)


def _warn_of_doubtful_weights(sample: Sample) -> None:
    """Warn if the last step made weights negative, or changed their sum beyond belief."""
    last = sample.steps[-1]
    negative_count, sum_before, sum_after = sum_batches(_summarize_change, last.before, last.after)
    if negative_count:
        warn(
            Message(
                "The weight is now negative in {rows}. {method='raking'} or {bounds=} prevents that.",
                rows=counted(negative_count, "row"),
            )
        )
    with np.errstate(all="ignore"):
        growth = sum_after / sum_before
    # A design without a weight starts from 1 in every row, and a step that drops rows has no totals to get wrong.
    should_keep_scale = bool(sample.design_weight.name) and last.step.dropped is None
    if should_keep_scale and not _LEAST_PLAUSIBLE_GROWTH < growth < _GREATEST_PLAUSIBLE_GROWTH:
        warn(f"The weights now add up to {growth:.3g} times what they did. Check the units of the totals.")


def _summarize_change(before: Floats, after: Floats) -> tuple[int, np.float64, np.float64]:
    """The number of weights that have become negative, and the sums of the weights before and after."""
    return int(np.count_nonzero((after < 0) & (before >= 0))), before.sum(), after.sum()
