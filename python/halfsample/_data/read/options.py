"""The options of reading, once they are checked."""

import io
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal

from halfsample._base.checks import check_choice, is_several, real_number, whole_number
from halfsample._base.errors import HalfsampleError

Location = str | os.PathLike[str]
Names = str | Iterable[str]
Code = int | float | str
Missing = Code | Iterable[Code] | Mapping[str, Code | Iterable[Code]]
Mark = Literal[".", ","]
Unmatched = Literal["fail", "keep", "drop"]

# In `missing`, the name that stands for every column.
EVERY = "*"


@dataclass(frozen=True)
class Field:
    """A column of fixed width, by the places of its first and last characters, counted from 1."""

    start: int
    end: int
    decimals: int = 0


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...] | None = None
    codes: bool | tuple[str, ...] = False
    missing: Mapping[str, tuple[Code, ...]] = field(default_factory=dict)
    text: tuple[str, ...] = ()
    encoding: str | None = None
    separator: str | None = None
    decimal: Mark | None = None
    header: int | None = None
    sheet: str | None = None
    layout: Mapping[str, Field] | None = None
    catalog: str | None = None
    # The rest are not the user's to set. Whether NA and a dot are labels in a column of text:
    keep_markers: bool = False
    # Whether the columns of `text` keep their spaces and their empty texts.
    verbatim: bool = False
    # Whether 3.000 is doubted even in a file whose fields are split by commas.
    wary: bool = False

    def __post_init__(self) -> None:
        for name in ("encoding", "separator", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise HalfsampleError(f"{name} must be text, not {value!r}.")
        if self.separator is not None and not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", self.separator):
            raise HalfsampleError(f"separator must be one character, such as ';' or a tab, not {self.separator!r}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, Mark)
        if self.header is not None:
            whole_number("header", self.header, 1, 10_000)
        try:
            io.TextIOWrapper(io.BytesIO(), "utf-8" if self.encoding is None else self.encoding)
        except (LookupError, ValueError):
            raise HalfsampleError(f"The encoding {self.encoding!r} is unknown. Try a name such as 'cp1252'.") from None

    def missing_in(self, name: str) -> tuple[Code, ...]:
        return (*self.missing.get(EVERY, ()), *self.missing.get(name, ()))

    def keeps_codes(self, name: str) -> bool:
        return self.codes if isinstance(self.codes, bool) else name in self.codes


def option(name: str, value: str) -> str:
    """An option of reading as a message names it, for those who gave only a path too.

    >>> option("sheet", "'2024'")
    "sheet='2024' (in hs.scan() or a recipe; --sheet in a command)"
    """
    return f"{name}={value} (in hs.scan() or a recipe; --{name} in a command)"


def as_location(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise HalfsampleError(f"Expected the path of a file, not {type(path).__name__}.")
    return os.path.expanduser(path)


def as_names(role: str, given: object) -> tuple[str, ...]:
    names = _several(given)
    if not all(isinstance(name, str) for name in names):
        raise HalfsampleError(f"{role} must be the name of a column or a list of names, not {given!r}.")
    return tuple(dict.fromkeys(map(str, names)))


def as_missing(given: object) -> dict[str, tuple[Code, ...]]:
    by_column = {} if given is None else given if isinstance(given, Mapping) else {EVERY: given}
    return {name: tuple(map(_code, _several(by_column[name]))) for name in as_names("A key of missing", [*by_column])}


def _several(given: object) -> list[object]:
    return list(given) if is_several(given) and not isinstance(given, bytes | Mapping) else [given]


def _code(code: object) -> Code:
    """A command line has only text, so '99' is the number. '099' stays text."""
    if isinstance(code, str):
        number = re.fullmatch(r"-?(?:0|[1-9][0-9]*)(\.[0-9]+)?", code := code.strip())
        return code if not number else float(code) if number[1] else int(code)
    if isinstance(code, Real) and not isinstance(code, bool):
        if isinstance(code, Integral):
            real_number("A missing code", code, -math.inf)
            return int(code)
        if not math.isnan(code):
            return int(float(code)) if float(code).is_integer() else float(code)
    raise HalfsampleError(f"missing must list numbers or texts, as in {{'income': [-9, 99]}}, and has {code!r}.")
