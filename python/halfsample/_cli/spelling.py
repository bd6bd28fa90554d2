"""How commands and recipes write the arguments and calls that a message names.

The advice `brr(fay=0.5)` is `--method brr --fay 0.5` in a command, and `shuffle=True` is `shuffle=true` in a recipe.
"""

import shlex
from collections.abc import Collection

from halfsample._base.messages import ANY_VALUE, NAME_ONLY, Argument, ByInterface, Call, Spelling, Text

# A message names a setting of the design by its key in a recipe, such as design.weight. Its flag is --weight.
DESIGN_PREFIX = "design."

# The arguments whose option has another name.
_RENAMED = {
    "client": "scheduler",
    "format": "file_format",
    "differences": "difference",
    "proportions": "proportion",
    "subclasses": "subclass",
}

# What a command's user types in place of a call. The call's arguments follow as flags.
_CALLS_IN_COMMANDS = {
    "bootstrap": "--method bootstrap",
    "brr": "--method brr",
    "jackknife": "--method jackknife",
    "sdr": "--method sdr",
    "pair_psus": "--pair-psus",
    "Design.from_replicates": "--replicate-weights",
    "write_weights": "halfsample weights",
}

# The calls whose one argument becomes the value of an option: subset('age > 17') is --where 'age > 17'.
_CALLS_AS_OPTIONS = {"implicates": "implicates", "subset": "where"}


class CommandSpelling(Spelling):
    """Writes flags. What the command has no flag for keeps Python's wording, so no message offers a false flag.

    >>> CommandSpelling(["codes"]).word(Argument("codes", ["a b", "c"]))
    "--codes 'a b' --codes c"
    """

    def __init__(self, options: Collection[str]) -> None:
        """`options` are the names of the command's parameters."""
        self.options = options

    def argument(self, argument: Argument) -> str:
        option = _option_for(argument)
        if option not in self.options:
            return super().argument(argument)
        flag = flag_of(option)
        if argument.value is NAME_ONLY or argument.value is ANY_VALUE or argument.value is True:
            return flag
        values = _flag_values(argument.value)
        if values is None:
            return super().argument(argument)
        return " ".join(f"{flag} {_quoted(value)}" for value in values) or flag

    def call(self, call: Call) -> str:
        if call.name in _CALLS_IN_COMMANDS:
            return " ".join([_CALLS_IN_COMMANDS[call.name], *map(self.argument, call.arguments)])
        if call.name in _CALLS_AS_OPTIONS and len(call.arguments) == 1:
            return self.argument(Argument(_CALLS_AS_OPTIONS[call.name], call.arguments[0].value))
        return Spelling().call(call)

    def choose(self, words: ByInterface) -> Text:
        return words.command


class RecipeSpelling(Spelling):
    """Writes a recipe's keys, which have the names of Python's arguments and take TOML's values.

    >>> RecipeSpelling().word(Argument("bounds", (0.5, 2)))
    'bounds=[0.5, 2]'
    """

    def argument(self, argument: Argument) -> str:
        # The cluster is the one thing that is chosen by a flag of the command, and not in the recipe.
        if _option_for(argument) == "scheduler":
            return flag_of("scheduler")
        if argument.name and isinstance(argument.value, bool | list | tuple):
            return f"{argument.name}={_toml_value(argument.value)}"
        return super().argument(argument)

    def choose(self, words: ByInterface) -> Text:
        return words.recipe


def flag_of(option: str) -> str:
    """The flag of a command's parameter."""
    return "--" + option.replace("_", "-")


def _option_for(argument: Argument) -> str:
    """The name of the parameter that a command would have for the argument."""
    name = argument.name.removeprefix(DESIGN_PREFIX)
    return _RENAMED.get(name, name)


def _flag_values(value: object) -> list[str] | None:
    """What follows a flag, for each time that it is given, or None for a value that no flag can take.

    >>> _flag_values({"income": [-9, 99]})
    ['income=-9', 'income=99']
    """
    if isinstance(value, dict):
        return [f"{name}={item}" for name, items in value.items() for item in _as_list(items)]
    if isinstance(value, list | str | int | float) and not isinstance(value, bool):
        return [str(item) for item in _as_list(value)]
    return None


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _quoted(value: str) -> str:
    """The value as a shell needs it. A point or a comma is quoted too, or it would look like punctuation."""
    return repr(value) if value in (".", ",") else shlex.quote(value)


def _toml_value(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    return repr(value)
