"""Reading a TOML file and checking its keys, with errors that help someone who has not written TOML before."""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from halfsample._base.errors import HalfsampleError, suggestion
from halfsample._base.messages import Argument, Message
from halfsample._data.read.decode import Decoder

TomlTable = dict[str, Any]

# The bytes that are decoded at a time.
_BLOCK_BYTES = 2**20
# The most characters of a faulty line that an error quotes.
_MAX_QUOTED_CHARACTERS = 200

# Patterns of the usual mistakes in a line that is not TOML, each with its advice. The first that matches is given.
_COMMON_MISTAKES = {
    "[\u2018\u2019\u201c\u201d\u201e]": " Use straight quotes.",
    "\u00a0": " Replace the non-breaking space with a plain one.",
    r"\\": " Write a path with / between its folders, or in single quotes.",
    r"=\s*-?\d+[, ]\d": " Write a number with a decimal point, and no separator of thousands.",
    r"=\s*(True|False|TRUE|FALSE)": " Write true and false in small letters.",
    r"=\s*[^\W\d]": " Put text in quotes.",
}


def load_toml(path: Path) -> TomlTable:
    try:
        blocks = Decoder(path, str(path), None, "Save it as UTF-8.").blocks(_BLOCK_BYTES)
        text = "".join(block for _, block, _ in blocks)
    except (OSError, EOFError) as error:
        raise HalfsampleError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    if not text.strip():
        raise HalfsampleError(f"Cannot read {path}: it is empty.")
    # Text copied from a web page is often indented with non-breaking spaces, which TOML refuses. At the ends of a line
    # they become as many plain spaces, so that the column in an error is still right.
    plain_text = re.sub(r"(?m)^[^\S\n]+|[^\S\n]+$", lambda spaces: " " * len(spaces[0]), text)
    try:
        return tomllib.loads(plain_text)
    except tomllib.TOMLDecodeError as error:
        raise HalfsampleError(f"Cannot read {path} as TOML: {error}.{_advice_on(error, text)}") from error


def _advice_on(error: tomllib.TOMLDecodeError, text: str) -> str:
    """The likely mistake and the line that has it, as sentences to follow the parser's message."""
    # Before Python 3.14, tomllib gives the number of the line only in its message.
    location = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(location[1]) - 1].strip() if location else ""
    if not line:
        return ""
    advice = next((advice for pattern, advice in _COMMON_MISTAKES.items() if re.search(pattern, line)), "")
    return f"{advice} The line is: {line[:_MAX_QUOTED_CHARACTERS]}"


def as_tables(value: object, key: str) -> list[TomlTable]:
    """The value of `key`, which must be a list of tables."""
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise HalfsampleError(
            Message("{key} must be a list of tables. Head each with two brackets, as in [[steps]].", key=Argument(key))
        )
    return value


def as_table(value: object, place: str, optional: Iterable[str], required: Iterable[str] = ()) -> TomlTable:
    """A table that has all the required keys, and no unknown ones. `place` names it in errors."""
    if not isinstance(value, dict):
        raise HalfsampleError(f"{place} must be a table of keys and values.")
    known_keys = [*required, *optional]
    for key in value:
        if key not in known_keys:
            raise HalfsampleError(f"{place} has the unknown key {key!r}. {suggestion(key, known_keys)}")
    for key in required:
        if key not in value:
            raise HalfsampleError(f"{place} needs the key {key!r}.")
    return value


def as_arguments(value: object, place: str, function: Callable[..., object], *extra_keys: str) -> TomlTable:
    """A table whose keys are the parameters of a function. Those with no default are required."""
    parameters = inspect.signature(function).parameters
    names = [name for name in parameters if name != "self"]
    required = [name for name in names if parameters[name].default is inspect.Parameter.empty]
    return as_table(value, place, [*names, *extra_keys], required)
