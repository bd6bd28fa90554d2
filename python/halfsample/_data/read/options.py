"""The options of reading, and the checks that turn the user's arguments into them."""

import io
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Literal, Self

from halfsample._base.checks import check_choice, is_several, must_be, real_number, whole_number
from halfsample._base.errors import HalfsampleError, argument_error, listing
from halfsample._base.messages import Message
from halfsample._base.series import as_dict_if_labelled

Location = str | os.PathLike[str]
Locations = Location | Sequence[Location]
# The paths or globs of one table, in the order in which their rows are stacked.
Patterns = tuple[str, ...]
NameOrNames = str | Iterable[str]
# A value as a file stores it, which may have a value label or stand for a missing value.
Code = int | float | str
MissingCodes = Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]]
# The columns that hold dates, perhaps each with its format.
DateColumns = NameOrNames | Mapping[str, str | None]
# The records to read, by the values that their fields hold.
RecordTypes = Mapping[str, Code | Iterable[Code]]
# A decimal mark.
Mark = Literal[".", ","]
Unmatched = Literal["fail", "keep", "drop"]

# In `missing`, the name that stands for every column.
EVERY = "*"

# The last line of a file that may be given as the line of names.
_LAST_HEADER_LINE = 10_000
# A separator is a tab, a space, or any ASCII punctuation but the double quote.
_VALID_SEPARATOR = r"[\t !#-/:-@\[-`{-~]"


@dataclass(frozen=True)
class FixedField:
    """A column of a fixed-width record: its first and last positions, counted from 1, and its implied decimals."""

    start: int
    end: int
    decimals: int = 0


@dataclass(frozen=True)
class ReadOptions:
    """How to read one set of files. The fields up to `catalog` are the arguments of `scan`, which describes them."""

    columns: tuple[str, ...] | None = None
    format: str | None = None
    codes: bool | tuple[str, ...] = False
    missing: Mapping[str, tuple[Code, ...]] = field(default_factory=dict)
    text: tuple[str, ...] = ()
    dates: Mapping[str, str | None] = field(default_factory=dict)
    encoding: str | None = None
    separator: str | None = None
    decimal: Mark | None = None
    header: int | None = None
    sheet: str | None = None
    layout: Mapping[str, FixedField] | None = None
    records: Mapping[str, tuple[Code, ...]] | None = None
    catalog: str | None = None

    # Only the package sets the remaining fields.

    # In a column of text, keep missing-value markers such as NA and "." as labels, and do not tidy the labels.
    keep_markers: bool = False
    # The file is as halfsample wrote it. Names and the columns in `text` keep their spaces, empty text is not missing,
    # and no row is suspected of holding units or sums.
    verbatim: bool = False
    # The file holds control totals. Those are often typed with thousands separators, so 3.000 is ambiguous even in a
    # comma-separated file. And one total may well be the sum of the others, so such a last row causes no warning.
    control_totals: bool = False

    def __post_init__(self) -> None:
        for name in ("format", "encoding", "separator", "sheet"):
            value = getattr(self, name)
            if not isinstance(value, str | None):
                raise must_be(name, "text", repr(value))
        if self.separator is not None and not re.fullmatch(_VALID_SEPARATOR, self.separator):
            raise must_be("separator", "one character, such as ';' or a tab", repr(self.separator))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, Mark)
        if self.header is not None:
            whole_number("header", self.header, 1, _LAST_HEADER_LINE)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    @property
    def named_codes(self) -> tuple[str, ...]:
        """The columns that `codes` names."""
        return () if isinstance(self.codes, bool) else self.codes

    def renamed(self, new_name: Callable[[str], str]) -> Self:
        """The same options with other names for the columns."""
        missing: dict[str, tuple[Code, ...]] = {}
        for name, codes in self.missing.items():
            missing[new_name(name)] = missing.get(new_name(name), ()) + codes
        return replace(
            self,
            columns=None if self.columns is None else tuple(dict.fromkeys(map(new_name, self.columns))),
            codes=self.codes if isinstance(self.codes, bool) else tuple(map(new_name, self.codes)),
            missing=missing,
            text=tuple(map(new_name, self.text)),
            dates={new_name(name): date_format for name, date_format in self.dates.items()},
        )

    def missing_codes(self, name: str) -> tuple[Code, ...]:
        """The codes that mean missing in a column: those declared for every column, and then those for this one."""
        return (*self.missing.get(EVERY, ()), *self.missing.get(name, ()))

    def keeps_codes(self, name: str) -> bool:
        """Whether a column keeps its codes instead of taking their value labels."""
        return self.codes if isinstance(self.codes, bool) else name in self.codes


def _check_encoding(encoding: str) -> None:
    # Unlike codecs.lookup, this also refuses codecs that do not give text, such as base64.
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except (LookupError, ValueError):
        raise HalfsampleError(f"The encoding {encoding!r} is unknown. Try a name such as 'cp1252'.") from None


def as_location(path: object) -> str:
    """A path or a glob as text, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise HalfsampleError(f"Expected the path of a file, not {type(path).__name__}.")
    return os.path.expanduser(path)


def is_paths(data: object) -> bool:
    """Whether data is given as a path, a glob or a list of them."""
    listed = data if isinstance(data, list | tuple) else [data]
    return bool(listed) and all(isinstance(path, str | os.PathLike) for path in listed)


def as_patterns(paths: object) -> Patterns:
    """A path, a glob or a list of them, each as text."""
    listed = paths if isinstance(paths, list | tuple) else [paths]
    if not listed:
        raise HalfsampleError("The list of files is empty.")
    return tuple(map(as_location, listed))


def name_of(patterns: Patterns) -> str:
    """What messages call the files of a table."""
    return patterns[0] if len(patterns) == 1 else f"[{listing(patterns, len(patterns), most=3)}]"


def as_names(argument: str, value: object) -> tuple[str, ...]:
    """The column names in the value of an argument, in their order and without repeats."""
    names = _as_list(value)
    if not all(isinstance(name, str) for name in names):
        raise must_be(argument, "the name of a column or a list of names", repr(value))
    return tuple(dict.fromkeys(map(str, names)))


def as_missing_codes(missing: object) -> dict[str, tuple[Code, ...]]:
    """The argument `missing` as the codes of each column. Codes that name no column go under EVERY."""
    if missing is None:
        return {}
    missing = as_dict_if_labelled(missing, "missing")
    by_column = missing if isinstance(missing, Mapping) else {EVERY: missing}
    names = as_names("A key of missing", list(by_column))
    return {name: tuple(map(_as_code, _as_list(by_column[name]))) for name in names}


def as_date_formats(dates: object) -> dict[str, str | None]:
    """The argument `dates` as the format of each column, which is None where its texts are to show it."""
    dates = as_dict_if_labelled(dates, "dates")
    if not isinstance(dates, Mapping):
        return dict.fromkeys(as_names("dates", dates))
    for name in as_names("A key of dates", list(dates)):
        if dates[name] is not None and not (isinstance(dates[name], str) and "%" in dates[name]):
            raise argument_error("dates", f"{name!r} needs a format such as '%d/%m/%Y', not {dates[name]!r}.")
    return dict(dates)


def as_record_types(records: object) -> dict[str, tuple[Code, ...]]:
    """The argument `records` as the values that each field may hold."""
    example = "a dict from a field of the layout to its values, such as {'kind': 'P'}"
    records = as_dict_if_labelled(records, "records")
    if not isinstance(records, Mapping) or not records:
        raise must_be("records", example, repr(records))
    types = {}
    for name in as_names("A key of records", list(records)):
        values = _as_list(records[name])
        if not values or not all(isinstance(value, str | Integral) and not isinstance(value, bool) for value in values):
            raise must_be("records", example, repr(records))
        types[name] = tuple(map(_as_code, values))
    return types


def as_key(key: NameOrNames | Mapping[str, str]) -> dict[str, str]:
    """The name of each key column in the first file, mapped to its name in the second."""
    key = as_dict_if_labelled(key, "key")
    if not isinstance(key, Mapping):
        return {name: name for name in as_names("key", key)}
    first_names = as_names("key", list(key))
    second_names = as_names("key", list(key.values()))
    if len(second_names) < len(first_names):
        raise HalfsampleError("key names a column of the second file more than once.")
    return dict(zip(first_names, second_names, strict=True))


def _as_list(value: object) -> list[object]:
    return list(value) if is_several(value) and not isinstance(value, bytes | Mapping) else [value]


def _as_code(code: object) -> Code:
    """A missing code as an integer if it is a whole number, or else as a float or as text."""
    if isinstance(code, str):
        return _parse_code(code.strip())
    if isinstance(code, Real) and not isinstance(code, bool):
        if isinstance(code, Integral):
            # This refuses an integer that is too large to compare with floats.
            real_number("A missing code", code, -math.inf)
            return int(code)
        if not math.isnan(code):
            number = float(code)
            return int(number) if number.is_integer() else number
    raise HalfsampleError(
        Message("{missing} must list numbers or texts, as in {{'income': [-9, 99]}}, and has {code!r}.", code=code)
    )


def _parse_code(text: str) -> Code:
    """The number that the text spells, since a command line can only give text. With a leading zero it stays text.

    >>> _parse_code("99"), _parse_code("99.9"), _parse_code("099")
    (99, 99.9, '099')
    """
    number = re.fullmatch(r"-?(?:0|[1-9][0-9]*)(?P<fraction>\.[0-9]+)?", text)
    if not number:
        return text
    return float(text) if number["fraction"] else int(text)
