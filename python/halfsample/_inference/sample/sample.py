"""The rows of a design, with their weights and their structure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import GREATEST_NUMBER
from halfsample._base.types import Lonely, Mask, Variable, Variables
from halfsample._data.read import Data
from halfsample._data.rows.columns import condition, count_invalid, numbers, select
from halfsample._data.rows.frame import FileFrame, Frame, open_frame, row_count
from halfsample._data.rows.streaming import load_all, per_row, rowwise, stream_of, sum_batches
from halfsample._inference.sample.imputed import Imputed
from halfsample._inference.sample.pseudo_strata import collapse
from halfsample._inference.sample.step import SolvedStep, StepRecord
from halfsample._inference.sample.structure import Stage, Structure, build_structure, can_stream


@dataclass(frozen=True)
class Sample:
    frame: Frame
    # The weight before any step.
    design_weight: pl.Series
    # None where replicate weights were supplied in its place.
    structure: Structure | None
    # The degrees of freedom that the user set.
    df: float | None
    subset: Mask | None = None
    steps: tuple[SolvedStep, ...] = ()
    # The steps that went into a stored file's weights.
    history: tuple[StepRecord, ...] = ()
    # Supplied replicate weights, which may be other than 0 where the main weight is 0.
    replicates: tuple[pl.Series, ...] = ()
    # The rows of a stored file that have a weight, if some have none.
    present: Mask | None = None
    imputed: Imputed | None = None
    # The seed with which a plan drew the rows.
    seed: int | None = None

    @property
    def weight(self) -> pl.Series:
        return per_row(pl.Series, self.design_weight.name, self.steps[-1].after) if self.steps else self.design_weight

    @property
    def records(self) -> list[StepRecord]:
        return [*self.history, *(solved.step.record for solved in self.steps)]

    def rows_where(self, where: Variable | None, role: str = "where") -> Mask | None:
        """The respondents of the subset in which `where` is true."""
        masks = [*self._responding(), *([] if self.subset is None else [self.subset])]
        if where is not None:
            masks.append(condition(self.frame, where, role).fill_null(False).to_numpy())
        return reduce(np.logical_and, masks) if masks else None

    def rows_with_weight(self) -> Mask:
        """The rows that have a weight, in the full sample or in a replicate."""
        # On streamed data, each pass would read all the replicates that a value depends on.
        replicates = self.replicates if self.replicates and (self.design_weight == 0).sum() else ()
        live = reduce(np.logical_and, self._responding(), _weighted(self.design_weight, replicates))
        if not live.sum():
            raise HalfsampleError("Every weight is 0.")
        return live

    def _responding(self) -> list[Mask]:
        kept = [~solved.step.dropped for solved in self.steps if solved.step.dropped is not None]
        return kept if self.present is None else [*kept, self.present]

    def structure_for(self, action: str) -> Structure:
        if self.structure is None:
            raise HalfsampleError(f"{action} needs strata and PSUs, and this design has supplied replicate weights.")
        return self.structure


@rowwise
def _weighted(main: pl.Series, replicates: Sequence[pl.Series]) -> Mask:
    live: Mask = main.to_numpy() != 0
    if len(zero := np.flatnonzero(~live)):
        for column in replicates:
            live[zero] |= np.nan_to_num(column.gather(zero).cast(pl.Float64).to_numpy()) != 0
    return live


def checked_df(df: float | None) -> float | None:
    return None if df is None else real_number("df", df, 0, math.inf, "(]")


def load_sample(data: Data, weight: Variable | None, df: float | None) -> Sample:
    """A sample with no structure yet."""
    if not (frame := open_frame(data)).height:
        raise HalfsampleError("The data has no rows.")
    df = checked_df(df)
    if weight is None:
        return Sample(frame, per_row(pl.Series, "", per_row(np.ones, row_count(frame))), None, df)
    column = numbers(select(frame, weight, "weight"), "weight")
    kinds = ("missing", "infinite", "negative", "too large", "too near 0")
    faults = zip(sum_batches(_weight_faults, column), kinds, strict=True)
    if found := [f"{fault} in {counted(count, 'row')}" for count, fault in faults if count]:
        raise HalfsampleError(
            f"The weight {column.name!r} is {' and '.join(found)}. A row that must not count takes 0."
        )
    return Sample(frame, column, None, df)


def _weight_faults(weight: pl.Series) -> tuple[int, ...]:
    """The greatest weight tells whether the others are worth a look. A few slight ones among them do no harm."""
    top = found if isinstance(found := weight.max(), float) else 1.0
    large = int((weight.filter(weight.is_finite()) > GREATEST_NUMBER).sum()) if top > GREATEST_NUMBER else 0
    return *count_invalid([weight])[0], large, int((weight > 0).sum()) if 0 < top < 1 / GREATEST_NUMBER else 0


def with_structure(
    sample: Sample, strata: Variables | None, first: Stage, stages: Sequence[Stage], lonely_psu: Lonely
) -> Sample:
    check_choice("lonely_psu", lonely_psu, Lonely)
    if not isinstance(stages, Sequence) or not all(isinstance(stage, Stage) for stage in stages):
        raise HalfsampleError("stages must be a list of halfsample.Stage.")
    stream = stream_of(frame := sample.frame)
    if stream and isinstance(frame, FileFrame) and not can_stream(frame, strata, [first, *stages]):
        if stream.client is not None:
            raise HalfsampleError(
                "client= needs a design that can be streamed: one with psu= and a unit for each later stage, whose "
                "expressions name their columns one by one and treat each row alone."
            )
        sample = load_all(sample)
    structure = build_structure(sample.frame, strata, [first, *stages], lonely_psu)
    if any(draw.probabilities is not None for draw in structure.draws):
        sample = replace(sample, design_weight=_inverse_probability(sample, structure))
    elif (stage := structure.varying_stages()) < len(structure.draws):
        warn(
            f"Stage {stage + 1} adds nothing to the variance, as stage {stage} has no population_size or "
            "sampling_fraction and so counts as drawn with replacement."
        )
    return replace(sample, structure=collapse(structure) if lonely_psu == "collapse" else structure)


def _inverse_probability(sample: Sample, structure: Structure) -> pl.Series:
    if sample.design_weight.name:
        raise HalfsampleError("probability= sets the weights, so it cannot go with weight=.")
    product = np.ones(len(structure.first.groups))
    for stage, draw in enumerate(structure.draws, 1):
        if not (probabilities := draw.unit_probabilities()).all():
            raise HalfsampleError(
                f"The weights come from the probabilities of every stage, and stage {stage} has none. "
                "Give it probability=, population_size= or sampling_fraction=."
            )
        product = product[draw.parents] * probabilities
    return per_row(pl.Series, "1 / probability", per_row(np.take, 1 / product, structure.draws[-1].units.codes))
