"""Messages that keep the arguments and calls which they name as fields, and are worded last.

The same advice is `fay=0.5` in Python and in a recipe, and `--fay 0.5` in a command. So a message is a row of parts,
and whoever shows it chooses the `Spelling`. Nothing searches or rewrites the finished text.
"""

import ast
from dataclasses import dataclass
from string import Formatter
from typing import Any

# The value of an argument that a message only names, as in "weight must be numeric".
NAME_ONLY = None
# The value of an argument that a message offers without a value, as in "Give weight=".
ANY_VALUE = ...


@dataclass(frozen=True)
class Argument:
    """An argument of a public call. A name that no interface knows, such as "A variable", is shown as it is."""

    name: str
    value: Any = NAME_ONLY


@dataclass(frozen=True)
class Call:
    """A public function or method, perhaps with some of its arguments. Those given by position have no name."""

    name: str
    arguments: tuple[Argument, ...] = ()


@dataclass(frozen=True)
class ByInterface:
    """Words that differ as a whole between Python, a command and a recipe."""

    python: "Text"
    command: "Text"
    recipe: "Text"


MessagePart = str | Argument | Call | ByInterface


class Spelling:
    """How Python writes the parts of a message. The command line has spellings of its own."""

    def argument(self, argument: Argument) -> str:
        if argument.value is NAME_ONLY:
            return argument.name
        value = "" if argument.value is ANY_VALUE else repr(argument.value)
        return f"{argument.name}={value}" if argument.name else value

    def call(self, call: Call) -> str:
        return f"{call.name}({', '.join(map(self.argument, call.arguments))})"

    def choose(self, words: ByInterface) -> "Text":
        return words.python

    def word(self, message: "Text | MessagePart") -> str:
        match message:
            case Message():
                return "".join(map(self.word, message.parts))
            case Argument():
                return self.argument(message)
            case Call():
                return self.call(message)
            case ByInterface():
                return self.word(self.choose(message))
        return message


class Message:
    """A template with its fields, as for `str.format`. Braces that hold no field's name mark an argument or a call.

    The template must be a literal and never an f-string, since the user's labels may have braces of their own.

    >>> message = Message("{label!r} is lonely. Set {lonely_psu='center'}, or call {pair_psus()}.", label="{north}")
    >>> print(message)
    '{north}' is lonely. Set lonely_psu='center', or call pair_psus().
    >>> message.parts[2]
    Argument(name='lonely_psu', value='center')
    """

    def __init__(self, template: str, /, **fields: object) -> None:
        self.parts: list[MessagePart] = []
        formatter = Formatter()
        for words, field, format_spec, conversion in formatter.parse(template):
            if words:
                self.parts.append(words)
            if field is None:
                continue
            value = fields[field] if field in fields else _marked(field)
            if isinstance(value, Message):
                self.parts += value.parts
            elif isinstance(value, Argument | Call | ByInterface):
                self.parts.append(value)
            else:
                self.parts.append(format(formatter.convert_field(value, conversion), format_spec or ""))

    def __str__(self) -> str:
        return Spelling().word(self)

    def __bool__(self) -> bool:
        return bool(self.parts)


# A message that names no argument or call is plain text.
Text = str | Message


def joined(separator: str, pieces: "list[Text | MessagePart]") -> Message:
    """As `str.join`, but the fields of the pieces are kept."""
    message = Message("")
    for piece in pieces:
        message = Message(
            "{start}{separator}{piece}", start=message, separator=separator if message else "", piece=piece
        )
    return message


def _marked(code: str) -> Argument | Call:
    """From `weight`, `weight=`, `kind='naive'` or `bootstrap(kind='naive')` in a template."""
    if code.endswith(")") and "=" not in code.partition("(")[0]:
        name, _, inside = code.removesuffix(")").partition("(")
        return Call(name, (_argument(inside),) if inside else ())
    return _argument(code)


def _argument(code: str) -> Argument:
    name, equals, value = code.partition("=")
    if not equals:
        return Argument(name)
    return Argument(name, ast.literal_eval(value) if value else ANY_VALUE)


CHOOSE_REPLICATES = ByInterface(
    python="Call bootstrap(), brr(), jackknife() or sdr() first",
    command="Choose replicates with --method",
    recipe="Choose replicates with design.method",
)
