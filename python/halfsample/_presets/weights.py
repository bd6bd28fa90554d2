"""What the values in a file say of its weights: the cycles of NHANES, and the replicates of PIAAC."""

from dataclasses import replace
from typing import Literal

import polars as pl

from halfsample._base.checks import check_choice, whole_number
from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.types import Variable
from halfsample._data.rows.columns import numbers, select
from halfsample._data.rows.frame import Frame, prefetch
from halfsample._data.rows.groups import group
from halfsample._inference.variance.supplied import SuppliedMethod
from halfsample._presets.choose import Names
from halfsample._presets.table import Preset

Cycles = Literal["pooled", "separate"]

# The codes of the two-year cycles from 1999-2000 to 2017-2018, and the most strata that one of them has.
_TWO_YEARS, _STRATA = set(range(1, 11)), 16
_METHODS: dict[str, SuppliedMethod] = {"JK1": "jk1", "JK2": "jk2", "BRR": "brr", "FAY": "brr"}


def distinct(frame: Frame, variable: Variable) -> pl.Series:
    return group([select(frame, variable, "The preset")], 0).labels()[0]


def number(name: str) -> pl.Expr:
    """Text files can leave numbers as text."""
    return pl.col(name).cast(pl.Float64)


def over_cycles(frame: Frame, names: Names, row: Preset, weight: str, cycles: Cycles | None) -> pl.Expr | None:
    """The weight of several cycles together, if the file's own will not do."""
    if cycles is not None:
        check_choice("cycles", cycles, Cycles)
    if cycles == "separate" or not row.cycle:
        return None
    advice = "or cycles='separate' to take the weights as they are, for estimates by cycle or a weight of your own"
    if row.cycle not in names:
        if cycles or (weight.upper().endswith("2YR") and len(distinct(frame, names[row.strata])) > _STRATA):
            raise HalfsampleError(f"The data seems to hold several cycles. Add their column {row.cycle}, {advice}.")
        return None
    cycle = names[row.cycle]
    found = set(numbers(distinct(frame, cycle), "The cycle"))
    if len(found) == 1 or (found == {1, 2} and weight.upper().endswith("4YR")):
        return None
    if cycles is None:
        raise HalfsampleError(
            f"The data holds {len(found)} cycles, and each one's weights add up to the whole population. "
            f"Give cycles='pooled' for their average, {advice}."
        )
    if not found <= _TWO_YEARS or (1 in found and (2 not in found or not weight.upper().endswith("2YR"))):
        raise HalfsampleError(
            f"There is no rule here to pool {weight!r} over the cycles {listing(sorted(map(str, found)), len(found))}. "
            "Work out the weight as the NCHS advises, and name it with weight= and cycles='separate'."
        )
    own = number(weight)
    if 1 in found:
        # The first two cycles were weighted to different censuses, so they have a weight of their own.
        own = pl.when(number(cycle) <= 2).then(2 * number(names[f"{weight[:-3]}4YR"])).otherwise(own)
    if blank := found - set(distinct(frame, pl.when(own > 0).then(number(cycle)))):
        raise HalfsampleError(f"No row has the weight {weight!r} in the cycle {min(blank):g}. Leave its rows out.")
    return (own / len(found)).alias(f"{weight} over {len(found)} cycles")


def as_described(frame: Frame, names: Names, row: Preset, weight: str) -> Preset:
    """The row with the method, the count and Fay's ρ that the file gives."""
    if not row.described_by:
        return row

    def only(name: str) -> object:
        if len(values := distinct(frame, names[name])) > 1:
            raise HalfsampleError(
                f"The rows differ in how their replicates were made: {names[name]} is {listing(values, len(values))}. "
                "Declare one country at a time, or those that share a method."
            )
        return values[0]

    def only_number(name: str) -> float:
        value = numbers(pl.Series(name, [only(name)]), "The preset's column")[0]
        if value is None:
            raise HalfsampleError(f"{names[name]} is missing, so the replicates' coefficient is not known.")
        return float(value)

    text, code, count, fay = row.described_by
    prefetch(frame, [names[name] for name in row.described_by if name in names])
    given = only(text if text in names else code)
    codes = {form: name for place, name in enumerate(_METHODS, 1) for form in (f"{place}", f"{place}.0", name)}
    if (method := codes.get(str(given).strip().upper()[:3])) is None:
        raise HalfsampleError(f"The file's replication method is {given!r}, and not one of {', '.join(_METHODS)}.")
    used = whole_number(names[count], int(only_number(count)), 2, row.count)
    spare = [names[name] for place in range(used + 1, row.count + 1) if (name := row.replicates.format(place)) in names]
    # Spare replicates are blank, 0 or copies of the weight.
    moved = [(number(name) != 0) & ((number(name) - number(weight)).abs() > 1e-6 * number(weight)) for name in spare]
    if moved and select(frame, pl.any_horizontal(moved), "The replicates").sum():
        raise HalfsampleError(
            f"{names[count]} gives {counted(used, 'replicate')}, and later ones differ from the weight too. "
            "Look up the coefficient, and use Design.from_replicates()."
        )
    return replace(row, count=used, method=_METHODS[method], fay=only_number(fay) if method == "FAY" else None)
