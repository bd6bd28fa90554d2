"""From the columns that declare a design to its structure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.messages import Message
from halfsample._base.series import is_column, is_series
from halfsample._base.types import Codes, Floats, Lonely, Variable, Variables
from halfsample._data.expressions.tree import has_selector
from halfsample._data.rows.columns import as_list, floats, select, select_all
from halfsample._data.rows.evaluation import columns_needed, is_row_by_row
from halfsample._data.rows.frame import FileFrame, Frame, frame_stream
from halfsample._data.rows.groups import Groups, as_labels, check_complete, complete_labels, group, recoded
from halfsample._data.rows.variables import resolve
from halfsample._inference.sample.structure import DrawnStage, Stage, Structure, per_group


def design_variables(frame: Frame, strata: Variables | None, stages: Sequence[Stage]) -> list[tuple[str, Variable]]:
    """The columns and expressions that declare a structure, each after the argument that it was given as."""
    arguments: list[tuple[str, object]] = [("strata", variable) for variable in as_list(strata)]
    for number, stage in enumerate(stages):
        arguments += [("unit" if number else "psu", variable) for variable in as_list(stage.unit)]
        arguments += [(name, value) for name, value in vars(stage).items() if name != "unit"]
    return [(role, resolve(frame, value, role)) for role, value in arguments if is_column(value)]


def can_stream(frame: FileFrame, strata: Variables | None, stages: Sequence[Stage]) -> bool:
    """Whether the structure can be found, and is worth finding, a batch at a time.

    Where each row is a unit, the table of totals is as long as the data, and streaming would save nothing. And the
    units are found among the distinct rows of the design's columns, so those must be named, and not by a selector.
    """
    if not all(as_list(stage.unit) for stage in stages):
        return False
    variables = [variable for _, variable in design_variables(frame, strata, stages)]
    if any(map(is_series, variables)):
        return False
    expressions = [variable for variable in variables if isinstance(variable, pl.Expr)]
    if len(expressions) == len(variables) and not any(expression.meta.root_names() for expression in expressions):
        return False
    return all(is_row_by_row(frame, expression) and not has_selector(expression) for expression in expressions)


def build_structure(frame: Frame, strata: Variables | None, stages: Sequence[Stage], lonely_psu: Lonely) -> Structure:
    """`stages` starts with that of the PSUs."""
    if isinstance(frame, FileFrame) and frame_stream(frame):
        return Structure(_draws_of_stream(frame, strata, stages), lonely_psu)
    return Structure(_draws(frame, strata, stages), lonely_psu)


def _draws_of_stream(frame: FileFrame, strata: Variables | None, stages: Sequence[Stage]) -> tuple[DrawnStage, ...]:
    """The structure is built from the distinct rows of the design's columns, which are few, and mapped to all rows."""
    variables = design_variables(frame, strata, stages)
    streamed_columns = [select_all(frame, variable, role) for role, variable in variables]
    distinct = group(frame.fetch(columns_needed(frame, [variable for _, variable in variables])), 0)
    distinct_rows = pl.DataFrame(distinct.keys)
    for (role, variable), streamed in zip(variables, streamed_columns, strict=True):
        if any(as_labels(column).has_nulls() for column in select_all(distinct_rows, variable, role)):
            # The error must count the rows of the data, not the distinct ones.
            check_complete(streamed, role, None)

    def of_all_rows(groups: Groups) -> Groups:
        return replace(groups, codes=recoded(distinct.codes, groups.codes))

    draws = list[DrawnStage]()
    for draw in _draws(distinct_rows, strata, stages):
        groups = draws[-1].units if draws else of_all_rows(draw.groups)
        draws.append(replace(draw, units=of_all_rows(draw.units), groups=groups))
    return tuple(draws)


def _draws(frame: Frame, strata: Variables | None, stages: Sequence[Stage]) -> tuple[DrawnStage, ...]:
    stratum_labels = complete_labels(frame, strata, "strata")
    groups = group([*stratum_labels, *_certainty_key(frame, stratum_labels, stages[0])], frame.height)
    draws = list[DrawnStage]()
    for stage in stages:
        units = _nested_units(frame, groups, complete_labels(frame, stage.unit, "unit" if draws else "psu"))
        parents = groups.codes.take(units.example_rows)
        group_starts = parents.searchsorted(np.arange(len(groups) + 1, dtype=np.uint32))
        sizes = np.diff(group_starts).astype(np.uint32)
        draw = DrawnStage(units, groups, parents, sizes, _sampling_fractions(frame, stage, groups, sizes))
        draws.append(draw if stage.probability is None else _with_probabilities(frame, draw, stage.probability))
        groups = units
    return tuple(draws)


def _nested_units(frame: Frame, groups: Groups, labels: list[pl.Series]) -> Groups:
    """A unit is a label within its group, so the same labels may recur in each. Without labels, each row is a unit."""
    if labels:
        inner = group(labels, frame.height)
    else:
        each_row = np.arange(frame.height, dtype=np.uint32)
        inner = Groups((), each_row, each_row)
    return Groups([*groups.keys, *labels], *_core.nest(groups.codes, inner.codes, len(inner)))


def _certainty_key(frame: Frame, stratum_labels: list[pl.Series], first: Stage) -> list[pl.Series]:
    """A further key of the strata, which sets the PSUs of probability 1 apart, if there are both those and others."""
    if not is_column(first.probability):
        return []
    is_certain = pl.Series("certain", floats(select(frame, first.probability, "probability"), "probability") == 1)
    if is_certain.n_unique() == 1:
        return []
    if first.population_size is not None or first.sampling_fraction is not None:
        raise HalfsampleError(
            Message(
                "Some PSUs have probability 1, so no one sampling fraction fits their strata. "
                "Leave out {population_size} and {sampling_fraction}."
            )
        )
    psu_labels = complete_labels(frame, first.unit, "psu")
    if psu_labels:
        # The key would split a PSU whose probability varies, so that must be refused first.
        per_group(frame, first.probability, "probability", group([*stratum_labels, *psu_labels], frame.height))
    return [is_certain]


def _with_probabilities(frame: Frame, draw: DrawnStage, probability: Variable | float) -> DrawnStage:
    """The stage with its units' probabilities. A group whose units were all certain counts as fully enumerated."""
    probabilities = per_group(frame, probability, "probability", draw.units)
    outside = np.flatnonzero((probabilities <= 0) | (probabilities > 1))
    if len(outside):
        first = outside[0]
        raise HalfsampleError(
            Message(
                "{probability} must be above 0 and at most 1, and is {value:g} in {place}. "
                "In all it is outside for {count}.",
                value=probabilities[first],
                place=f"row {draw.units.example_rows[first] + 1:,}"
                if draw.has_rows_as_units
                else draw.units.name(first),
                count=counted(len(outside), "unit"),
            )
        )
    all_certain = np.bincount(draw.parents, probabilities < 1) == 0
    return replace(draw, fractions=np.where(all_certain, 1, draw.fractions), probabilities=probabilities)


def _sampling_fractions(frame: Frame, stage: Stage, groups: Groups, sizes: Codes) -> Floats:
    """Each group's sampling fraction, which is 0 for a stage that counts as drawn with replacement."""
    if stage.population_size is not None and stage.sampling_fraction is not None:
        raise HalfsampleError(Message("Give {population_size} or {sampling_fraction}, not both."))
    if stage.population_size is not None:
        population_sizes = per_group(frame, stage.population_size, "population_size", groups)
        too_small = np.flatnonzero(population_sizes < sizes)
        if len(too_small):
            raise HalfsampleError(
                Message(
                    "{population_size} is below the number of units sampled in: {groups}. In the first it is "
                    "{value:g}, with {sampled:,} sampled. For a fraction, use {sampling_fraction}.",
                    groups=groups.names(too_small),
                    value=population_sizes[too_small[0]],
                    sampled=sizes[too_small[0]],
                )
            )
        return sizes / population_sizes
    if stage.sampling_fraction is None:
        return np.zeros(len(groups))
    fractions = per_group(frame, stage.sampling_fraction, "sampling_fraction", groups)
    outside = np.flatnonzero((fractions < 0) | (fractions > 1))
    if len(outside):
        raise HalfsampleError(
            Message(
                "{sampling_fraction} must lie from 0 to 1, and does not in: {groups}.", groups=groups.names(outside)
            )
        )
    return fractions
