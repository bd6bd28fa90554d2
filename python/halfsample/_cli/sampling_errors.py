"""halfsample errors"""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from halfsample import Design, HalfsampleError
from halfsample._analysis.reports import pages
from halfsample._analysis.reports.report import SamplingErrors
from halfsample._base.saving import as_path, check_writable, write_table
from halfsample._base.text_tables import text_table
from halfsample._cli.design import Columns
from halfsample._cli.output import Format, say, show
from halfsample._cli.variables import ratio_of

Table = Literal["errors", "summary", "factors", "portability"]

_PAGES = {".html": SamplingErrors.write_html, ".htm": SamplingErrors.write_html, ".xlsx": SamplingErrors.write_excel}
_TABLES = {
    "errors": SamplingErrors.to_polars,
    "summary": SamplingErrors.summary,
    "factors": SamplingErrors.factors,
    "portability": SamplingErrors.check_portability,
}


def errors(
    design: Design,
    *,
    mean: Annotated[Columns, Option(help="A variable to average. Each of these options can be repeated.")] = None,
    proportion: Annotated[Columns, Option(help="A variable whose levels' shares are wanted.")] = None,
    ratio: Annotated[Columns, Option(help="Two variables, as NUMERATOR/DENOMINATOR.")] = None,
    by: Annotated[Columns, Option(help="A column that splits the rows into domains.")] = None,
    subclass: Annotated[
        Columns,
        Option(help="A name and a condition in SQL, as in 'old: age >= 60', or a column, for each of its levels."),
    ] = None,
    difference: Annotated[Columns, Option(help="Two subclasses, as in 'men - women'.")] = None,
    group: Annotated[Columns, Option(help="A name and some like variables, as in 'health: smokes, drinks'.")] = None,
    where: Annotated[str | None, Option(help="A condition in SQL, such as 'age >= 18'.")] = None,
    compare: Annotated[bool, Option("--compare", help="Add the SEs by linearization, BRR and the jackknife.")] = False,
    confidence: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    table: Annotated[Table | None, Option(help="What to print, or write as CSV or Parquet. Default: errors.")] = None,
    title: Annotated[str | None, Option(help="The title of an HTML page or a workbook.")] = None,
    form: Annotated[Format | None, Option("--format", help="How to print the result. Default: table.")] = None,
    output: Annotated[
        Path | None, Option(help="A .html, .xlsx, .csv or .parquet file to write in place of printing.")
    ] = None,
) -> None:
    """Make the sampling-error report: standard errors, design effects and roh, by domain and subclass."""
    if not (mean or proportion or ratio):
        raise HalfsampleError("Say what to report on, with --mean, --proportion or --ratio.")
    if output:
        check_writable(as_path(output, (*_PAGES, ".csv", ".parquet")))
    write = _PAGES.get(output.suffix.lower()) if output else None
    if title is not None and not write:
        raise HalfsampleError("--title is for an --output that ends in .html or .xlsx.")
    groups: dict[str, list[str]] = {}
    for name, names in (_two(text, ":", "--group", "health: smokes, drinks") for text in group or []):
        groups.setdefault(name, []).extend(one.strip() for one in names.split(","))
    columns = design._sample.frame.columns
    report = design.sampling_errors(
        mean,
        proportions=proportion,
        ratios=[ratio_of(text, design) for text in ratio or []],
        by=by,
        where=where,
        subclasses=[
            text if text in columns or text.isidentifier() else dict([_two(text, ":", "--subclass", "old: age >= 60")])
            for text in subclass or []
        ],
        differences=[_two(text, " - ", "--difference", "men - women") for text in difference or []],
        groups=groups,
        compare=compare,
        confidence=confidence,
    )
    chosen = _TABLES[table or "errors"](report)
    if output and write:
        write(report, output, **({} if title is None else {"title": title}))
    elif output:
        write_table(chosen, output)
    if form == "csv":
        show(chosen, form)
    elif form or not output or (table and write):
        say(pages.text(report._cells) if table in (None, "errors") else text_table(chosen, style=pages.STYLE))


def _two(text: str, separator: str, option: str, example: str) -> tuple[str, str]:
    first, _, second = (part.strip() for part in text.partition(separator))
    if not (first and second):
        raise HalfsampleError(f"{option} must be written as in {example!r}, and is {text!r}.")
    return first, second
