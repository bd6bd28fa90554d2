"""The rows of a design, with their weights and their structure."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, is_several, real_number
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import GREATEST_NUMBER
from halfsample._base.messages import Message, MessagePart
from halfsample._base.types import Lonely, Mask, Variable, Variables
from halfsample._data.batches.streaming import load_all, per_row, reduce_batches, rowwise
from halfsample._data.read import Data
from halfsample._data.rows.columns import condition, count_invalid, numbers, select
from halfsample._data.rows.frame import FileFrame, Frame, frame_stream, open_frame, row_count, without_columns
from halfsample._data.rows.naming import columns_behind, name_of
from halfsample._inference.sample.declaration import build_structure, can_stream, design_variables
from halfsample._inference.sample.imputed import Imputed
from halfsample._inference.sample.pooled import PooledSamples
from halfsample._inference.sample.pseudo_strata import collapse
from halfsample._inference.sample.step import SolvedStep, StepRecord
from halfsample._inference.sample.structure import Stage, Structure
from halfsample._inference.sample.subset import AppliedCondition, apply_condition
from halfsample._inference.sample.tiny_weights import Findings, joined_findings, range_of_weight, warn_of_tiny_weights

# What each argument that declares the structure is for, in the words of a message.
_PURPOSES = {
    "strata": "its strata",
    "psu": "its PSUs",
    "unit": "the units of a later stage",
    "population_size": "its finite population correction",
    "sampling_fraction": "its finite population correction",
    "probability": "its probabilities of selection",
}


@dataclass(frozen=True)
class Sample:
    frame: Frame
    # The weight before any step.
    design_weight: pl.Series
    # The strata and the units of each stage, or None where replicate weights were supplied in their place.
    structure: Structure | None
    # The degrees of freedom that the user set.
    df: float | None
    # The rows to which `Design.subset`, and then a call's `where`, keep the estimates; and those conditions.
    subset: Mask | None = None
    conditions: tuple[AppliedCondition, ...] = ()
    steps: tuple[SolvedStep, ...] = ()
    # The steps that went into the weights of a stored file.
    history: tuple[StepRecord, ...] = ()
    # Supplied replicate weights, which may be other than 0 where the main weight is 0.
    replicates: tuple[pl.Series, ...] = ()
    # The rows of a stored file that have a weight, if some have none. The others count as non-respondents.
    present: Mask | None = None
    imputed: Imputed | None = None
    # The seed with which a plan drew the rows.
    seed: int | None = None
    # The samples that a preset pooled, such as a survey's cycles.
    pooled: PooledSamples | None = None
    # The columns that the design or a step was made from, each with what it was used for. None may be replaced.
    rests_on: Mapping[str, str] = field(default_factory=dict)
    # The column by which the rows seem to be stacked implicates, if its name does not say so.
    copy_number: str | None = None

    @property
    def weight(self) -> pl.Series:
        """The full sample's weight after all the steps."""
        if not self.steps:
            return self.design_weight
        return per_row(pl.Series, self.design_weight.name, self.steps[-1].after)

    @property
    def records(self) -> list[StepRecord]:
        """What a file of weights would record of all the steps, those before it was stored included."""
        return [*self.history, *(solved.step.record for solved in self.steps)]

    def resting_on(self, purpose: str, variables: Iterable[object], names: Iterable[str] = ()) -> "Sample":
        """The sample with a record that the columns behind some variables, and those of `names`, serve a purpose."""
        used = dict.fromkeys([*columns_behind(self.frame, variables), *names], purpose)
        return replace(self, rests_on={**used, **self.rests_on})

    def narrowed(self, where: Variable | None, role: str) -> "Sample":
        """The sample with its subset kept to the rows in which `where` is true."""
        if where is None:
            return self
        is_met = condition(self.frame, where, role)
        subset, applied = apply_condition(is_met, self.chosen_rows(), role, name_of(where))
        return replace(self, subset=subset, conditions=(*self.conditions, applied))

    def chosen_rows(self) -> Mask | None:
        """The respondents of the subset, or None if nothing leaves a row out."""
        masks = self._respondent_masks()
        if self.subset is not None:
            masks.append(self.subset)
        return reduce(np.logical_and, masks) if masks else None

    def rows_with_weight(self) -> Mask:
        """The respondents that have a weight, in the full sample or in a replicate."""
        # The replicates matter only where the main weight is 0. Naming them makes every streamed pass read them all.
        replicates_matter = self.replicates and (self.design_weight == 0).sum()
        has_weight = _has_weight(self.design_weight, self.replicates if replicates_matter else ())
        rows = reduce(np.logical_and, self._respondent_masks(), has_weight)
        if not rows.sum():
            raise HalfsampleError("Every weight is 0.")
        return rows

    def _respondent_masks(self) -> list[Mask]:
        masks = [~solved.step.dropped for solved in self.steps if solved.step.dropped is not None]
        return masks if self.present is None else [*masks, self.present]

    def structure_for(self, purpose: MessagePart | Message) -> Structure:
        """The structure, or an error that says what needed it."""
        if self.structure is None:
            raise HalfsampleError(
                Message(
                    "{purpose} needs strata and PSUs, and this design has supplied replicate weights.", purpose=purpose
                )
            )
        return self.structure

    def without_variables(self) -> "Sample":
        """The weights and the structure alone, for an answer that may not keep the data."""
        return replace(self, frame=without_columns(self.frame), subset=None, conditions=(), imputed=None)


@rowwise
def _has_weight(main: pl.Series, replicates: Sequence[pl.Series]) -> Mask:
    has_weight: Mask = main.to_numpy() != 0
    zeros = np.flatnonzero(~has_weight)
    if len(zeros):
        for column in replicates:
            has_weight[zeros] |= np.nan_to_num(column.gather(zeros).cast(pl.Float64).to_numpy()) != 0
    return has_weight


def checked_df(df: float | None) -> float | None:
    return None if df is None else real_number("df", df, 0, math.inf, "(]")


def load_sample(data: Data, weight: Variable | None, df: float | None) -> Sample:
    """A sample with its weights checked, and no structure yet."""
    frame = open_frame(data)
    if not frame.height:
        raise HalfsampleError("The data has no rows.")
    df = checked_df(df)
    if weight is None:
        return Sample(frame, per_row(pl.Series, "", per_row(np.ones, row_count(frame))), None, df)
    column = numbers(select(frame, weight, "weight"), "weight")
    counts, weight_range = reduce_batches(joined_findings, _inspect_weights, column)
    faults = ("missing", "infinite", "negative", "too large", "too near 0")
    problems = [f"{fault} in {counted(count, 'row')}" for fault, count in zip(faults, counts, strict=True) if count]
    if problems:
        raise HalfsampleError(
            f"The weight {column.name!r} is {' and '.join(problems)}. A row that must not count takes 0."
        )
    warn_of_tiny_weights([column], weight_range)
    return Sample(frame, column, None, df).resting_on("its weight", [weight])


def _inspect_weights(weight: pl.Series) -> Findings:
    """How many weights are missing, infinite, negative, too large and too near 0, and their range.

    A few tiny weights among ordinary ones can be computed with, so they count only if even the greatest is tiny.
    """
    weight_range = range_of_weight(weight)
    greatest = weight_range.greatest
    too_large = too_small = 0
    if greatest > GREATEST_NUMBER:
        too_large = int((weight.filter(weight.is_finite()) > GREATEST_NUMBER).sum())
    if 0 < greatest < 1 / GREATEST_NUMBER:
        too_small = int((weight > 0).sum())
    return np.array([*count_invalid([weight])[0], too_large, too_small]), weight_range


def with_structure(
    sample: Sample, strata: Variables | None, first: Stage, stages: Sequence[Stage], lonely_psu: Lonely
) -> Sample:
    """The sample with its strata, the stage `first` of its PSUs, and its later `stages`."""
    check_choice("lonely_psu", lonely_psu, Lonely)
    if not (isinstance(stages, Sequence) and is_several(stages)) or not all(
        isinstance(stage, Stage) for stage in stages
    ):
        raise HalfsampleError("stages must be a list of halfsample.Stage.")
    stream = frame_stream(sample.frame)
    if stream and isinstance(sample.frame, FileFrame) and not can_stream(sample.frame, strata, [first, *stages]):
        if stream.client is not None:
            raise HalfsampleError(
                Message(
                    "{client=} needs a design that can be streamed: one with {psu=} and a unit for each later stage, "
                    "whose expressions name their columns one by one and treat each row alone."
                )
            )
        sample = load_all(sample)
    structure = build_structure(sample.frame, strata, [first, *stages], lonely_psu)
    for role, variable in design_variables(sample.frame, strata, [first, *stages]):
        sample = sample.resting_on(_PURPOSES[role], [variable])
    stages_with_variance = structure.stages_with_variance()
    if any(draw.probabilities is not None for draw in structure.draws):
        sample = replace(sample, design_weight=_inverse_probability(sample, structure))
    elif stages_with_variance < len(structure.draws):
        warn(
            Message(
                "Stage {next_stage} adds nothing to the variance, as stage {stage} has no {population_size} or "
                "{sampling_fraction} and so counts as drawn with replacement.",
                stage=stages_with_variance,
                next_stage=stages_with_variance + 1,
            )
        )
    return replace(sample, structure=collapse(structure) if lonely_psu == "collapse" else structure)


def _inverse_probability(sample: Sample, structure: Structure) -> pl.Series:
    """The design weight: 1 over the product of a row's probabilities at all the stages."""
    if sample.design_weight.name:
        raise HalfsampleError(Message("{probability=} sets the weights, so it cannot go with {weight=}."))
    overall = np.ones(len(structure.first.groups))
    for stage, draw in enumerate(structure.draws, 1):
        probabilities = draw.unit_probabilities()
        if not probabilities.all():
            raise HalfsampleError(
                Message(
                    "The weights come from the probabilities of every stage, and stage {stage} has none. "
                    "Give it {probability=}, {population_size=} or {sampling_fraction=}.",
                    stage=stage,
                )
            )
        overall = overall[draw.parents] * probabilities
    return per_row(pl.Series, "1 / probability", per_row(np.take, 1 / overall, structure.draws[-1].units.codes))
