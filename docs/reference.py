"""Write reference.md from the signatures and docstrings of the public names. `make reference` runs it."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, get_args, get_origin

import halfsample as hs

PAGE = Path(__file__).with_suffix(".md")
WIDTH = 110
HEAD = """\
# Reference

<!-- Written by `make reference` from the docstrings. Do not edit. -->

Every public name of `import halfsample as hs`. All else is private, and can change in any release.

Arguments after `*` are keywords. A closed choice is shown as `kind="a"|"b"`, with the default first. The options that
estimates share are described under [`mean`](#designmean). A class with no signature is made only by other calls.

These arguments mean the same wherever they occur.

| Argument | Meaning |
|---|---|
| `data`, `population` | A table or file of a sample, or of all the units. For a poverty line, a condition picks them |
| `by` | The columns whose groups are estimated or weighted apart. Non-response has `classes`, which can be merged |
| `where` | A condition that the rows must meet |
| `method`, `kind` | How a job is done; or, where the function's name says that, which form of it |
| `bounds`, `limits` | A pair (least, greatest): for the ratio of new to old weight, and for the weight itself |
| `seed` | Fixes random draws. Where draws are needed and it is not given, one is drawn |"""

# The order of the page. A name that is not here comes last.
ORDER = ["Design", "Stage", "Result", "Crosstab", "Model", "SamplingErrors", "DeffComponents", "WeightingReport"]
ORDER += ["read", "scan", "Files", "read_design", "presets", "SamplingPlan", "Selection", "Nonresponse", "simulate"]
ORDER += ["Simulation", "planning", "hadamard"]
CONSTRUCTED = (hs.Design, hs.Stage, hs.SamplingPlan, hs.Selection, hs.Nonresponse)


class Entry(NamedTuple):
    name: str
    thing: Any
    members: list["Entry"]

    def walk(self) -> Iterator["Entry"]:
        yield self
        for member in self.members:
            yield from member.walk()


def entries() -> list[Entry]:
    names = [*ORDER, *(name for name in hs.__all__ if name not in ORDER)]
    return [entry(name, getattr(hs, name)) for name in names]


def entry(name: str, thing: Any) -> Entry:
    return Entry(name, thing, [entry(f"{name}.{one}", getattr(thing, one)) for one in member_names(thing)])


def member_names(thing: Any) -> list[str]:
    """In the order of the source, and without those that a public base class lists."""
    if inspect.ismodule(thing):
        return thing.__all__
    if not inspect.isclass(thing):
        return []
    bases = [base for base in thing.__mro__ if base is thing or is_private(base)]
    kinds = (classmethod, staticmethod, property, cached_property)
    found = {name: one for base in bases for name, one in vars(base).items() if not name.startswith("_")}
    return [name for name, one in found.items() if inspect.isfunction(one) or isinstance(one, kinds)]


def is_private(kind: type) -> bool:
    return kind.__module__.startswith("halfsample") and kind.__name__ not in hs.__all__


def docstring(thing: Any) -> str:
    """Empty if there is none, or only the signature that Python gives a record."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return "" if inspect.isclass(thing) and text.startswith(f"{thing.__name__}(") else text


def shown(value: Any) -> str:
    return json.dumps(value) if isinstance(value, str) else repr(value)


def argument(one: inspect.Parameter) -> str:
    if one.default is one.empty:
        return {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "") + one.name
    # The choices within a list are not those of the argument.
    parts = [part for part in (one.annotation, *get_args(one.annotation)) if get_origin(part) is Literal]
    values = [value for part in parts for value in get_args(part)]
    values = [True, *values] if values and one.default is False else values
    return f"{one.name}={'|'.join(map(shown, dict.fromkeys([one.default, *values])))}"


def returned(name: str, annotation: Any) -> str:
    if annotation in (None, inspect.Signature.empty):
        return ""
    if annotation is Self:
        return f" -> {name.partition('.')[0]}"
    text = str(annotation.__name__ if inspect.isclass(annotation) else annotation)
    text = re.sub(r"numpy\.(ndarray|_typing\.\S*NDArray|typing\.NDArray)\[.*\]", "ndarray", text)
    return " -> " + re.sub(r"\b(\w+\.)+(?=\w)", "", text)


def signature(name: str, call: Any) -> str:
    found, words = inspect.signature(call), []
    for one in found.parameters.values():
        if one.kind is one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        if one.name != "self":
            words.append(argument(one))
    # No-break spaces keep a default on one line.
    arguments = ", ".join(word.replace(" ", "\xa0") for word in words)
    tail = "" if inspect.isclass(call) else returned(name, found.return_annotation).replace(" ", "\xa0")
    line = f"{name.rpartition('.')[2]}({arguments}){tail}"
    return textwrap.fill(line, WIDTH, subsequent_indent="    ", break_on_hyphens=False).replace("\xa0", " ")


def markdown(text: str) -> Iterator[str]:
    for paragraph in text.split("\n\n"):
        title, _, body = paragraph.partition("\n")
        if title in ("Args:", "Attributes:"):
            items = re.sub(r"^(\w+):", r"- `\1`:", textwrap.dedent(body), flags=re.MULTILINE).replace("\n    ", "\n  ")
            yield items if title == "Args:" else f"{title}\n\n{items}"
        else:
            yield f"```pycon\n{paragraph}\n```" if title.startswith(">>>") else paragraph


def link(name: str, text: str) -> str:
    return f"[`{text}`](#{name.lower().replace('.', '')})"


def index(listed: list[Entry]) -> str:
    return textwrap.fill(", ".join(link(one.name, one.name.rpartition(".")[2]) for one in listed), WIDTH)


def section(one: Entry) -> Iterator[str]:
    yield f"{'###' if '.' in one.name else '##'} {one.name}"
    thing, text = one.thing, docstring(one.thing)
    if (inspect.isroutine(thing) and not isinstance(thing, cached_property)) or thing in CONSTRUCTED:
        yield f"```\n{signature(one.name, thing)}\n```"
    elif isinstance(thing, property | cached_property):
        text = f"*Property.* {text}"
    yield from markdown(text)
    if inspect.isclass(thing) and (base := thing.__base__.__name__) in hs.__all__:
        yield f"It also has all that a {link(base, base)} has."
    if len(one.members) > 6:
        yield index(one.members)


def page() -> str:
    listed = entries()
    parts = [part for top in listed for one in top.walk() for part in section(one)]
    return "\n\n".join([HEAD, index(listed), *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
