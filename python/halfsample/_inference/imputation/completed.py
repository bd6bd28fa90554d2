"""Runs any work on the sample as each imputation completes it.

The work is first run on the first imputation, with a frame that notes which columns are read. If no imputed variable
was among them, that one answer stands. Otherwise the work is run on the other imputations too.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing, warn, with_context
from halfsample._base.types import Variable
from halfsample._data.rows.frame import FileFrame, as_file_frame, frame_stream
from halfsample._inference.imputation.pooling import PerImputation
from halfsample._inference.imputation.rubin import RubinsRules
from halfsample._inference.imputation.undeclared import implicate_columns, signs_of_stacking
from halfsample._inference.sample.imputed import Imputed
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.subset import AppliedCondition, Subset
from halfsample._inference.variance.budget import shared_budget

T = TypeVar("T")


@dataclass(frozen=True)
class ColumnUse:
    """What some work has read so far."""

    # The columns that it asked for by name, as opposed to those that it was handed with all the others.
    named: set[str] = field(default_factory=set)
    # The imputed variables that it read in either way, and the subset if that is imputed.
    imputed: set[str] = field(default_factory=set)


@dataclass(frozen=True, kw_only=True)
class CompletedFrame(FileFrame):
    """The data with the imputed variables of one imputation. They are read only when they are asked for."""

    variables: Mapping[str, Sequence[str | pl.Series]]
    imputation: int
    use: ColumnUse
    # Whether the columns that are read stay in memory for the other imputations. Those of a stream do not.
    keeps_columns: bool

    @cached_property
    def columns(self) -> list[str]:
        return [*super().columns, *self.variables]

    def fetch(self, names: Sequence[str]) -> list[pl.Series]:
        imputed = [name for name in names if name in self.variables]
        self.use.imputed.update(imputed)
        # The other imputations will need their columns too. If those are kept, one reading serves them all.
        imputations = slice(None) if self.keeps_columns else slice(self.imputation, self.imputation + 1)
        members = [one for name in imputed for one in self.variables[name][imputations] if isinstance(one, str)]
        stored = [*(name for name in names if name not in self.variables), *members]
        by_name = dict(zip(stored, super().fetch(stored), strict=True))
        for name in imputed:
            member = self.variables[name][self.imputation]
            by_name[name] = (by_name[member] if isinstance(member, str) else member).alias(name)
        return [by_name[name] for name in names]

    def in_other_imputations(self, names: Sequence[str]) -> list[list[pl.Series]]:
        count = max((len(self.variables[name]) for name in names if name in self.variables), default=0)
        return [replace(self, imputation=other).fetch(names) for other in range(count) if other != self.imputation]

    def note_named(self, names: Iterable[str]) -> None:
        self.use.named.update(names)


@shared_budget()
def over_imputations(sample: Sample, work: Callable[[Sample], T], where: Variable | None = None) -> PerImputation[T]:
    """What `work` gives in each imputation, or its one answer if it reads no imputed variable.

    The sample that the work is given has `where` as a part of its subset.
    """
    conditions: list[Sequence[AppliedCondition]] = []

    def work_on_chosen_rows(completed: Sample) -> T:
        narrowed = completed.narrowed(where, "where")
        conditions.append(narrowed.conditions)
        return work(narrowed)

    answers = _answers(sample, work_on_chosen_rows)
    return PerImputation(answers, RubinsRules.of(sample), conditions)


def _answers(sample: Sample, work: Callable[[Sample], T]) -> list[T]:
    if sample.imputed is None:
        return [_without_imputations(sample, work)]
    use = ColumnUse()
    try:
        answers = [work(_completed(sample, sample.imputed, 0, use))]
    finally:
        _warn_of_single_plausible_values(sample.imputed, use.named)
    for imputation in range(1, sample.imputed.count if use.imputed else 1):
        try:
            answers.append(work(_completed(sample, sample.imputed, imputation, ColumnUse())))
        except HalfsampleError as error:
            raise with_context(error, f"In imputation {imputation + 1}") from None
    return answers


def _without_imputations(sample: Sample, work: Callable[[Sample], T]) -> T:
    """Warn if the rows look like undeclared implicates, unless the work names their column, as to choose one."""
    if not implicate_columns(sample):
        return work(sample)
    use = ColumnUse()
    try:
        answer = work(_watched(sample, {}, 0, use))
    except HalfsampleError:
        # The stacking may be the cause.
        _warn_of_stacking(sample, use.named)
        raise
    _warn_of_stacking(sample, use.named)
    return answer


def _warn_of_stacking(sample: Sample, named: set[str]) -> None:
    for sign in signs_of_stacking(sample, but=named):
        warn(sign)


def _watched(
    sample: Sample, variables: Mapping[str, Sequence[str | pl.Series]], imputation: int, use: ColumnUse
) -> Sample:
    frame = as_file_frame(sample.frame)
    completed = CompletedFrame(
        frame.source,
        frame.derived,
        frame.dropped,
        added_categories=frame.added_categories,
        lacking=frame.lacking,
        variables=variables,
        imputation=imputation,
        use=use,
        keeps_columns=frame_stream(frame) is None,
    )
    return replace(sample, frame=completed)


def _completed(sample: Sample, imputed: Imputed, imputation: int, use: ColumnUse) -> Sample:
    sample = replace(_watched(sample, imputed.variables, imputation, use), imputed=None)
    if imputed.weights:
        weights = imputed.weights[imputation]
        sample = replace(sample, design_weight=weights.main, replicates=weights.replicates)
        # Every estimate then differs between the implicates, whichever variables it reads.
        use.imputed.add(weights.main.name)
    if not imputed.subsets:
        return sample
    use.imputed.add("the subset")
    own = imputed.subsets[imputation]
    return replace(sample, subset=own.rows, conditions=own.conditions)


def _warn_of_single_plausible_values(imputed: Imputed, named: set[str]) -> None:
    for variable, members in imputed.variables.items():
        alone = [member for member in members if isinstance(member, str) and member in named]
        if alone:
            warn(
                f"{listing(map(repr, alone), len(alone), most=3)}: a plausible value on its own leaves out the "
                f"variance between them. Use {variable!r}, which stands for them all."
            )


def has_read_imputed_values(sample: Sample) -> bool:
    """Whether the work on this sample so far holds for one imputation only."""
    return isinstance(sample.frame, CompletedFrame) and bool(sample.frame.use.imputed)


def is_later_imputation(sample: Sample) -> bool:
    return isinstance(sample.frame, CompletedFrame) and sample.frame.imputation > 0


def subset(sample: Sample, where: Variable) -> Sample:
    """A condition on an imputed variable gives each imputation its own subset. The sample keeps the rows of any."""
    if sample.imputed is None or where is None:
        return sample.narrowed(where, "subset")
    narrowed = _answers(sample, lambda completed: completed.narrowed(where, "subset"))
    subsets = tuple(Subset(one.subset, one.conditions) for one in narrowed if one.subset is not None)
    if len(subsets) == 1:
        return replace(sample, subset=subsets[0].rows, conditions=subsets[0].conditions)
    in_any = reduce(np.logical_or, [one.rows for one in subsets])
    return replace(sample, subset=in_any, conditions=(), imputed=replace(sample.imputed, subsets=subsets))
