"""halfsample errors"""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from halfsample import Design, HalfsampleError
from halfsample._analysis.reports import pages
from halfsample._analysis.reports.report import SamplingErrors
from halfsample._base.saving import as_path, check_writable, write_table
from halfsample._base.text_tables import text_table
from halfsample._cli.output import PrintFormat, print_result, print_table
from halfsample._cli.reading import Texts
from halfsample._cli.variables import parse_ratio
from halfsample._data.read.names import spelled_as

ReportTable = Literal["errors", "summary", "factors", "portability"]

# The kinds of file that hold the whole report. A CSV or Parquet file holds one of its tables.
_REPORT_WRITERS = {
    ".html": SamplingErrors.write_html,
    ".htm": SamplingErrors.write_html,
    ".xlsx": SamplingErrors.write_excel,
}
_TABLES = {
    "errors": SamplingErrors.to_polars,
    "summary": SamplingErrors.summary,
    "factors": SamplingErrors.factors,
    "portability": SamplingErrors.check_portability,
}


def errors(
    design: Design,
    *,
    mean: Annotated[Texts, Option(help="A variable to average. Each of these options can be repeated.")] = None,
    proportion: Annotated[Texts, Option(help="A variable whose levels' shares are wanted.")] = None,
    ratio: Annotated[Texts, Option(help="Two variables, as NUMERATOR/DENOMINATOR.")] = None,
    by: Annotated[Texts, Option(help="A column that splits the rows into domains.")] = None,
    subclass: Annotated[
        Texts,
        Option(help="A name and a condition, as in 'old: age >= 60', or a column, for each of its levels."),
    ] = None,
    difference: Annotated[Texts, Option(help="Two subclasses, as in 'men - women'.")] = None,
    group: Annotated[Texts, Option(help="A name and some like variables, as in 'health: smokes, drinks'.")] = None,
    where: Annotated[str | None, Option(help="A condition, such as 'age >= 20 & age < 40'.")] = None,
    compare: Annotated[bool, Option("--compare", help="Add the SEs by linearization, BRR and the jackknife.")] = False,
    confidence: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    table: Annotated[
        ReportTable | None, Option(help="What to print, or write as CSV or Parquet. Default: errors.")
    ] = None,
    title: Annotated[str | None, Option(help="The title of an HTML page or a workbook.")] = None,
    form: Annotated[PrintFormat | None, Option("--format", help="How to print the result. Default: table.")] = None,
    output: Annotated[
        Path | None, Option(help="A .html, .xlsx, .csv or .parquet file to write in place of printing.")
    ] = None,
) -> None:
    """Make the sampling-error report: standard errors, design effects and roh, by domain and subclass."""
    if not (mean or proportion or ratio):
        raise HalfsampleError("Say what to report on, with --mean, --proportion or --ratio.")
    write_report = None
    if output:
        check_writable(as_path(output, (*_REPORT_WRITERS, ".csv", ".parquet")))
        write_report = _REPORT_WRITERS.get(output.suffix.lower())
    if title is not None and not write_report:
        raise HalfsampleError("--title is for an --output that ends in .html or .xlsx.")

    groups = _parse_groups(group or [])
    report = design.sampling_errors(
        mean,
        proportions=proportion,
        ratios=[parse_ratio(text, design) for text in ratio or []],
        by=by,
        where=where,
        subclasses=[_parse_subclass(text, design) for text in subclass or []],
        differences=[_split_in_two(text, " - ", "--difference", "men - women") for text in difference or []],
        groups=groups,
        compare=compare,
        confidence=confidence,
    )
    chosen_table = _TABLES[table or "errors"](report)

    if output and write_report:
        title_argument = {} if title is None else {"title": title}
        write_report(report, output, **title_argument)
    elif output:
        write_table(chosen_table, output)

    # --table does not change a page or a workbook, so with one of those it asks for the table to be printed too.
    should_print = form or not output or (table and write_report)
    if not should_print:
        return
    if form == "csv":
        print_table(chosen_table, form)
    elif table in (None, "errors"):
        print_result(pages.text(report._cells))
    else:
        conditions = [str(line) for line in report._cells.conditions]
        print_result(text_table(chosen_table, conditions, style=pages.STYLE))


def _parse_groups(texts: list[str]) -> dict[str, list[str]]:
    """The variables of each group. A group that is named twice has the variables of both texts."""
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, variables = _split_in_two(text, ":", "--group", "health: smokes, drinks")
        groups.setdefault(name, []).extend(variable.strip() for variable in variables.split(","))
    return groups


def _parse_subclass(text: str, design: Design) -> str | dict[str, str]:
    """The name of a column, or a subclass's name with its condition."""
    # A single word is taken as a column even if there is none, so that the error suggests the nearest name.
    columns = design._sample.frame.columns
    if spelled_as(text, columns) in columns or text.isidentifier():
        return text
    name, condition = _split_in_two(text, ":", "--subclass", "old: age >= 60")
    return {name: condition}


def _split_in_two(text: str, separator: str, flag: str, example: str) -> tuple[str, str]:
    first, _, second = (part.strip() for part in text.partition(separator))
    if not (first and second):
        raise HalfsampleError(f"{flag} must be written as in {example!r}, and is {text!r}.")
    return first, second
