"""Running steps on a design, whether they come before the choice of replicates or after it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.types import Floats
from halfsample._data.rows.streaming import per_row, sum_batches
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import CurrentWeights, SolvedStep, Step
from halfsample._inference.variance.method import VarianceMethod


def add_steps(sample: Sample, method: VarianceMethod, steps: Iterable[Step]) -> Sample:
    if sample.subset is not None:
        raise HalfsampleError("Weighting acts on the whole sample, so it must come before subset().")
    adjusted = _run(sample, method, steps)
    last = adjusted.steps[-1]
    negative, before, after = sum_batches(_changes, last.before, last.after)
    if negative:
        warn(f"The weight is now negative in {counted(negative, 'row')}. method='raking' or bounds= prevents that.")
    with np.errstate(all="ignore"):
        growth = after / before
    if sample.design_weight.name and last.step.dropped is None and not 0.1 < growth < 10:
        warn(f"The weights now add up to {growth:.3g} times what they did. Check the units of the totals.")
    return adjusted


def _changes(before: Floats, after: Floats) -> tuple[int, np.float64, np.float64]:
    return int(np.count_nonzero((after < 0) & (before >= 0))), before.sum(), after.sum()


def solve_again(sample: Sample, method: VarianceMethod) -> Sample:
    """The sample with its steps solved in the replicates of `method`."""
    return _run(replace(sample, steps=()), method, [solved.step for solved in sample.steps]) if sample.steps else sample


def _run(sample: Sample, method: VarianceMethod, steps: Iterable[Step]) -> Sample:
    replicates, count = method.replicate_weights(sample), method.replicate_count
    main = per_row(_core.Weights.main, sample.design_weight)
    for solved in sample.steps:
        main = solved.step.applied(main, solved.solution.multipliers[:1])
    current, done = CurrentWeights(sample.design_weight, main, replicates, 1 + count), list(sample.steps)
    for step in steps:
        before, solution = done[-1].after if done else current.weights(), step.solve(current)
        current = current.after(step, solution)
        done.append(SolvedStep(step, solution, before, current.weights()))
    return replace(sample, steps=tuple(done))
