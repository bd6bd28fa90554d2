"""A recipe: a whole run of weight production, as a TOML file."""

import inspect
import os
import re
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, Literal, get_args

from halfsample._base.checks import check_version
from halfsample._base.errors import HalfsampleError, suggestion
from halfsample._base.saving import PAGE_SUFFIXES, as_path, check_writable
from halfsample._cli.declare import SETTINGS, declare
from halfsample._data.read import Files, matching_files, scan
from halfsample._data.read.decode import Decoder
from halfsample._data.rows.cluster import Client
from halfsample._design import Design
from halfsample._inference.sample.structure import Stage
from halfsample._weighting.files.metadata import beside
from halfsample._weighting.files.write import output_path

TomlTable = dict[str, Any]
StepName = Literal["adjust_nonresponse", "poststratify", "calibrate", "trim"]

FORMAT_VERSION = 1

# What is often wrong with a line that is not TOML.
_SLIPS = {
    "[\u2018\u2019\u201c\u201d\u201e]": " Use straight quotes.",
    "\u00a0": " Replace the non-breaking space with a plain one.",
    r"\\": " Write a path with / between its folders, or in single quotes.",
    r"=\s*-?\d+[, ]\d": " Write a number with a decimal point, and no separator of thousands.",
    r"=\s*(True|False|TRUE|FALSE)": " Write true and false in small letters.",
    r"=\s*[^\W\d]": " Put text in quotes.",
}


@dataclass(frozen=True)
class Input:
    """A file that a recipe names: the arguments of `scan`."""

    arguments: TomlTable

    def paths(self) -> list[Path]:
        found = [path for one in self.arguments.values() if isinstance(one, Path) for path in matching_files(one)]
        return found + [path for one in self.arguments.values() if isinstance(one, Input) for path in one.paths()]

    def scanned(self) -> Files:
        return scan(**_scanned(self.arguments))


@dataclass(frozen=True)
class Recipe:
    """Its paths are already taken from the recipe's own folder."""

    data: Input
    design: TomlTable
    # The name of each step's method of `Design`, with its arguments.
    steps: list[tuple[str, TomlTable]]
    # The arguments of `write_weights`.
    output: TomlTable
    report: Path | None

    def weighted(self, client: Client | None = None) -> Design:
        # What is published from a recipe has the data's own codes and texts, unless the recipe says otherwise.
        data = Input({"codes": True} | self.data.arguments).scanned()._with(keep_markers=True)
        settings = self.design if client is None else self.design | {"client": client}
        design = declare(data, settings, lambda name: "--scheduler" if name == "client" else f"design.{name}")
        for number, (name, arguments) in enumerate(self.steps, 1):
            try:
                design = getattr(design, name)(**_scanned(arguments))
            except HalfsampleError as error:
                raise HalfsampleError(f"Step {number} ({name}): {error}") from error
        return design


def read_recipe(path: Path) -> Recipe:
    """Every key and output path is checked here, before any work is done."""
    top = _load(path)
    if "format_version" in top:
        check_version(str(path), top["format_version"], FORMAT_VERSION)
    _checked(top, "The recipe", ["steps"], ["format_version", "data", "design", "output"])

    def located(name: object, key: str) -> Path:
        if not isinstance(name, str):
            raise HalfsampleError(f"{key} must be the path of a file, in quotes, not {name!r}.")
        return path.parent / Path(name).expanduser()

    def source(given: object, key: str) -> Input:
        """A path, or a table of one with the options of reading."""
        if not isinstance(given, dict):
            return Input({"path": located(given, key)})
        table = _arguments(given, f"[{key}]", scan)
        for name, value in table.items():
            if name == "join" and isinstance(value, dict):
                table[name] = source(value, f"{key}.join")
            elif name in ("path", "join", "catalog") or (name == "layout" and not isinstance(value, dict)):
                table[name] = located(value, f"{key}.{name}")
        return Input(table)

    data, design = source(top["data"], "data"), _checked(top["design"], "[design]", SETTINGS)
    if "stages" in design:
        design["stages"] = [Stage(**_arguments(one, "A stage", Stage)) for one in _tables(design["stages"], "stages")]
    inputs, steps = [path, *data.paths()], []
    for number, table in enumerate(_tables(top.get("steps", []), "steps"), 1):
        name = _step_name(table, number)
        arguments = _arguments(table, f"Step {number} ({name})", getattr(Design, name), "step")
        for key in ("totals", "household_totals"):
            # Totals written in the recipe are numbers, even those of a variable named path.
            given = arguments.get(key)
            if isinstance(given.get("path") if isinstance(given, dict) else given, str):
                arguments[key] = source(given, key)
                inputs += arguments[key].paths()
        steps.append((name, {key: value for key, value in arguments.items() if key != "step"}))

    output = _arguments(top["output"], "[output]", Design.write_weights, "report")
    partitioned = output.get("partitioned", False)
    output["path"] = weights = output_path(located(output["path"], "output.path"), partitioned)
    report = as_path(located(output.pop("report"), "output.report"), PAGE_SUFFIXES) if "report" in output else None
    if partitioned:
        _check_folder(weights, data.arguments["path"])
    for target in filter(None, (report,) if partitioned else (weights, beside(weights), report)):
        check_writable(target)
        if target.exists() and any(map(target.samefile, inputs)):
            raise HalfsampleError(f"The output {target} would overwrite an input.")
    return Recipe(data, design, steps, output, report)


def _check_folder(folder: Path, data: Path) -> None:
    if not folder.is_dir():
        check_writable(folder)
    if folder.is_file():
        raise HalfsampleError(f"Cannot write {folder}: it is a file, and output.partitioned needs a folder.")
    part, pattern = folder.resolve() / "part-00000.parquet", data.resolve()
    # Only ** reaches into deeper folders, and it may stand for none.
    deep = "**" in pattern.parts
    if (deep or len(part.parts) == len(pattern.parts)) and fnmatch(str(part), str(pattern).replace(f"**{os.sep}", "*")):
        raise HalfsampleError(f"The files in the output {folder} would match {data}, and be read as data next time.")


def _load(path: Path) -> TomlTable:
    try:
        blocks = Decoder(path, str(path), None, "Save it as UTF-8.").blocks(2**20)
        text = "".join(block for _, block, _ in blocks)
    except (OSError, EOFError) as error:
        raise HalfsampleError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    if not text.strip():
        raise HalfsampleError(f"Cannot read {path}: it is empty.")
    try:
        # Text copied from a web page is often indented with spaces that TOML does not know.
        return tomllib.loads(re.sub(r"(?m)^[^\S\n]+|[^\S\n]+$", lambda gap: " " * len(gap[0]), text))
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
        hint = next((hint for pattern, hint in _SLIPS.items() if re.search(pattern, line)), "")
        shown = f" The line is: {line[:200]}" if line else ""
        raise HalfsampleError(f"Cannot read {path} as TOML: {error}.{hint}{shown}") from error


def _scanned(arguments: TomlTable) -> TomlTable:
    return {name: value.scanned() if isinstance(value, Input) else value for name, value in arguments.items()}


def _step_name(table: TomlTable, number: int) -> str:
    if (name := table.get("step")) not in get_args(StepName):
        problem = "has no key 'step'" if name is None else f"is unknown: {name!r}"
        raise HalfsampleError(f"Step {number} {problem}. {suggestion(name, get_args(StepName))}")
    return str(name)


def _tables(value: object, key: str) -> list[TomlTable]:
    if not isinstance(value, list) or not all(isinstance(table, dict) for table in value):
        raise HalfsampleError(f"{key} must be a list of tables. Head each with two brackets, as in [[steps]].")
    return value


def _arguments(table: object, where: str, call: Callable[..., object], *more: str) -> TomlTable:
    parameters = [one for one in inspect.signature(call).parameters.values() if one.name != "self"]
    required = [one.name for one in parameters if one.default is one.empty]
    return _checked(table, where, [*(one.name for one in parameters), *more], required)


def _checked(table: object, where: str, optional: Iterable[str], required: Iterable[str] = ()) -> TomlTable:
    if not isinstance(table, dict):
        raise HalfsampleError(f"{where} must be a table of keys and values.")
    known = [*required, *optional]
    for key in table:
        if key not in known:
            raise HalfsampleError(f"{where} has the unknown key {key!r}. {suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise HalfsampleError(f"{where} needs the key {key!r}.")
    return table
