"""The parts of a design that depend on a file's values, and not just on the names of its columns.

These are the weight of an NHANES file that holds several cycles, and the replication method of a PIAAC file.
"""

from dataclasses import replace
from typing import Literal

import polars as pl

from halfsample._base.checks import check_choice, whole_number
from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.messages import Message
from halfsample._base.types import Variable
from halfsample._data.rows.columns import numbers, select
from halfsample._data.rows.frame import Frame, prefetch
from halfsample._data.rows.groups import group
from halfsample._inference.variance.supplied import SuppliedMethod
from halfsample._presets.choose import LEAST_REPLICATES, ColumnNames
from halfsample._presets.table import Preset

Cycles = Literal["pooled", "separate"]

# The codes of NHANES's two-year cycles, from 1 for 1999-2000 to 10 for 2017-2018.
_TWO_YEAR_CYCLES = set(range(1, 11))
# The first two cycles were weighted to different censuses, so they have a four-year weight for use together.
_FOUR_YEAR_CYCLES = {1, 2}
# No cycle has more strata than this, so a file with more holds several cycles.
_MAX_STRATA_IN_CYCLE = 16
_SEPARATE_ADVICE = Message(
    "or {cycles='separate'} to take the weights as they are, for estimates by cycle or a weight of your own"
)

# PIAAC's names for the replication methods, in the order of their numeric codes 1 to 4.
_PIAAC_METHODS: dict[str, SuppliedMethod] = {"JK1": "jk1", "JK2": "jk2", "BRR": "brr", "FAY": "brr"}
# A replicate weight that is within this share of the full-sample weight is a copy of it, apart from rounding.
_COPY_TOLERANCE = 1e-6


def distinct_values(frame: Frame, variable: Variable) -> pl.Series:
    """The sorted values that occur in a column, found without loading it if it is streamed."""
    return group([select(frame, variable, "The preset")], 0).labels()[0]


def float_column(name: str) -> pl.Expr:
    """A column as floats. It may have been read as text, if it came from a text file."""
    return pl.col(name).cast(pl.Float64)


def pooled_weight(
    frame: Frame, names: ColumnNames, preset: Preset, weight: str, cycles: Cycles | None
) -> pl.Expr | None:
    """The weight of several cycles of NHANES together, or None if the file's weight is right as it is.

    Each cycle's weights add up to the population, so with k cycles the NCHS divides each by k. If 1999-2000 is among
    them, the rows of 1999-2002 take 2/k times their four-year weight instead.
    """
    if cycles is not None:
        check_choice("cycles", cycles, Cycles)
    if cycles == "separate" or not preset.cycle:
        return None
    if preset.cycle not in names:
        if cycles or _seems_to_hold_several_cycles(frame, names, preset, weight):
            raise HalfsampleError(
                Message(
                    "The data seems to hold several cycles. Add their column {column}, {advice}.",
                    column=preset.cycle,
                    advice=_SEPARATE_ADVICE,
                )
            )
        return None

    cycle = names[preset.cycle]
    cycle_codes = set(numbers(distinct_values(frame, cycle), "The cycle"))
    if len(cycle_codes) == 1 or (cycle_codes == _FOUR_YEAR_CYCLES and weight.upper().endswith("4YR")):
        return None
    _check_pooling(cycle_codes, weight, cycles)
    expression = float_column(weight)
    if 1 in cycle_codes:
        four_year_weight = float_column(names[weight[: -len("2YR")] + "4YR"])
        in_four_years = float_column(cycle) <= max(_FOUR_YEAR_CYCLES)
        expression = pl.when(in_four_years).then(2 * four_year_weight).otherwise(expression)

    # A cycle that lacks this weight would count in k and add nothing, so totals would be too low.
    weighted_cycles = set(distinct_values(frame, pl.when(expression > 0).then(float_column(cycle))))
    if unweighted_cycles := cycle_codes - weighted_cycles:
        raise HalfsampleError(
            f"No row has the weight {weight!r} in the cycle {min(unweighted_cycles):g}. Leave its rows out."
        )
    return (expression / len(cycle_codes)).alias(f"{weight} over {len(cycle_codes)} cycles")


def _seems_to_hold_several_cycles(frame: Frame, names: ColumnNames, preset: Preset, weight: str) -> bool:
    """Whether a file has a two-year weight, and too many strata for one cycle."""
    if not weight.upper().endswith("2YR"):
        return False
    return len(distinct_values(frame, names[preset.strata])) > _MAX_STRATA_IN_CYCLE


def _check_pooling(cycle_codes: set[float], weight: str, cycles: Cycles | None) -> None:
    """Refuse to pool several cycles unless the user has asked for it, and the rule of `pooled_weight` covers them."""
    if cycles is None:
        raise HalfsampleError(
            Message(
                "The data holds {count} cycles, and each one's weights add up to the whole population. "
                "Give {cycles='pooled'} for their average, {advice}.",
                count=len(cycle_codes),
                advice=_SEPARATE_ADVICE,
            )
        )
    has_rule = cycle_codes <= _TWO_YEAR_CYCLES
    if 1 in cycle_codes:
        # 1999-2000 is pooled through the four-year weight, which needs 2001-2002 and is named after the two-year one.
        has_rule = has_rule and 2 in cycle_codes and weight.upper().endswith("2YR")
    if not has_rule:
        raise HalfsampleError(
            Message(
                "There is no rule here to pool {column!r} over the cycles {cycle_codes}. "
                "Work out the weight as the NCHS advises, and name it with {weight=} and {cycles='separate'}.",
                column=weight,
                cycle_codes=listing(sorted(map(str, cycle_codes)), len(cycle_codes)),
            )
        )


def with_method_from_file(frame: Frame, names: ColumnNames, preset: Preset, weight: str) -> Preset:
    """The preset with the replication method, the number of replicates and Fay's ρ that the file gives, if it does.

    In PIAAC these differ between countries, so each file has them as columns.
    """
    if not preset.described_by:
        return preset
    method_column, method_code_column, count_column, fay_column = preset.described_by
    prefetch(frame, [names[name] for name in preset.described_by if name in names])
    if method_column not in names:
        method_column = method_code_column
    method = _method_name(_constant_value(frame, names, method_column))
    stated_count = int(_constant_number(frame, names, count_column))
    count = whole_number(names[count_column], stated_count, LEAST_REPLICATES, preset.count)
    if _has_replicates_beyond(count, frame, names, preset, weight):
        raise HalfsampleError(
            Message(
                "{column} gives {count}, and later ones differ from the weight too. "
                "Look up the coefficient, and use {Design.from_replicates()}.",
                column=names[count_column],
                count=counted(count, "replicate"),
            )
        )
    fay = _constant_number(frame, names, fay_column) if method == "FAY" else None
    return replace(preset, count=count, method=_PIAAC_METHODS[method], fay=fay)


def _constant_value(frame: Frame, names: ColumnNames, name: str) -> object:
    """The value of a column that describes the replicates, which must be the same in every row."""
    values = distinct_values(frame, names[name])
    if len(values) > 1:
        raise HalfsampleError(
            f"The rows differ in how their replicates were made: {names[name]} is {listing(values, len(values))}. "
            "Declare one country at a time, or those that share a method."
        )
    return values[0]


def _constant_number(frame: Frame, names: ColumnNames, name: str) -> float:
    column = pl.Series(name, [_constant_value(frame, names, name)])
    value = numbers(column, "The preset's column")[0]
    if value is None:
        raise HalfsampleError(f"{names[name]} is missing, so the replicates' coefficient is not known.")
    return float(value)


def _method_name(value: object) -> str:
    """The key in `_PIAAC_METHODS` of a method that a file gives as a code, or as text that starts with its name."""
    start = str(value).strip().upper()[:3]
    for code, name in enumerate(_PIAAC_METHODS, 1):
        if start in (name, f"{code}", f"{code}.0"):
            return name
    raise HalfsampleError(f"The file's replication method is {value!r}, and not one of {', '.join(_PIAAC_METHODS)}.")


def _has_replicates_beyond(count: int, frame: Frame, names: ColumnNames, preset: Preset, weight: str) -> bool:
    """Whether any column after the first `count` is a real replicate. Unused ones are blank, 0 or the weight."""
    full_weight = float_column(weight)
    conditions = []
    for number in range(count + 1, preset.count + 1):
        name = preset.replicates.format(number)
        if name in names:
            replicate = float_column(names[name])
            conditions.append((replicate != 0) & ((replicate - full_weight).abs() > _COPY_TOLERANCE * full_weight))
    if not conditions:
        return False
    return bool(select(frame, pl.any_horizontal(conditions), "The replicates").sum())
