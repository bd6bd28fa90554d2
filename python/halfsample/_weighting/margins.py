"""Control totals as the user gives them: a frame, a file or a dict."""

import difflib
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line, suggestion
from halfsample._base.messages import Argument, Message
from halfsample._data.read import Files, codes_remedy, read_totals, to_frame
from halfsample._data.read.values import MARKERS
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import label_text
from halfsample._data.rows.label_matching import Label, comparable

ControlTotals = Any

# What joins the variables of a crossed margin, and their levels.
CROSS = ":"
_COLUMNS = ("variable", "level", "total")


@dataclass(frozen=True)
class Margin:
    """The totals of one variable, for each combination of the labels of `keys`."""

    name: str
    keys: list[pl.Series]
    # The column to add up. Without it, the weights themselves are.
    value: pl.Series | None
    totals: dict[Label, float] = field(default_factory=dict)

    def control_name(self, label: Label) -> str:
        where = ", ".join(f"{key.name}={label_text(part)}" for key, part in zip(self.keys, label, strict=True))
        return where if self.value is None else f"{self.name} in {where}" if where else self.name


def read_margins(frame: Frame, totals: ControlTotals, by: Sequence[str], role: str) -> list[Margin]:
    margins: dict[tuple[tuple[str, ...], bool], Margin] = {}
    for variable, level, total, *groups in _entries(totals, by, role):
        names = _names(frame, variable, role)
        numeric = level is None or level != level
        if isinstance(level, str) and level.strip() in ("", *MARKERS) and len(names) == 1:
            # This is how some programs write an empty cell, and it is no level of a column of numbers.
            numeric = select_all(frame, names, role)[0].dtype.is_numeric()
        if (margin := margins.get((names, numeric))) is None:
            if numeric and len(names) > 1:
                raise HalfsampleError(f"{role}: the crossed variable {CROSS.join(names)!r} needs a level.")
            if not numeric and (twice := set(by) & set(names)):
                raise HalfsampleError(f"{role}: {twice.pop()!r} is in by=, so it cannot be a variable too.")
            keys = select_all(frame, [*by, *(() if numeric else names)], role)
            value = select_all(frame, names, role)[0] if numeric else None
            margin = margins[names, numeric] = Margin(CROSS.join(names), keys, value)
        label = comparable([*groups, *(() if numeric else _levels(level, names, role))], margin.keys)
        if label in margin.totals:
            hint = "" if by else " If the totals are those of several groups, name the groups' column in by=."
            raise HalfsampleError(f"{role} has more than one total for {margin.control_name(label)}.{hint}")
        margin.totals[label] = _number(total, numeric, f"{role}: the total of {margin.control_name(label)}")
        if margin.totals[label]:
            _refuse_codes(label, margin.keys, role)
    if not margins:
        raise HalfsampleError(f"{role} holds no totals.")
    return list(margins.values())


def _refuse_codes(label: Label, keys: Sequence[pl.Series], role: str) -> None:
    for part, key in zip(label, keys, strict=True):
        kind = key.dtype
        if isinstance(kind, pl.Enum) and str(part).lstrip("-").isdigit() and part not in kind.categories:
            raise HalfsampleError(
                Message(
                    "{role}: {name!r} has no level {part}. {hint} {remedy}",
                    role=Argument(role),
                    name=key.name,
                    part=part,
                    hint=suggestion(part, kind.categories),
                    remedy=codes_remedy(key.name),
                )
            )


def _entries(totals: ControlTotals, by: Sequence[str], role: str) -> Iterator[tuple[Any, ...]]:
    """Each total as (variable, level, total, *groups)."""
    if isinstance(totals, Mapping) and not isinstance(totals.get("variable"), list | tuple):
        if by:
            raise HalfsampleError(f"With by=, give {role} as a table that has a column for each of {list(by)}.")
        for variable, levels in totals.items():
            pairs = levels.items() if isinstance(levels, Mapping) else [(None, levels)]
            if not pairs:
                raise HalfsampleError(f"{role} has no levels for {variable!r}.")
            yield from ((variable, level, total) for level, total in pairs)
        return
    try:
        table = totals if isinstance(totals, Mapping) else _table(totals).to_dict(as_series=False)
    except HalfsampleError as error:
        raise HalfsampleError(f"{role}: {error}") from error
    columns = {str(name).casefold(): table[name] for name in table if str(name).casefold() in _COLUMNS} | dict(table)
    # Totals of numeric variables need no levels, but a misspelt name must not make them look like such.
    if "level" not in columns and not difflib.get_close_matches("level", {*map(str, table)} - {*by}, cutoff=0.8):
        columns["level"] = [None] * len(columns.get("variable", ()))
    for name in (needed := (*_COLUMNS, *by)):
        if name not in columns:
            raise HalfsampleError(f"{role} needs a column named {name!r}. {suggestion(name, table)}")
    try:
        yield from zip(*(columns[name] for name in needed), strict=True)
    except (TypeError, ValueError) as error:
        raise HalfsampleError(f"{role} must have columns of one length: {first_line(error)}") from error


def _table(totals: ControlTotals) -> pl.DataFrame:
    if isinstance(totals, Files | str | os.PathLike):
        return read_totals(totals, "total")
    if type(totals).__module__.startswith("pandas") and "level" in getattr(totals, "columns", ()):
        # Only pandas can hold numbers and text in one column.
        totals = totals.astype({"level": "string"})
    return to_frame(totals).fill_nan(None)


def _names(frame: Frame, variable: object, role: str) -> tuple[str, ...]:
    if isinstance(variable, str):
        return (variable,) if variable in frame.columns else tuple(part.strip() for part in variable.split(CROSS))
    if isinstance(variable, list | tuple) and variable and all(isinstance(part, str) for part in variable):
        return tuple(variable)
    raise HalfsampleError(f"{role}: a variable must be the name of a column, not {variable!r}.")


def _levels(level: object, names: tuple[str, ...], role: str) -> Sequence[object]:
    parts = level if isinstance(level, list | tuple) else [level] if len(names) == 1 else str(level).split(CROSS)
    if len(parts) != len(names):
        raise HalfsampleError(
            f"{role}: a level of {CROSS.join(names)!r} needs {len(names)} labels, in a tuple or joined by "
            f"{CROSS!r}, and one is {level!r}."
        )
    return parts


def _number(total: Any, signed: bool, what: str) -> float:
    try:
        number = math.nan if isinstance(total, bool) else float(total)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (number < 0 and not signed):
        raise HalfsampleError(f"{what} must be a number{'' if signed else ' of at least 0'}, not {total!r}.")
    return number
