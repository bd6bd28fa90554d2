"""The weight of an NHANES file that holds several cycles."""

import math
import re
from typing import Literal

import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.messages import Message
from halfsample._data.rows.columns import numbers
from halfsample._data.rows.frame import Frame
from halfsample._inference.sample.pooled import PooledSamples
from halfsample._presets.choose import ColumnNames
from halfsample._presets.table import Preset, is_full_sample_weight
from halfsample._presets.values import distinct_values, float_column

Cycles = Literal["pooled", "separate"]

# The code of the pre-pandemic file, from 2017 to March 2020, and that of 2017-2018, whose people it includes.
_PRE_PANDEMIC = 66
_WITHIN_PRE_PANDEMIC = 10
# The length of each cycle that can be pooled. The codes 1 to 10 are those of 1999-2000 to 2017-2018.
_YEARS_BY_CYCLE: dict[float, float] = {**dict.fromkeys(range(1, 11), 2.0), _PRE_PANDEMIC: 3.2}
# The first two cycles were weighted to different censuses, so they have a four-year weight for use together.
_FOUR_YEAR_CYCLES = {1, 2}
# No two-year cycle has more strata than this, so a file with more holds several cycles.
_MAX_STRATA_IN_CYCLE = 16
_SEPARATE_ADVICE = Message(
    "or {cycles='separate'} to take the weights as they are, for estimates by cycle or a weight of your own"
)


def weight_over_cycles(
    frame: Frame, names: ColumnNames, preset: Preset, weight: str, cycles: Cycles | None
) -> tuple[pl.Expr | None, PooledSamples | None]:
    """The weight, or None if the file's column is right as it is, and the cycles if they were pooled.

    Each cycle's weights add up to the population, so the NCHS multiplies them by the cycle's share of all the years.
    """
    if cycles is not None:
        check_choice("cycles", cycles, Cycles)
    if not preset.cycle:
        return None, None
    # A subsample's blanks count as 0, so its column is complete without that of any other cycle.
    unpooled = _under_either_name(names, weight) if is_full_sample_weight(weight) else None
    if cycles == "separate":
        return unpooled, None
    if preset.cycle not in names:
        if cycles or _seems_to_hold_several_cycles(frame, names, preset, weight):
            raise HalfsampleError(
                Message(
                    "The data seems to hold several cycles. Add their column {column}, {advice}.",
                    column=preset.cycle,
                    advice=_SEPARATE_ADVICE,
                )
            )
        return None, None

    cycle = names[preset.cycle]
    cycle_codes = set(numbers(distinct_values(frame, cycle), "The cycle"))
    if len(cycle_codes) == 1 or (cycle_codes == _FOUR_YEAR_CYCLES and weight.upper().endswith("4YR")):
        return unpooled, None
    _check_pooling(cycle_codes, weight, cycles)
    pooled = PooledSamples(cycle, f"the cycles in {cycle}")
    return _pooled_weight(frame, names, weight, cycle, cycle_codes), pooled


def _pooled_weight(frame: Frame, names: ColumnNames, weight: str, cycle: str, cycle_codes: set[float]) -> pl.Expr:
    code = float_column(cycle)
    expression = _under_either_name(names, weight) if _PRE_PANDEMIC in cycle_codes else None
    if expression is None:
        expression = float_column(weight)
    if 1 in cycle_codes:
        # The four-year weight stands for two cycles, so it counts twice.
        four_year_weight = float_column(names[weight[: -len("2YR")] + "4YR"])
        expression = pl.when(code <= max(_FOUR_YEAR_CYCLES)).then(2 * four_year_weight).otherwise(expression)

    # A cycle that lacks this weight would count in the years and add nothing, so totals would be too low.
    weighted_cycles = set(distinct_values(frame, pl.when(expression > 0).then(code)))
    if unweighted_cycles := cycle_codes - weighted_cycles:
        raise HalfsampleError(
            f"No row has the weight {weight!r} in the cycle {min(unweighted_cycles):g}. "
            "Add that cycle's weight, or leave its rows out."
        )
    years = pl.when(code == _PRE_PANDEMIC).then(_YEARS_BY_CYCLE[_PRE_PANDEMIC]).otherwise(_YEARS_BY_CYCLE[1])
    all_years = math.fsum(_YEARS_BY_CYCLE[cycle_code] for cycle_code in cycle_codes)
    return (expression * years / all_years).alias(f"{weight} over {len(cycle_codes)} cycles")


def _under_either_name(names: ColumnNames, weight: str) -> pl.Expr | None:
    """The weight, filled in from the column that has it for the other cycles. None if there is no such column.

    The pre-pandemic file has WTMECPRP for WTMEC2YR, and so on, and WTDRD1PP for the dietary weight WTDRD1.
    """
    for pattern, other_ending in (("2YR$", "PRP"), ("PRP$", "2YR"), ("PP$", ""), ("$", "PP")):
        other_name, matches = re.subn(pattern, other_ending, weight.upper())
        if matches and other_name in names:
            return float_column(weight).fill_nan(None).fill_null(float_column(names[other_name])).alias(weight)
    return None


def _seems_to_hold_several_cycles(frame: Frame, names: ColumnNames, preset: Preset, weight: str) -> bool:
    """Whether a file has a two-year weight, and too many strata for one cycle."""
    if not weight.upper().endswith("2YR"):
        return False
    return len(distinct_values(frame, names[preset.strata])) > _MAX_STRATA_IN_CYCLE


def _check_pooling(cycle_codes: set[float], weight: str, cycles: Cycles | None) -> None:
    """Refuse to pool several cycles unless the user has asked for it, and the rule of the NCHS covers them."""
    if {_PRE_PANDEMIC, _WITHIN_PRE_PANDEMIC} <= cycle_codes:
        raise HalfsampleError(
            Message(
                "The cycle {whole}, from 2017 to March 2020, includes the people of the cycle {part}, so they would "
                "count twice. Leave out the rows of one, {advice}.",
                whole=_PRE_PANDEMIC,
                part=_WITHIN_PRE_PANDEMIC,
                advice=Message("or give {cycles='separate'} for estimates by cycle"),
            )
        )
    if cycles is None:
        raise HalfsampleError(
            Message(
                "The data holds {count} cycles, and each one's weights add up to the whole population. "
                "Give {cycles='pooled'} for their average, {advice}.",
                count=len(cycle_codes),
                advice=_SEPARATE_ADVICE,
            )
        )
    has_rule = cycle_codes <= _YEARS_BY_CYCLE.keys()
    if 1 in cycle_codes:
        # 1999-2000 is pooled through the four-year weight, which needs 2001-2002 and is named after the two-year one.
        has_rule = has_rule and 2 in cycle_codes and weight.upper().endswith(("2YR", "PRP"))
    if not has_rule:
        raise HalfsampleError(
            Message(
                "There is no rule here to pool {column!r} over the cycles {cycle_codes}. "
                "Work out the weight as the NCHS advises, and name it with {weight=} and {cycles='separate'}.",
                column=weight,
                cycle_codes=listing(sorted(map(str, cycle_codes)), len(cycle_codes)),
            )
        )
