"""halfsample estimate"""

from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_type_hints

import polars as pl
from typer import Option

from halfsample import Design, HalfsampleError, Result
from halfsample._analysis.statistics.order import QuantileInterval
from halfsample._cli.design import Columns
from halfsample._cli.output import Format, deliver
from halfsample._cli.variables import ratio_of, variables_of

AnyInterval = Literal["t", "normal", "percentile", "logit", "wilson", "korn_graubard", "woodruff"]


def estimate(
    design: Design,
    *,
    mean: Annotated[Columns, Option(help="A variable to average. Each of these options can be repeated.")] = None,
    total: Annotated[Columns, Option(help="A variable to add up, or a condition to count, such as 'age < 18'.")] = None,
    ratio: Annotated[Columns, Option(help="Two variables, as NUMERATOR/DENOMINATOR.")] = None,
    proportion: Annotated[Columns, Option(help="A variable whose levels' shares are wanted.")] = None,
    quantile: Annotated[Columns, Option(help="A variable whose quantiles are wanted.")] = None,
    p: Annotated[list[float] | None, Option("--p", help="The order of a quantile. Default: 0.5.")] = None,
    variance: Annotated[Columns, Option(help="A variable whose variance is wanted.")] = None,
    standard_deviation: Annotated[Columns, Option(help="A variable whose standard deviation is wanted.")] = None,
    correlation: Annotated[Columns, Option(help="A variable to correlate with the others given.")] = None,
    gini: Annotated[Columns, Option(help="A variable whose Gini coefficient is wanted.")] = None,
    quintile_share_ratio: Annotated[Columns, Option(help="A variable whose S80/S20 is wanted.")] = None,
    poverty_rate: Annotated[Columns, Option(help="An income whose share below the line is wanted.")] = None,
    poverty_gap: Annotated[Columns, Option(help="An income whose mean shortfall is wanted.")] = None,
    line: Annotated[float | None, Option(help="The poverty line. Default: 60% of the median.")] = None,
    population: Annotated[str | None, Option(help="The rows whose median sets the line, in SQL. Default: all.")] = None,
    by: Annotated[Columns, Option(help="A column that splits the rows into domains.")] = None,
    where: Annotated[str | None, Option(help="A condition in SQL, such as 'age >= 18'.")] = None,
    deff: Annotated[bool, Option("--deff", help="Add the design effect.")] = False,
    confidence: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    interval: Annotated[
        AnyInterval | None, Option(help="For the measures that have it. Default: each one's own.")
    ] = None,
    form: Annotated[Format | None, Option("--format", help="How to print the result. Default: table.")] = None,
    output: Annotated[Path | None, Option(help="A .csv or .parquet file to write in place of printing.")] = None,
) -> None:
    """Estimate means, totals, proportions, quantiles and more, with their sampling errors."""
    variables = {"mean": mean, "total": total, "ratio": ratio, "proportion": proportion, "quantile": quantile}
    variables |= {"variance": variance, "standard_deviation": standard_deviation, "correlation": correlation}
    variables |= {"gini": gini, "quintile_share_ratio": quintile_share_ratio}
    variables |= {"poverty_rate": poverty_rate, "poverty_gap": poverty_gap}
    if not (wanted := {measure: names for measure, names in variables.items() if names}):
        raise HalfsampleError("Say what to estimate, with --mean, --total, --proportion or another such option.")
    # Each of these goes to the measures that take it.
    options: dict[str, Any] = {
        "p": p,
        "line": line,
        "population": population,
        "deff": deff or None,
        "interval": interval,
    }
    taken = {measure: _taken(measure, options) for measure in wanted}
    for name, value in options.items():
        if value is not None and not any(name in own for own in taken.values()):
            given = f"--interval {value}" if name == "interval" else f"--{name}"
            takers = (measure for measure in variables if name in _taken(measure, options))
            raise HalfsampleError(f"{given} is for {' or '.join('--' + one.replace('_', '-') for one in takers)}.")
    results = [
        (measure, getattr(design, measure)(*arguments, by=by, where=where, confidence=confidence, **taken[measure]))
        for measure, names in wanted.items()
        for arguments in (
            [ratio_of(text, design) for text in names] if measure == "ratio" else [[variables_of(names, design)]]
        )
    ]

    table = _stack(results, len(by or []))
    deliver(table, form, output, list(dict.fromkeys(result._caption() for _, result in results)))


def _taken(measure: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given and that a method of `Design` takes."""
    hints = get_type_hints(getattr(Design, measure))
    taken = {name: value for name, value in options.items() if value is not None and name in hints}
    kinds = get_args(QuantileInterval if measure == "quantile" else hints["interval"])
    return {name: value for name, value in taken.items() if name != "interval" or value in kinds}


def _stack(results: list[tuple[str, Result]], keys: int) -> pl.DataFrame:
    """One table, with the kind of each estimate after the `keys` columns of its domain."""
    tables = [result.to_polars().insert_column(keys, pl.lit(measure).alias("measure")) for measure, result in results]
    table = pl.concat(tables, how="diagonal_relaxed")
    labels = [name for name in ("level", "p") if name in table.columns]
    return pl.DataFrame([table[name] for name in dict.fromkeys([*table.columns[: keys + 2], *labels, *table.columns])])
