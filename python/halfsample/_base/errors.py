"""Errors and warnings, and the pieces that their messages are made of."""

import contextlib
import copy
import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Hashable, Iterable
from itertools import islice
from types import ModuleType
from typing import NamedTuple

from halfsample._base.messages import Argument, Message, Text

# A warning points at the first caller outside these. contextlib's decorators wrap some of the package's functions.
_OUR_FILES = (os.path.dirname(os.path.dirname(__file__)), contextlib.__file__)


class HalfsampleError(ValueError):
    """Raised for bad input, with its cause and remedy."""

    __module__ = "halfsample"

    def __init__(self, *message: object) -> None:
        super().__init__(*(str(one) if isinstance(one, Message) else one for one in message))
        self._message: Text = message[0] if message and isinstance(message[0], Message) else super().__str__()

    def __str__(self) -> str:
        return printable(super().__str__())


class UnknownColumnError(HalfsampleError):
    """The data has no column of the name `column`."""

    def __init__(self, message: Text, column: str = "") -> None:
        super().__init__(message)
        self.column = column


class HalfsampleWarning(UserWarning):
    """Says that a result needs care, and why."""

    _message: Text | None = None
    # What it has in common with the warnings that have the same cause, whatever counts and labels they give.
    _topic: Hashable = None


def message_of(problem: BaseException | str) -> Text:
    """The message of any error or warning, with its fields if it is one of ours."""
    own = problem._message if isinstance(problem, HalfsampleError | HalfsampleWarning) else None
    return str(problem) if own is None else own


def argument_error(name: str, cause: Text) -> HalfsampleError:
    """An error that starts with the argument at fault, as in "weight: no column is named 'w'"."""
    return HalfsampleError(Message("{name}: {cause}", name=Argument(name), cause=cause))


def with_context(error: HalfsampleError, context: Text) -> HalfsampleError:
    """The same error, of the same class and with the same fields, after the place where it arose."""
    placed = copy.copy(error)
    placed._message = Message("{context}: {cause}", context=context, cause=error._message)
    placed.args = (str(placed._message),)
    return placed


def warn(message: Text, topic: Hashable = None) -> None:
    """Warn at the line of the user's code that called the package. The topic is by default the line that warns."""
    frame, level = sys._getframe(1), 2
    warning = HalfsampleWarning(printable(str(message)))
    warning._message = message
    warning._topic = topic or (frame.f_globals["__name__"], frame.f_lineno)
    while frame.f_back and frame.f_code.co_filename.startswith(_OUR_FILES):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


class Note(NamedTuple):
    """What the user must know of an answer. The answer keeps its text, and also gives it as a warning."""

    text: Text
    # What all the notes of one cause share, whatever counts and labels they give.
    topic: str


def announce(notes: Iterable[Note]) -> tuple[str, ...]:
    """Warn of each distinct note, and give their texts."""
    distinct = {str(note.text): note for note in notes}
    for note in distinct.values():
        warn(note.text, note.topic)
    return tuple(distinct)


def printable(text: str) -> str:
    r"""Text that cannot steer a terminal. Messages hold the names and labels of the user's data.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "row"), counted(1200, "stratum", "strata")
    ('1 row', '1,200 strata')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listing(items: Iterable[object], count: int, most: int = 8) -> str:
    """The first few of `count` items.

    >>> listing(range(10), 10, most=2)
    '0; 1; and 8 more'
    """
    shown = "; ".join(str(item) for item in islice(items, most))
    return shown if count <= most else f"{shown}; and {count - most:,} more"


def suggestion(name: object, names: Iterable[str]) -> str:
    """A sentence that offers the nearest of `names`, or else lists them."""
    by_case = {known.casefold(): known for known in names}
    if near := difflib.get_close_matches(str(name).casefold(), by_case, n=1):
        return f"Did you mean {by_case[near[0]]!r}?"
    return f"There are: {listing(map(repr, by_case.values()), len(by_case), most=20)}."


def first_line(error: BaseException) -> str:
    """Another library's message, without its advice on options that halfsample does not have."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0]


def import_extra(module: str, extra: str, purpose: Text) -> ModuleType:
    """Import a module that one of the package's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        advice = Message('{purpose} needs an extra: pip install "halfsample[{extra}]"', purpose=purpose, extra=extra)
        raise HalfsampleError(advice) from None
