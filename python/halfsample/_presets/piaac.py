"""The replication method of a PIAAC file, which differs between countries and so is given in its columns."""

from dataclasses import replace

import polars as pl

from halfsample._base.checks import whole_number
from halfsample._base.errors import HalfsampleError, counted, listing
from halfsample._base.messages import Message
from halfsample._data.rows.columns import numbers, select
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import Frame
from halfsample._inference.variance.supplied import SuppliedMethod
from halfsample._presets.choose import LEAST_REPLICATES, ColumnNames
from halfsample._presets.table import Preset
from halfsample._presets.values import distinct_values, float_column

# PIAAC's names for the replication methods, in the order of their numeric codes 1 to 4.
_PIAAC_METHODS: dict[str, SuppliedMethod] = {"JK1": "jk1", "JK2": "jk2", "BRR": "brr", "FAY": "brr"}
# A replicate weight that is within this share of the full-sample weight is a copy of it, apart from rounding.
_COPY_TOLERANCE = 1e-6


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
