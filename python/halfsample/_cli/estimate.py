"""halfsample estimate"""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_type_hints

import polars as pl
from typer import Option

from halfsample import Design, HalfsampleError, Result
from halfsample._analysis.statistics.quantiles import QuantileInterval
from halfsample._cli.output import PrintFormat, write_or_print
from halfsample._cli.reading import Texts
from halfsample._cli.spelling import flag_of
from halfsample._cli.variables import parse_ratio

AnyInterval = Literal["t", "normal", "percentile", "logit", "wilson", "korn_graubard", "woodruff"]


def estimate(
    design: Design,
    *,
    mean: Annotated[Texts, Option(help="A variable to average. Each of these options can be repeated.")] = None,
    total: Annotated[Texts, Option(help="A variable to add up, or a condition to count, such as 'age < 18'.")] = None,
    ratio: Annotated[Texts, Option(help="Two variables, as NUMERATOR/DENOMINATOR.")] = None,
    proportion: Annotated[Texts, Option(help="A variable whose levels' shares are wanted.")] = None,
    quantile: Annotated[Texts, Option(help="A variable whose quantiles are wanted.")] = None,
    p: Annotated[list[float] | None, Option("--p", help="The order of a quantile. Default: 0.5.")] = None,
    variance: Annotated[Texts, Option(help="A variable whose variance is wanted.")] = None,
    standard_deviation: Annotated[Texts, Option(help="A variable whose standard deviation is wanted.")] = None,
    correlation: Annotated[Texts, Option(help="A variable to correlate with the others given.")] = None,
    gini: Annotated[Texts, Option(help="A variable whose Gini coefficient is wanted.")] = None,
    quintile_share_ratio: Annotated[Texts, Option(help="A variable whose S80/S20 is wanted.")] = None,
    poverty_rate: Annotated[Texts, Option(help="An income whose share below the line is wanted.")] = None,
    poverty_gap: Annotated[Texts, Option(help="An income whose mean shortfall is wanted.")] = None,
    line: Annotated[float | None, Option(help="The poverty line. Default: 60% of the median.")] = None,
    population: Annotated[str | None, Option(help="The rows whose median sets the line. Default: all.")] = None,
    by: Annotated[Texts, Option(help="A column that splits the rows into domains.")] = None,
    where: Annotated[str | None, Option(help="A condition, such as 'age >= 20 & age < 40'.")] = None,
    deff: Annotated[bool, Option("--deff", help="Add the design effect.")] = False,
    confidence: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    interval: Annotated[
        AnyInterval | None, Option(help="For the measures that have it. Default: each one's own.")
    ] = None,
    form: Annotated[PrintFormat | None, Option("--format", help="How to print the result. Default: table.")] = None,
    output: Annotated[Path | None, Option(help="A .csv or .parquet file to write in place of printing.")] = None,
) -> None:
    """Estimate means, totals, proportions, quantiles and more, with their sampling errors."""
    # The keys are the names of methods of `Design`, and their order is that of the rows of the output.
    variables_by_measure = {
        "mean": mean,
        "total": total,
        "ratio": ratio,
        "proportion": proportion,
        "quantile": quantile,
        "variance": variance,
        "standard_deviation": standard_deviation,
        "correlation": correlation,
        "gini": gini,
        "quintile_share_ratio": quintile_share_ratio,
        "poverty_rate": poverty_rate,
        "poverty_gap": poverty_gap,
    }
    requested = {measure: texts for measure, texts in variables_by_measure.items() if texts}
    if not requested:
        raise HalfsampleError("Say what to estimate, with --mean, --total, --proportion or another such option.")

    # Each of these options goes only to the measures that take it.
    optional = {"p": p, "line": line, "population": population, "deff": deff or None, "interval": interval}
    options = {name: value for name, value in optional.items() if value is not None}
    _check_options_are_used(options, requested, variables_by_measure)

    results = []
    for measure, texts in requested.items():
        method = getattr(design, measure)
        keywords = {"by": by, "where": where, "confidence": confidence, **_options_for(measure, options)}
        if measure == "ratio":
            pairs = [parse_ratio(text, design) for text in texts]
            results += [(measure, method(numerator, denominator, **keywords)) for numerator, denominator in pairs]
        else:
            results.append((measure, method(texts, **keywords)))

    table = _stack(results, len(by or []))
    captions = list(dict.fromkeys(line for _, result in results for line in result._caption_lines()))
    write_or_print(table, form, output, captions)


def _options_for(measure: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that a measure's method takes. It takes --interval only if it offers that kind of interval."""
    parameter_types = get_type_hints(getattr(Design, measure))
    accepted = {name: value for name, value in options.items() if name in parameter_types}
    interval_kinds = get_args(QuantileInterval if measure == "quantile" else parameter_types["interval"])
    if accepted.get("interval") not in interval_kinds:
        accepted.pop("interval", None)
    return accepted


def _check_options_are_used(options: dict[str, Any], requested: Collection[str], measures: Collection[str]) -> None:
    """Refuse an option that none of the requested measures takes, and name the `measures` that do."""
    for name, value in options.items():
        if any(name in _options_for(measure, options) for measure in requested):
            continue
        option = f"--interval {value}" if name == "interval" else flag_of(name)
        flags = [flag_of(measure) for measure in measures if name in _options_for(measure, options)]
        raise HalfsampleError(f"{option} is for {' or '.join(flags)}.")


def _stack(results: list[tuple[str, Result]], by_count: int) -> pl.DataFrame:
    """All the results in one table, whose column `measure` follows the `by_count` columns of the domain."""
    tables = [
        result.to_polars().insert_column(by_count, pl.lit(measure).alias("measure")) for measure, result in results
    ]
    table = pl.concat(tables, how="diagonal_relaxed")
    # Stacking puts a label that only some measures have after the numbers. Move it to just after the variable.
    leading_columns = table.columns[: by_count + 2]
    labels = [name for name in ("level", "p") if name in table.columns]
    order = dict.fromkeys([*leading_columns, *labels, *table.columns])
    return pl.DataFrame([table[name] for name in order])
