"""Reading control totals as the user gives them, in a frame, a file or a dict, and matching them to the data's columns.

Throughout, `role` is the name of the argument that holds the totals, for messages.
"""

import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line, message_of, suggestion
from halfsample._base.messages import Argument, Message
from halfsample._base.series import as_dict, is_pandas
from halfsample._data.batches.streaming import sum_batches
from halfsample._data.read import Files, codes_remedy, is_paths, read_totals, to_frame
from halfsample._data.read.names import spelled_as
from halfsample._data.read.values import MARKERS
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import label_text
from halfsample._data.rows.label_matching import Label, comparable

ControlTotals = Any

# What joins the variables of a crossed margin, as in "sex:region", and also their levels.
CROSS = ":"
# The columns of a table of totals.
_TABLE_COLUMNS = ("variable", "level", "total")
# A column whose name is at least this similar to "level", on difflib's scale from 0 to 1, is taken for a misspelling.
_MISSPELLING_SIMILARITY = 0.8


@dataclass(frozen=True)
class Margin:
    """The known totals of one variable, which is categorical (perhaps crossed) or numeric."""

    name: str
    # The columns that tell which total a row adds to: those of `by`, and then those of a categorical variable.
    keys: list[pl.Series]
    # The column of a numeric variable. For a categorical one it is None, and the totals are sums of weights.
    value: pl.Series | None
    # The total for each combination of the labels of `keys`.
    totals: dict[Label, float] = field(default_factory=dict)

    @property
    def columns(self) -> list[pl.Series]:
        """All the columns of the data that the margin uses."""
        return self.keys if self.value is None else [*self.keys, self.value]

    def control_name(self, label: Label) -> str:
        """The name of one total, such as "sex='f'", "income" or "income in region=2"."""
        category = ", ".join(f"{key.name}={label_text(part)}" for key, part in zip(self.keys, label, strict=True))
        if self.value is None:
            return category
        return f"{self.name} in {category}" if category else self.name


def read_margins(frame: Frame, totals: ControlTotals, by: Sequence[str], role: str) -> list[Margin]:
    """One margin for each variable that has totals, in the order in which they first appear."""
    # A column may have totals both as a categorical and as a numeric variable, which makes two margins.
    margins: dict[tuple[tuple[str, ...], bool], Margin] = {}
    for variable, level, total, *by_labels in _entries(_series_as_totals(frame, totals, by, role), by, role):
        names = _variable_columns(frame, variable, role)
        is_numeric = _is_numeric_total(frame, names, level, role)
        if (names, is_numeric) not in margins:
            margins[names, is_numeric] = _empty_margin(frame, names, is_numeric, by, role)
        margin = margins[names, is_numeric]

        level_labels = () if is_numeric else _split_level(level, names, role)
        label = comparable([*by_labels, *level_labels], margin.keys)
        _check_not_repeated(margin, label, by, role)
        margin.totals[label] = _checked_total(total, margin, label, role)
        if margin.totals[label]:
            _refuse_codes_for_labels(label, margin.keys, role)
    if not margins:
        raise HalfsampleError(Message("{role} holds no totals.", role=Argument(role)))
    return list(margins.values())


def _series_as_totals(frame: Frame, totals: ControlTotals, by: Sequence[str], role: str) -> ControlTotals:
    """A pandas Series as a table, if it has the totals of one margin, or else as a dict by variable.

    That of a margin is what `value_counts` or `groupby` gives: its index is named after columns of the data.
    """
    if not is_pandas(totals, "Series"):
        return totals
    total_of = as_dict(totals, role)
    names = list(totals.index.names)
    if names == [None] and totals.name in frame.columns and not set(total_of) <= set(frame.columns):
        names = [totals.name]
    variable = tuple(name for name in names if name not in by)
    if not variable or not set(by) <= set(names) <= set(frame.columns):
        return total_of
    rows = [dict(zip(names, key if len(names) > 1 else [key], strict=True)) for key in total_of]
    return {
        "variable": [variable] * len(rows),
        "level": [tuple(row[name] for name in variable) if len(variable) > 1 else row[variable[0]] for row in rows],
        "total": list(total_of.values()),
        **{name: [row[name] for row in rows] for name in by},
    }


def _entries(totals: ControlTotals, by: Sequence[str], role: str) -> Iterator[tuple[Any, ...]]:
    """Each total as (variable, level, total, *labels of `by`), whatever the form in which the totals were given."""
    # A dict with a list under "variable" is a table, given by its columns.
    if isinstance(totals, Mapping) and not isinstance(totals.get("variable"), list | tuple):
        return _entries_of_nested_dict(totals, by, role)
    return _entries_of_table(totals, by, role)


def _entries_of_nested_dict(totals: Mapping[Any, Any], by: Sequence[str], role: str) -> Iterator[tuple[Any, ...]]:
    """The entries of a dict such as {"sex": {"f": 520, "m": 480}, "income": 3.1e7}."""
    if by:
        raise HalfsampleError(
            Message(
                "With {by=}, give {role} as a table that has a column for each of {names}.",
                role=Argument(role),
                names=list(by),
            )
        )
    for variable, levels in totals.items():
        levels = as_dict(levels, role)
        total_of_level = levels if isinstance(levels, Mapping) else {None: levels}
        if not total_of_level:
            raise HalfsampleError(
                Message("{role} has no levels for {variable!r}.", role=Argument(role), variable=variable)
            )
        for level, total in total_of_level.items():
            yield variable, level, total


def _entries_of_table(totals: ControlTotals, by: Sequence[str], role: str) -> Iterator[tuple[Any, ...]]:
    try:
        table = totals if isinstance(totals, Mapping) else _read_table(totals).to_dict(as_series=False)
    except HalfsampleError as error:
        raise HalfsampleError(Message("{role}: {cause}", role=Argument(role), cause=message_of(error))) from error

    # The three standard columns may be named in any case, but an exact name has priority.
    columns = {str(name).casefold(): table[name] for name in table if str(name).casefold() in _TABLE_COLUMNS}
    columns |= dict(table)
    by = [spelled_as(name, list(map(str, table))) for name in by]
    # A table for numeric variables needs no column of levels. A misspelt column must not be taken for an absent one.
    other_names = {*map(str, table)} - {*by}
    if "level" not in columns and not difflib.get_close_matches("level", other_names, cutoff=_MISSPELLING_SIMILARITY):
        columns["level"] = [None] * len(columns.get("variable", ()))

    needed = (*_TABLE_COLUMNS, *by)
    for name in needed:
        if name not in columns:
            raise HalfsampleError(
                Message(
                    "{role} needs a column named {name!r}. {suggestion}",
                    role=Argument(role),
                    name=name,
                    suggestion=suggestion(name, table),
                )
            )
    try:
        yield from zip(*(columns[name] for name in needed), strict=True)
    except (TypeError, ValueError) as error:
        raise HalfsampleError(
            Message("{role} must have columns of one length: {cause}", role=Argument(role), cause=first_line(error))
        ) from error


def _read_table(totals: ControlTotals) -> pl.DataFrame:
    if isinstance(totals, Files) or is_paths(totals):
        return read_totals(totals, "total")
    if is_pandas(totals, "DataFrame") and "level" in totals.columns:
        # pandas allows numbers and text in one column, which polars could not convert.
        totals = totals.astype({"level": "string"})
    return to_frame(totals).fill_nan(None)


def _variable_columns(frame: Frame, variable: object, role: str) -> tuple[str, ...]:
    """The names of the columns that make up a variable: one, or several if it is crossed."""
    if isinstance(variable, str):
        is_one_column = spelled_as(variable, frame.columns) in frame.columns
        variable = [variable] if is_one_column else [part.strip() for part in variable.split(CROSS)]
    if isinstance(variable, list | tuple) and variable and all(isinstance(part, str) for part in variable):
        return tuple(spelled_as(part, frame.columns) for part in variable)
    raise HalfsampleError(
        Message(
            "{role}: a variable must be the name of a column, not {variable!r}.", role=Argument(role), variable=variable
        )
    )


def _is_numeric_total(frame: Frame, names: tuple[str, ...], level: object, role: str) -> bool:
    """Whether an entry has no level, which makes it the total of a numeric variable."""
    if isinstance(level, str) and level.strip() in ("", *MARKERS) and len(names) == 1:
        # Some programs write an empty cell as a marker such as "NA". That can be a level of text, but not of numbers.
        return _holds_numbers(select_all(frame, names, role)[0])
    # Only NaN differs from itself.
    return level is None or level != level


def _holds_numbers(column: pl.Series) -> bool:
    """Whether it is numbers, or text that spells nothing else, as numbers that are padded with zeros do."""
    if column.dtype != pl.String:
        return column.dtype.is_numeric()
    return sum_batches(_count_other_texts, column) == 0


def _count_other_texts(text: pl.Series) -> int:
    return text.cast(pl.Float64, strict=False).null_count() - text.null_count()


def _empty_margin(frame: Frame, names: tuple[str, ...], is_numeric: bool, by: Sequence[str], role: str) -> Margin:
    """A margin with its columns, and no totals yet."""
    name = CROSS.join(names)
    if is_numeric:
        if len(names) > 1:
            raise HalfsampleError(
                Message("{role}: the crossed variable {name!r} needs a level.", role=Argument(role), name=name)
            )
        return Margin(name, select_all(frame, list(by), role), select_all(frame, names, role)[0])
    if also_in_by := set(by) & set(names):
        raise HalfsampleError(
            Message(
                "{role}: {name!r} is in {by=}, so it cannot be a variable too.",
                role=Argument(role),
                name=also_in_by.pop(),
            )
        )
    return Margin(name, select_all(frame, [*by, *names], role), None)


def _split_level(level: object, names: tuple[str, ...], role: str) -> Sequence[object]:
    """A level as one label for each of the variable's columns."""
    if isinstance(level, list | tuple):
        labels: Sequence[object] = level
    elif len(names) == 1:
        labels = [level]
    else:
        labels = str(level).split(CROSS)
    if len(labels) != len(names):
        raise HalfsampleError(
            Message(
                "{role}: a level of {name!r} needs {count} labels, in a tuple or joined by {cross!r}, and one is "
                "{level!r}.",
                role=Argument(role),
                name=CROSS.join(names),
                count=len(names),
                cross=CROSS,
                level=level,
            )
        )
    return labels


def _check_not_repeated(margin: Margin, label: Label, by: Sequence[str], role: str) -> None:
    if label in margin.totals:
        hint = Message(" If the totals are those of several groups, name the groups' column in {by=}.")
        raise HalfsampleError(
            Message(
                "{role} has more than one total for {control}.{hint}",
                role=Argument(role),
                control=margin.control_name(label),
                hint="" if by else hint,
            )
        )


def _checked_total(total: Any, margin: Margin, label: Label, role: str) -> float:
    """The total as a finite number, which may be negative only for a numeric variable."""
    try:
        number = math.nan if isinstance(total, bool) else float(total)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    is_count = margin.value is None
    if not math.isfinite(number) or (is_count and number < 0):
        raise HalfsampleError(
            Message(
                "{role}: the total of {control} must be {requirement}, not {total!r}.",
                role=Argument(role),
                control=margin.control_name(label),
                requirement="a number of at least 0" if is_count else "a number",
                total=total,
            )
        )
    return number


def _refuse_codes_for_labels(label: Label, keys: Sequence[pl.Series], role: str) -> None:
    """Explain a level that is given by its code where the data has value labels, as from a Stata or SPSS file."""
    for part, key in zip(label, keys, strict=True):
        dtype = key.dtype
        if isinstance(dtype, pl.Enum) and str(part).lstrip("-").isdigit() and part not in dtype.categories:
            raise HalfsampleError(
                Message(
                    "{role}: {name!r} has no level {level}. {suggestion} {remedy}",
                    role=Argument(role),
                    name=key.name,
                    level=part,
                    suggestion=suggestion(part, dtype.categories),
                    remedy=codes_remedy(key.name),
                )
            )
