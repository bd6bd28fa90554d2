"""Drawing samples from a frame under a plan, each as a design that knows its own variance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import check_size
from halfsample._base.messages import Message
from halfsample._base.types import Codes, Floats, Indices, Lonely
from halfsample._data.batches.sources import TableColumns
from halfsample._data.read import Data
from halfsample._data.rows.frame import (
    FileFrame,
    Frame,
    categories_of,
    in_memory,
    index_of,
    whole_frame,
    with_categories,
)
from halfsample._data.rows.groups import Groups, group
from halfsample._data.rows.naming import columns_behind
from halfsample._design import Design
from halfsample._inference.sample.pseudo_strata import collapse
from halfsample._inference.sample.sample import load_sample
from halfsample._inference.sample.structure import DrawnStage, Structure
from halfsample._inference.variance.joint import Sampford, Unequal
from halfsample._inference.variance.taylor import Taylor
from halfsample._studies.selection.frame_stage import FrameStage, build_frame_stage, code_starts
from halfsample._studies.selection.response import ResponseMechanism
from halfsample._studies.selection.selection import Nonresponse, Selection
from halfsample._studies.selection.stage_sample import StageSample, members_of


class Sampler:
    """A sampling frame that has been prepared for a plan.

    The frame is grouped and its probabilities are found once. After that, the time to draw a sample goes by the size
    of the sample and not of the frame, which matters to a simulation study.
    """

    def __init__(
        self,
        data: Data,
        selections: Sequence[Selection],
        nonresponse: Nonresponse | None,
        fpc: bool,
        lonely_psu: Lonely,
        prefix: str,
    ) -> None:
        frame = whole_frame(data)
        self.frame = in_memory(frame).rechunk()
        # What a pandas frame has besides its columns, which its samples keep.
        self.categories = categories_of(frame)
        self.index = index_of(frame)
        if self.frame.is_empty():
            raise HalfsampleError("The frame has no rows.")
        self.fpc = fpc
        self.lonely_psu = lonely_psu
        self.prefix = prefix
        # The columns of the frame that the plan draws by.
        variables = [(selection.strata, selection.unit, selection.size, selection.order_by) for selection in selections]
        self.plan_columns = columns_behind(self.frame, variables)

        self.stages: list[FrameStage] = []
        units_by_stage = []
        # Above the first stage there is a single unit, the whole frame.
        units = group([], self.frame.height)
        for stage_index, selection in enumerate(selections):
            stage, units = build_frame_stage(frame, selection, units, stage_index)
            self.stages.append(stage)
            units_by_stage.append(units)

        # For each stage, the probability of each row's unit, given the unit above it.
        row_probabilities = [
            stage.probabilities[stage_units.codes]
            for stage, stage_units in zip(self.stages, units_by_stage, strict=True)
        ]
        expected_rows = round(reduce(np.multiply, row_probabilities).sum())
        check_size("A sample", expected_rows, 1, Message("Lower {n}."))

        # The frame's rows in the order of the last stage's units, and the position at which each unit's rows start.
        self.sorted_rows = np.argsort(units.codes, kind="stable").astype(np.uint32)
        self.row_starts = code_starts(units.codes)

        self.response: ResponseMechanism | None = None
        if nonresponse is not None:
            self.response = ResponseMechanism(frame, nonresponse, selections, units_by_stage, self.sorted_rows)
            probabilities = reduce(np.multiply, row_probabilities[: self.response.stage_index + 1])
            # Standard errors include all the variance of non-response only where units that are drawn without
            # replacement, and not with certainty, are treated as if they were drawn with replacement.
            variance_is_missed = (probabilities == 1) | fpc | selections[0]._with_replacement
            self.response.warn_of_missed_variance(probabilities, variance_is_missed)

    def draw(self, seed: int) -> Design:
        stage_samples = []
        # The whole frame, as the one unit above the first stage.
        units = np.zeros(1, np.uint32)
        for stage_index, stage in enumerate(self.stages):
            stage_samples.append(StageSample(stage, units, seed, stage_index))
            units = stage_samples[-1].units

        positions, last_unit_of_row = members_of(units, self.row_starts)
        frame_rows = self.sorted_rows[positions]
        unit_codes = _unit_codes_by_stage(stage_samples, last_unit_of_row)
        data = self._sample_data(stage_samples, unit_codes, frame_rows, seed)

        draws, sampford_stages = self._variance_stages(stage_samples, unit_codes, pl.Series(frame_rows))
        structure = Structure(tuple(draws), self.lonely_psu)
        if self.lonely_psu == "collapse":
            structure = collapse(structure)
        sample = replace(
            load_sample(self.as_part_of_frame(data, frame_rows), self.prefix + "weight", None),
            structure=structure,
            seed=seed,
        )
        own_columns = [name for name in data.columns[self.frame.width :] if name != self.prefix + "responded"]
        sample = sample.resting_on("its sampling plan", [], names=[*self.plan_columns, *own_columns])
        has_unequal_probabilities = any(draw.probabilities is not None for draw in draws)
        return Design._of(sample, Unequal(sampford_stages) if has_unequal_probabilities else Taylor())

    def as_part_of_frame(self, data: pl.DataFrame, frame_rows: Codes | slice = slice(None)) -> Frame:
        """The data of some rows of the frame, with its categories, and with their index if it has one."""
        if self.index is None:
            return with_categories(data, self.categories)
        return FileFrame(TableColumns(data, self.categories, self.index[frame_rows]))

    def _sample_data(
        self, stage_samples: list[StageSample], unit_codes: list[Codes], frame_rows: Codes, seed: int
    ) -> pl.DataFrame:
        """The drawn rows of the frame, with their weights, each stage's columns and any non-response."""
        stage_columns: dict[str, Floats | Indices] = {}
        inclusion_probabilities = np.ones(len(frame_rows))
        for number, (stage_sample, codes) in enumerate(zip(stage_samples, unit_codes, strict=True), 1):
            stage_columns |= {name: values[codes] for name, values in stage_sample.columns(number).items()}
            inclusion_probabilities *= stage_columns[f"probability_{number}"]
        new_columns = [pl.Series(self.prefix + "weight", 1 / inclusion_probabilities)]
        new_columns += [pl.Series(self.prefix + name, values) for name, values in stage_columns.items()]

        data = self.frame[pl.Series(frame_rows)]
        if self.response:
            data, responded = self.response.apply(data, frame_rows, seed)
            new_columns.append(responded.alias(self.prefix + "responded"))

        clashes = [column.name for column in new_columns if column.name in data.columns]
        if clashes:
            raise HalfsampleError(
                Message(
                    "A sample gets columns that the frame already has: {names}. "
                    "Rename them, or give the plan a {prefix=} for the new ones.",
                    names=listing(map(repr, clashes), len(clashes)),
                )
            )
        return data.hstack(new_columns)

    def _variance_stages(
        self, stage_samples: list[StageSample], unit_codes: list[Codes], frame_rows: pl.Series
    ) -> tuple[list[DrawnStage], list[Sampford]]:
        """The stages that add variance, as a `Structure` holds them, and those of them drawn by Sampford's method."""
        draws: list[DrawnStage] = []
        sampford_stages = []
        # The columns that label the sample's rows, from the first stage's strata down to the present point.
        labels: list[pl.Series] = []
        for stage_sample, codes in zip(stage_samples, unit_codes, strict=True):
            stage = stage_sample.stage
            if draws and not draws[-1].fractions.any():
                # The stage above counts as drawn with replacement, so its term already covers all the later stages.
                break

            labels = [*labels, *(column[frame_rows] for column in stage.stratum_labels)]
            if stage_sample.has_split_strata:
                labels.append(pl.Series("certain", stage_sample.probabilities[codes] == 1))
            strata = _sorted_groups(labels, stage_sample.variance_strata[codes])
            if draws and len(strata) > len(draws[-1].units):
                # A `Structure` has strata only at the top. Strata within units become a stage that takes them all.
                units_above = draws[-1].units
                draws.append(_drawn_stage(strata, units_above, stage_sample.parent_units, np.ones(len(units_above))))

            labels = [*labels, *(column[frame_rows] for column in stage.unit_labels)]
            units = _sorted_groups(labels, codes)
            draw = _drawn_stage(units, strata, stage_sample.variance_strata, stage_sample.sampling_fractions(self.fpc))
            if stage_sample.is_unequal and self.fpc:
                draw = replace(draw, probabilities=stage_sample.probabilities)
            draws.append(draw)
            if stage.method == "pps":
                sampford_stages.append(Sampford(draw, stage.joint_probabilities, stage_sample.frame_strata))
        return draws, sampford_stages


def _unit_codes_by_stage(stage_samples: list[StageSample], last_unit_of_row: Codes) -> list[Codes]:
    """For each stage, the position among its drawn units of the unit that holds each row of the sample."""
    unit_codes = [last_unit_of_row]
    for stage_sample in reversed(stage_samples[1:]):
        parent_of_unit = stage_sample.parent_units[stage_sample.variance_strata]
        unit_codes.insert(0, parent_of_unit[unit_codes[0]])
    return unit_codes


def _sorted_groups(labels: list[pl.Series], codes: Codes) -> Groups:
    """The groups of rows that are already sorted by their codes."""
    return Groups(labels, codes, code_starts(codes)[:-1])


def _drawn_stage(units: Groups, groups: Groups, group_of_unit: Codes, fractions: Floats) -> DrawnStage:
    return DrawnStage(units, groups, group_of_unit, np.bincount(group_of_unit).astype(np.uint32), fractions)
