"""halfsample fit"""

import inspect
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
from typer import Option

from halfsample import Design, HalfsampleError, Model
from halfsample._base.types import Interval, Link, Ties
from halfsample._cli.output import PrintFormat, write_or_print

AnyFamily = Literal["gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal", "cox"]
ModelTable = Literal["coefficients", "tests", "ratios", "effects", "comparison"]

# The options that would have no effect on each table, and so are refused with it.
_IRRELEVANT_OPTIONS = {
    "coefficients": (),
    "tests": ("deff", "confidence", "interval"),
    "ratios": ("deff",),
    "effects": ("deff",),
    "comparison": ("deff", "confidence", "interval"),
}


def fit(
    design: Design,
    *,
    formula: Annotated[str, Option(help="Such as 'y ~ x + C(region)'. It is run as code.")],
    family: Annotated[AnyFamily, Option(help="The kind of model.")] = "gaussian",
    link: Annotated[Link | None, Option(help="Default: the family's usual one.")] = None,
    offset: Annotated[str | None, Option(help="A column whose coefficient is 1.")] = None,
    reference: Annotated[
        list[str] | None, Option(help="A reference level, as COLUMN=LEVEL. It can be repeated.")
    ] = None,
    time: Annotated[str | None, Option(help="For cox: the time of the event or of censoring.")] = None,
    event: Annotated[str | None, Option(help="For cox: 1 for an event and 0 for censoring.")] = None,
    ties: Annotated[Ties | None, Option(help="For cox. Default: efron.")] = None,
    firth: Annotated[bool, Option("--firth", help="Add Firth's penalty.")] = False,
    where: Annotated[str | None, Option(help="A condition, such as 'age >= 20 & age < 40'.")] = None,
    deff: Annotated[bool | None, Option("--deff", help="Add each coefficient's design effect.")] = None,
    confidence: Annotated[float | None, Option(help="The level of the intervals. Default: 0.95.")] = None,
    interval: Annotated[Interval | None, Option(help="Default: t.")] = None,
    table: Annotated[ModelTable, Option(help="What to show of the model.")] = "coefficients",
    form: Annotated[PrintFormat | None, Option("--format", help="How to print it. Default: table.")] = None,
    output: Annotated[Path | None, Option(help="A .csv or .parquet file to write in place of printing.")] = None,
) -> None:
    """Fit a regression model under the design."""
    reference_levels = _parse_reference_levels(reference or [])
    optional = {
        "link": link,
        "offset": offset,
        "time": time,
        "event": event,
        "ties": ties,
        "deff": deff,
        "confidence": confidence,
        "interval": interval,
    }
    options: dict[str, Any] = {name: value for name, value in optional.items() if value is not None}

    # The multinomial, ordinal and Cox models each have a method of `Design`. The other families share `glm`.
    method = getattr(design, family, design.glm)
    parameters = inspect.signature(method).parameters
    for name in options:
        if name not in parameters:
            raise HalfsampleError(f"--{name} cannot be used with --family {family}.")
    for name in options:
        if name in _IRRELEVANT_OPTIONS[table]:
            raise HalfsampleError(f"--{name} cannot be used with --table {table}.")
    if family == "cox" and not (time and event):
        raise HalfsampleError("--family cox needs --time and --event.")
    if "family" in parameters:
        options["family"] = family

    model: Model = method(formula, reference=reference_levels, where=where, firth=firth, **options)
    write_or_print(_table_of(model, table), form, output, model._caption_lines())


def _parse_reference_levels(texts: list[str]) -> dict[str, str]:
    if not all("=" in text for text in texts):
        raise HalfsampleError("--reference must be written as COLUMN=LEVEL.")
    levels = dict(text.split("=", 1) for text in texts)
    if len(levels) < len(texts):
        raise HalfsampleError("--reference names a column more than once.")
    return levels


def _table_of(model: Model, table: ModelTable) -> pl.DataFrame:
    match table:
        case "coefficients":
            return model.to_polars()
        case "tests":
            return model.tests
        case "ratios":
            return model.ratios()
        case "effects":
            return model.marginal_effects().to_polars()
        case "comparison":
            return model.compare()
