"""halfsample fit"""

import inspect
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from halfsample import Design, HalfsampleError, Model
from halfsample._base.types import Interval, Link, Ties
from halfsample._cli.output import Format, deliver

AnyFamily = Literal["gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal", "cox"]
Table = Literal["coefficients", "tests", "ratios", "effects", "comparison"]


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
    where: Annotated[str | None, Option(help="A condition in SQL, such as 'age >= 18'.")] = None,
    deff: Annotated[bool | None, Option("--deff", help="Add each coefficient's design effect.")] = None,
    confidence: Annotated[float | None, Option(help="The level of the intervals. Default: 0.95.")] = None,
    interval: Annotated[Interval | None, Option(help="Default: t.")] = None,
    table: Annotated[Table, Option(help="What to show of the model.")] = "coefficients",
    form: Annotated[Format | None, Option("--format", help="How to print it. Default: table.")] = None,
    output: Annotated[Path | None, Option(help="A .csv or .parquet file to write in place of printing.")] = None,
) -> None:
    """Fit a regression model under the design."""
    if not all("=" in pair for pair in reference or []):
        raise HalfsampleError("--reference must be written as COLUMN=LEVEL.")
    levels = {name: level for name, _, level in (pair.partition("=") for pair in reference or [])}
    if len(levels) < len(reference or []):
        raise HalfsampleError("--reference names a column more than once.")
    options: dict[str, Any] = {"link": link, "offset": offset, "time": time, "event": event, "ties": ties}
    options |= {"deff": deff, "confidence": confidence, "interval": interval}
    options = {name: value for name, value in options.items() if value is not None}
    call = getattr(design, family, design.glm)
    parameters = inspect.signature(call).parameters
    if unused := [name for name in options if name not in parameters]:
        raise HalfsampleError(f"--{unused[0]} cannot be used with --family {family}.")
    idle = {"tests": ("deff", "confidence", "interval"), "comparison": ("deff", "confidence", "interval")}
    if unused := [name for name in options if name in idle.get(table, () if table == "coefficients" else ("deff",))]:
        raise HalfsampleError(f"--{unused[0]} cannot be used with --table {table}.")
    if family == "cox" and not (time and event):
        raise HalfsampleError("--family cox needs --time and --event.")
    options |= {"family": family} if "family" in parameters else {}
    model: Model = call(formula, reference=levels, where=where, firth=firth, **options)

    tables = {"coefficients": model.to_polars, "tests": lambda: model.tests, "ratios": model.ratios}
    tables |= {"effects": lambda: model.marginal_effects().to_polars(), "comparison": model.compare}
    deliver(tables[table](), form, output, [model._caption()])
