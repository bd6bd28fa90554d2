"""A recipe: a whole run of weight production, as a TOML file."""

import os
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Literal, get_args

from halfsample._base.checks import check_version
from halfsample._base.errors import HalfsampleError, suggestion, with_context
from halfsample._base.messages import Argument, Message
from halfsample._base.saving import PAGE_SUFFIXES, as_path, check_writable
from halfsample._cli.declare import SETTINGS, MethodCall, declare
from halfsample._cli.toml_tables import TomlTable, as_arguments, as_table, as_tables, load_toml
from halfsample._data.batches.cluster import Client
from halfsample._data.read import Files, is_paths, matching_files, scan
from halfsample._design import Design
from halfsample._inference.sample.structure import Stage
from halfsample._weighting.files.metadata import beside
from halfsample._weighting.files.write import output_path

StepName = Literal["adjust_nonresponse", "poststratify", "calibrate", "trim"]

FORMAT_VERSION = 1


@dataclass(frozen=True)
class InputFile:
    """A file that a recipe reads, as the arguments of `scan`. The argument `join` may be another such file."""

    arguments: TomlTable

    def paths(self) -> list[Path]:
        """Every file that reading it opens."""
        paths = []
        for value in self.arguments.values():
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, Path):
                    paths += matching_files(part)
                elif isinstance(part, InputFile):
                    paths += part.paths()
        return paths

    def scan(self) -> Files:
        return scan(**_scan_inputs(self.arguments))


def _scan_inputs(arguments: TomlTable) -> TomlTable:
    """The arguments, with each input file among them opened."""
    return {name: value.scan() if isinstance(value, InputFile) else value for name, value in arguments.items()}


@dataclass(frozen=True)
class Recipe:
    """A recipe whose keys have been checked, and whose relative paths have been joined to the recipe's folder."""

    data: InputFile
    design: TomlTable
    steps: list[MethodCall]
    # The arguments of `write_weights`.
    output: TomlTable
    report: Path | None

    def weighted_design(self, client: Client | None = None) -> Design:
        """Read the data, declare the design and apply the weighting steps."""
        # The file of weights is for publication, so by default it keeps the data's codes in place of their labels,
        # and texts such as NA as they were written.
        data = InputFile({"codes": True} | self.data.arguments).scan()._with(keep_markers=True)
        settings = self.design if client is None else self.design | {"client": client}
        design = declare(data, settings)
        for number, (name, arguments) in enumerate(self.steps, 1):
            try:
                design = getattr(design, name)(**_scan_inputs(arguments))
            except HalfsampleError as error:
                raise with_context(error, f"Step {number} ({name})") from error
        return design


def read_recipe(path: Path) -> Recipe:
    """Read a recipe, and check every key and output path, so that a mistake is found before any work is done."""
    document = load_toml(path)
    # The version is checked first, since a later version may have keys that this one does not know.
    if "format_version" in document:
        check_version(str(path), document["format_version"], FORMAT_VERSION)
    as_table(document, "The recipe", optional=["steps"], required=["format_version", "data", "design", "output"])

    folder = path.parent
    data = _read_input(document["data"], "data", folder)
    design = _read_design(document["design"])
    input_paths = [path, *data.paths()]
    steps = []
    for number, table in enumerate(as_tables(document.get("steps", []), "steps"), 1):
        name, arguments = _read_step(table, number, folder)
        steps.append((name, arguments))
        for value in arguments.values():
            if isinstance(value, InputFile):
                input_paths += value.paths()
    output, report = _read_output(document["output"], folder)

    if output.get("partitioned", False):
        for data_glob in data.arguments["path"]:
            _check_output_folder(output["path"], data_glob)
        output_files = []
    else:
        output_files = [output["path"], beside(output["path"])]
    for output_file in filter(None, [*output_files, report]):
        _check_output_file(output_file, input_paths)
    return Recipe(data, design, steps, output, report)


def _read_path(value: object, key: str, folder: Path) -> Path:
    if not isinstance(value, str):
        raise HalfsampleError(
            Message("{key} must be the path of a file, in quotes, not {value!r}.", key=Argument(key), value=value)
        )
    return folder / Path(value).expanduser()


def _read_paths(value: object, key: str, folder: Path) -> list[Path]:
    """A path or a glob, or a list of them."""
    return [_read_path(path, key, folder) for path in (value if isinstance(value, list) and value else [value])]


def _read_input(value: object, key: str, folder: Path) -> InputFile:
    """An input file, given as one or more paths, or as a table of those and the options of reading."""
    if not isinstance(value, dict):
        return InputFile({"path": _read_paths(value, key, folder)})
    arguments = as_arguments(value, f"[{key}]", scan)
    for name, argument in arguments.items():
        # The second file may have options of its own, and a layout may be written out in the recipe.
        is_table = isinstance(argument, dict)
        if name == "join" and is_table:
            arguments[name] = _read_input(argument, f"{key}.join", folder)
        elif name in ("path", "join"):
            arguments[name] = _read_paths(argument, f"{key}.{name}", folder)
        elif name == "catalog" or (name == "layout" and not is_table):
            arguments[name] = _read_path(argument, f"{key}.{name}", folder)
    return InputFile(arguments)


def _read_design(value: object) -> TomlTable:
    settings = as_table(value, "[design]", SETTINGS)
    if "stages" in settings:
        tables = as_tables(settings["stages"], "stages")
        settings["stages"] = [Stage(**as_arguments(table, "A stage", Stage)) for table in tables]
    return settings


def _read_step(table: TomlTable, number: int, folder: Path) -> MethodCall:
    name = table.get("step")
    if name is None or name not in get_args(StepName):
        problem = "has no key 'step'" if name is None else f"is unknown: {name!r}"
        raise HalfsampleError(f"Step {number} {problem}. {suggestion(name, get_args(StepName))}")
    arguments = as_arguments(table, f"Step {number} ({name})", getattr(Design, name), "step")
    del arguments["step"]
    for key in ("totals", "household_totals"):
        if _names_a_file(arguments.get(key)):
            arguments[key] = _read_input(arguments[key], key, folder)
    return name, arguments


def _names_a_file(totals: object) -> bool:
    """Whether control totals are in a file, and not written out in the recipe.

    Written totals may have a variable named path, but its total is then a number or a table, and never text.
    """
    path = totals.get("path") if isinstance(totals, dict) else totals
    return is_paths(path)


def _read_output(value: object, folder: Path) -> tuple[TomlTable, Path | None]:
    """The arguments of `write_weights`, and the path of the report if one is asked for."""
    output = as_arguments(value, "[output]", Design.write_weights, "report")
    path = _read_path(output["path"], "output.path", folder)
    output["path"] = output_path(path, output.get("partitioned", False))
    if "report" not in output:
        return output, None
    report = _read_path(output.pop("report"), "output.report", folder)
    return output, as_path(report, PAGE_SUFFIXES)


def _check_output_file(path: Path, input_paths: list[Path]) -> None:
    check_writable(path)
    if path.exists() and any(map(path.samefile, input_paths)):
        raise HalfsampleError(f"The output {path} would overwrite an input.")


def _check_output_folder(folder: Path, data_glob: Path) -> None:
    """Refuse a folder for partitioned weights that cannot be written, or whose files the data's glob would match."""
    if not folder.is_dir():
        check_writable(folder)
    if folder.is_file():
        raise HalfsampleError(
            Message("Cannot write {folder}: it is a file, and {output.partitioned} needs a folder.", folder=folder)
        )
    first_part = folder.resolve() / "part-00000.parquet"
    pattern = data_glob.resolve()
    # In a glob, * stays within one folder and ** spans any number of them, including none. In fnmatch, * spans
    # folders. So a pattern without ** can match only a path of the same depth.
    depth_can_match = "**" in pattern.parts or len(first_part.parts) == len(pattern.parts)
    if depth_can_match and fnmatch(str(first_part), str(pattern).replace(f"**{os.sep}", "*")):
        raise HalfsampleError(
            f"The files in the output {folder} would match {data_glob}, and be read as data next time."
        )
