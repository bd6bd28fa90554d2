"""A report as text for a terminal, as HTML for a notebook, and as an HTML page to publish as an appendix."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import polars as pl

from halfsample import _core
from halfsample._analysis.reports import wording
from halfsample._analysis.reports.cells import COMPARED, DECIMALS, IS_WHOLE_SAMPLE, Cells
from halfsample._base import svg
from halfsample._base.errors import printable
from halfsample._base.html import element, escaped, html_page, without_formulas
from halfsample._base.text_tables import Style, html_table, text_table
from halfsample._inference.results import design_summary

# The columns that are in the unit of the variable.
_IN_UNIT = ("se", "se_sampling", *COMPARED, "estimate", "lower", "upper", "sd", "se_srs")
STYLE = Style(DECIMALS, missing="–", blank=("flag",), in_unit=_IN_UNIT)
# The columns that a page's tables leave out. The heading of each table gives its subclass and class type. The other two
# would make it too wide, and are in `to_polars()`, the CSV file and the workbook.
_HIDDEN_COLUMNS = ("subclass", "psus", "kish_loss", "class_type")
_APPENDIX_CSS = """
body { max-width: 76em }
h3 { font-size: 1em; margin: 1.4em 0 0.3em }
h2, h3, h2 + p { break-after: avoid }
tr, figure { break-inside: avoid }
table:not(:has(tr:nth-child(16))) { break-inside: avoid }
table { font-size: 0.87em }
th { border-bottom-color: #1a202c }
th, td { padding: 0.2em 0.5em }
.figures table { width: 100%; white-space: nowrap }
.figures td:first-child { white-space: normal; min-width: 8em }
.figures div { overflow-x: auto }
.plots { display: flex; flex-wrap: wrap }
dl { display: grid; grid-template-columns: max-content auto; gap: 0.15em 1.2em; font-size: 0.93em }
dt { font-weight: 600 }
dd { margin: 0 }
@page { size: landscape }
@media print { body { font-size: 10px; margin: 0 } nav { display: none } }
@media print { .plots { flex-wrap: nowrap; break-inside: avoid } }
"""


class _ClassTable(NamedTuple):
    """The estimates of all the variables in one class of one domain."""

    domain_name: str
    class_name: str
    is_first_of_domain: bool
    table: pl.DataFrame

    @property
    def heading(self) -> str:
        return f"{self.domain_name}: {self.class_name}"


def text(cells: Cells, max_estimates: int | None = None) -> str:
    """The design, the tables and the notes, for a terminal."""
    parts = [design_summary.aligned(cells.design)]
    for class_table in _class_tables(cells, max_estimates):
        parts.append(f"{printable(class_table.heading)}\n{text_table(class_table.table, style=STYLE)}")
    parts.append("\n".join(printable(line) for line in _footer_lines(cells, max_estimates)))
    return "\n\n".join(part for part in parts if part)


def notebook(cells: Cells, max_estimates: int) -> str:
    """The same as `text`, as a fragment of HTML."""
    parts = [_definition_list(cells.design)]
    for class_table in _class_tables(cells, max_estimates):
        parts.append(element("h4", class_table.heading) + html_table(class_table.table, style=STYLE))
    parts += [element("p", line) for line in _footer_lines(cells, max_estimates)]
    return without_formulas("".join(parts))


def appendix(cells: Cells, title: str) -> str:
    """A whole page of HTML, with every estimate, the summaries, plots, and explanations for a general reader."""
    class_tables = list(_class_tables(cells))
    introduction = "An estimate from a sample differs by chance from what a census would give. The tables show how far."
    parts = [
        element("p", introduction),
        _domain_links(class_tables),
        _section("The sample", _definition_list(cells.design)),
        _section("How to read the tables", _definition_list(_legend(cells))),
        _section("Design effects by variable", _plots(cells)),
        *(
            _section(summary.title, element("p", summary.explanation) + html_table(summary.table, style=STYLE))
            for summary in wording.summary_tables(cells)
        ),
        _estimate_tables(cells, class_tables),
        _section("Standard errors by three methods", _comparison_tables(cells, class_tables)),
        _section("Notes", "".join(element("p", note) for note in cells.notes)),
        f"<p><small>Computed with halfsample {_core.VERSION}.</small></p>",
    ]
    return html_page(title, "".join(parts), _APPENDIX_CSS)


def _class_tables(cells: Cells, max_estimates: int | None = None) -> Iterator[_ClassTable]:
    """A table for each class of each domain, with the whole sample first, up to `max_estimates` rows in all."""
    frame = cells.frame.with_row_index("row").sort(~pl.col("overall"), maintain_order=True)
    columns = _shown_columns(cells)
    for estimates in frame.slice(0, max_estimates).partition_by("domain", "place"):
        first_row = estimates.row(0, named=True)
        domain_name = "Whole sample" if first_row["overall"] else _domain_name(cells, first_row["row"])
        is_whole_domain = first_row["place"] == 0
        class_name = "All cases" if is_whole_domain else first_row["subclass"]
        if first_row["class_type"]:
            class_name += f" ({first_row['class_type']})"
        yield _ClassTable(domain_name, class_name, is_whole_domain, estimates.select(columns))


def _shown_columns(cells: Cells) -> list[str]:
    hidden = set(_HIDDEN_COLUMNS)
    # Supplied replicate weights do not show the PSUs, so these two columns would be empty.
    if cells.frame["cluster_size"].is_null().all():
        hidden |= {"roh", "cluster_size"}
    return [name for name in cells.columns if name not in hidden]


def _domain_name(cells: Cells, row: int) -> str:
    """The domain of one row of the report, as in "region = north, sex = missing"."""
    # The last column of the labels is `overall`.
    by_columns = cells.labels.get_columns()[:-1]
    conditions = []
    for heading, column in zip(cells.headings, by_columns, strict=True):
        label = "missing" if column[row] is None else column[row]
        conditions.append(f"{heading} = {label}")
    return ", ".join(conditions)


def _footer_lines(cells: Cells, max_estimates: int | None) -> list[str]:
    """What follows the tables in a terminal or a notebook: whether they were cut short, the flags, and the notes."""
    lines = []
    if max_estimates and cells.frame.height > max_estimates:
        lines.append(f"The first {max_estimates} of {cells.frame.height:,} estimates. to_polars() has them all.")
    lines += [f"{flag}: {meaning}" for flag, meaning in wording.flag_meanings(cells).items()]
    return [*lines, *cells.notes]


def _domain_links(class_tables: list[_ClassTable]) -> str:
    """Links to the domains' headings in `_estimate_tables`, or nothing if there is only the whole sample."""
    names = [class_table.domain_name for class_table in class_tables if class_table.is_first_of_domain]
    links = [f'<a href="#domain-{number}">{escaped(name)}</a>' for number, name in enumerate(names)]
    return f"<nav>{' · '.join(links)}</nav>" if len(links) > 1 else ""


def _legend(cells: Cells) -> dict[str, str]:
    """The meanings of the columns, types of class, flags and signs that the appendix shows."""
    meanings = wording.COLUMN_MEANINGS
    legend = {name: meanings[name] for name in _shown_columns(cells) if name in meanings}
    if cells.frame["segregation"].is_not_null().any():
        legend["classes"] = meanings["class_type"]
    legend |= wording.flag_meanings(cells)
    legend[STYLE.missing] = "The figure does not exist."
    return legend


def _estimate_tables(cells: Cells, class_tables: list[_ClassTable]) -> str:
    """The main tables of the appendix, under a heading for each domain."""
    parts = []
    domain_number = 0
    for class_table in class_tables:
        if class_table.is_first_of_domain:
            parts.append(element("h2", class_table.domain_name, f' id="domain-{domain_number}"'))
            domain_number += 1
        parts.append(_appendix_heading(cells, class_table))
        parts.append(html_table(class_table.table.drop(COMPARED, strict=False), style=STYLE))
    return f'<div class="figures">{"".join(parts)}</div>'


def _comparison_tables(cells: Cells, class_tables: list[_ClassTable]) -> str:
    """The standard errors by three methods side by side, or nothing if the report does not compare methods."""
    if not COMPARED.keys() <= set(cells.columns):
        return ""
    parts = []
    for class_table in class_tables:
        parts.append(_appendix_heading(cells, class_table))
        parts.append(html_table(class_table.table[["variable", "estimate", *COMPARED]], style=STYLE))
    return "".join(parts)


def _appendix_heading(cells: Cells, class_table: _ClassTable) -> str:
    """A table's heading. It repeats the domain, if there are several, as on paper that heading may be pages away."""
    return element("h3", class_table.heading if cells.labels.width else class_table.class_name)


def _plots(cells: Cells) -> str:
    """Dot plots of deft and of roh side by side, with a row for each variable, from the greatest deft to the least."""
    estimates = cells.with_parents().filter(pl.col("overall") & (pl.col("class_type") != "difference"))
    whole_sample = estimates.filter(IS_WHOLE_SAMPLE).sort("deft", descending=True, maintain_order=True)
    subclasses = estimates.filter(~IS_WHOLE_SAMPLE)
    variables = whole_sample["variable"]
    labels = [printable(name) for name in variables]

    plots = []
    # Each plot has a line at the value that simple random sampling would give.
    for column, srs_value in (("deft", 1), ("roh", 0)):
        if not whole_sample[column].is_not_null().any():
            continue
        rings = [subclasses.filter(pl.col("variable") == name)[column].drop_nulls().to_numpy() for name in variables]
        caption = f"{column} in the whole sample"
        if any(len(values) for values in rings):
            caption += " (dot) and its subclasses (rings)"
        plots.append(svg.dots(caption, labels, whole_sample[column].to_numpy(), rings, srs_value))
    # A plot of many variables is cut into pages. Each page of deft is set beside the same page of roh.
    return "".join(f'<div class="plots">{"".join(page)}</div>' for page in zip(*plots, strict=True))


def _section(heading: str, content: str) -> str:
    """Some HTML under its heading, or nothing if it is empty."""
    return element("h2", heading) + content if content else ""


def _definition_list(meanings: Mapping[str, str]) -> str:
    entries = [element("dt", term) + element("dd", meaning) for term, meaning in meanings.items()]
    return f"<dl>{''.join(entries)}</dl>"
