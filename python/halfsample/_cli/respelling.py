"""Flags for the messages that name their arguments in plain text, and not as fields."""

import ast
import re
import shlex
from collections.abc import Collection, Sequence

# The arguments whose flag has another name.
_RENAMED = {"client": "scheduler", "differences": "difference", "proportions": "proportion", "subclasses": "subclass"}
_READING = r" \(in hs\.scan\(\) or a recipe; --\w+ in a command\)| to hs\.scan\(\)"
_REPLICATE = r"Call bootstrap\(\), brr\(\), jackknife\(\) or sdr\(\) first"
_IN_COMMANDS = {
    _REPLICATE: "Choose replicates with --method",
    r"\b(bootstrap|brr|jackknife|sdr)\(\)": r"--method \1",
    r"\b(bootstrap|brr|jackknife|sdr)\((\w+=[^(),]*)\)": r"--method \1 \2",
    r"\bpair_psus\(\)": "--pair-psus",
    r"\bDesign\.from_replicates\(\)": "--replicate-weights",
    r"\bwrite_weights\(\)": "halfsample weights",
    r"\bimplicates\(('.*?')\)": r"implicates=\1",
    r"\bsubset\(('.*?')\)": r"where=\1",
    r"\bunit with key=": "unit with --implicate-key",
    r"\breplicates(?==['\"])": "replicate_weights",
}
_IN_RECIPES = {
    _READING: " beside the file's path in the recipe",
    _REPLICATE: "Choose replicates with design.method",
    r"\b(average|missing_as_zero|multipliers|partitioned|shuffle)=True": r"\1=true",
    r"\bbounds=\((.*?)\)": r"bounds=[\1]",
}
_VALUE = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|\{[^}]*\}|True\b|-?\d+(?:\.\d+)?\b"""
# An argument with a value or without, a name that cannot be a plain word, or the name that heads a message.
_ARGUMENT = re.compile(
    rf"(?<![\w'\"/.=-])(?:(\w+)=(?:({_VALUE})|(?![^\s.,:;]))|([a-z]+_[a-z_]+)(?=[ ,]|\.(?!\w))|^(\w+)(?=: | must ))"
)


def respelled(message: str, options: Collection[str], arguments: Sequence[str]) -> str:
    """`options` are the names of the command's parameters, and `arguments` what the user gave it.

    >>> respelled("Give year=, or codes=['a b'], not bounds=.", ["year", "codes"], [])
    "Give --year, or --codes 'a b', not bounds=."
    """
    for pattern, replacement in (_IN_RECIPES if "recipe" in options else _IN_COMMANDS).items():
        message = re.sub(pattern, replacement, message)
    # A domain is named as kind='a' too, and a quantile as p=0.5.
    columns = {"p", *(word for one in arguments for word in re.findall(r"\w+", re.sub(r"^--[\w-]+", "", one)))}

    def flagged(found: re.Match[str]) -> str:
        given, value = found[1] or found[3] or found[4], found[2]
        doubtful = given in columns and (value or found[3]) and not re.search(_READING, message[found.end() :])
        if (name := _RENAMED.get(given, given)) not in options or doubtful:
            return found[0]
        flag = "--" + name.replace("_", "-")
        try:
            values = [] if value in (None, "True") else _values(ast.literal_eval(value))
        except (SyntaxError, ValueError):
            return found[0]
        return " ".join(f"{flag} {_quoted(one)}" for one in values) or flag

    return re.sub(_READING, "", _ARGUMENT.sub(flagged, message))


def _values(value: object) -> list[str]:
    """What follows the flag, for each time that it is given."""
    if isinstance(value, dict):
        return [f"{name}={one}" for name, own in value.items() for one in _values(own)]
    return list(map(str, value)) if isinstance(value, list) else [str(value)]


def _quoted(value: str) -> str:
    """A bare point or comma would look like the sentence's own."""
    return repr(value) if value in (".", ",") else shlex.quote(value)
