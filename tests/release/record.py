"""What a release offers and computes, as plain data.

With a release installed, `python tests/release/record.py COMMIT` writes its record to the folder of that name.
"""

import hashlib
import inspect
import json
import runpy
import sys
import warnings
from functools import cached_property
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import polars as pl
from typer.main import get_command

import halfsample as hs
from halfsample._cli import app

FOLDER = Path(__file__).parent
PROGRAM = runpy.run_path(str(FOLDER / "program.py"))
REFERENCE = runpy.run_path(str(FOLDER.parents[1] / "docs" / "reference.py"))


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for part in get_args(annotation) for value in choices(part)]


def parameters(function):
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
            "choices": choices(parameter.annotation),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of every public call, and None for a property, a module or a class that users do not call."""
    found = {}
    for entry in (entry for top in REFERENCE["entries"]() for entry in top.walk()):
        is_function = inspect.isroutine(entry.thing) and not isinstance(entry.thing, cached_property)
        found[entry.name] = parameters(entry.thing) if is_function or entry.thing in REFERENCE["CONSTRUCTED"] else None
    return found


def flags():
    return {
        f"{name} {spelling}": {
            "required": option.required,
            "default": repr(option.default),
            "repeats": option.multiple,
            "choices": choices(inspect.signature(command.callback).parameters[option.name].annotation),
        }
        for name, command in get_command(app).commands.items()
        for option in command.params
        for spelling in option.opts
    }


def hadamard():
    """For each order that is asked for, the order that is built and the SHA-256 of its signs."""
    found = {}
    for order in (1, 2, *range(4, 1001, 4), 1024, 1904, 2000, 2048):
        matrix = hs.hadamard(order)
        found[str(order)] = [len(matrix), hashlib.sha256(np.packbits(matrix > 0).tobytes()).hexdigest()[:16]]
    return found


def plain(answer):
    """A table as its columns with their types, and anything else as numbers."""
    table = answer.to_polars() if hasattr(answer, "to_polars") else answer
    if isinstance(table, pl.DataFrame):
        return {column.name: [str(column.dtype), column.to_list()] for column in table}
    return {"": ["Float64", np.ravel(answer).tolist()]}


def run(part):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hs.HalfsampleWarning)
        return {name: plain(answer) for name, answer in PROGRAM[part]()}


def write(folder):
    records = {"signatures": signatures(), "flags": flags(), "hadamard": hadamard()}
    records |= {part: run(part) for part in ("weights", "samples", "results")}
    folder.mkdir(exist_ok=True)
    for name, record in records.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in record.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")


if __name__ == "__main__":
    write(FOLDER / sys.argv[1])
