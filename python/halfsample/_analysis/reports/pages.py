"""A report in a terminal, in a notebook, and as an appendix."""

from collections.abc import Iterator, Mapping

import polars as pl

from halfsample import _core
from halfsample._analysis.reports import wording
from halfsample._analysis.reports.cells import COMPARED, DECIMALS, WHOLE, Cells
from halfsample._base import svg
from halfsample._base.errors import printable
from halfsample._base.html import element, escaped, html_page, without_formulas
from halfsample._base.text_tables import Style, html_table, text_table
from halfsample._inference.results import design_summary

_IN_UNIT = ("se", "se_sampling", *COMPARED, "estimate", "lower", "upper", "sd", "se_srs")
STYLE = Style(DECIMALS, missing="–", blank=("flag",), in_unit=_IN_UNIT)
# A table's heading gives these, or only the files do.
_UNSHOWN = ("subclass", "psus", "kish_loss", "class_type")
_PAGE = """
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


def _blocks(cells: Cells, most: int | None) -> Iterator[tuple[str, str, pl.DataFrame]]:
    """The name of each domain and of each class in it, with its table. The whole sample comes first."""
    frame = cells.frame.with_row_index("row").sort(~pl.col("overall"), maintain_order=True)
    unknown = ("roh", "cluster_size") if frame["cluster_size"].null_count() == frame.height else ()
    shown = [name for name in cells.columns if name not in (*_UNSHOWN, *unknown)]
    for block in frame.slice(0, most).partition_by("domain", "place"):
        first = block.row(0, named=True)
        keys = cells.labels.get_columns()[:-1]
        labels = ", ".join(
            f"{key.name} = {'missing' if key[first['row']] is None else key[first['row']]}" for key in keys
        )
        name = first["subclass"] if first["place"] else "All cases"
        kind = f" ({first['class_type']})" if first["class_type"] else ""
        yield "Whole sample" if first["overall"] else labels, name + kind, block.select(shown)


def _footer(cells: Cells, most: int | None) -> list[str]:
    height = cells.frame.height
    cut = [f"The first {most} of {height:,} estimates. to_polars() has them all."] if most and height > most else []
    return [*cut, *(f"{flag}: {meaning}" for flag, meaning in wording.flags(cells.frame).items()), *cells.notes]


def text(cells: Cells, most: int | None = None) -> str:
    tables = [
        f"{printable(f'{domain}: {name}')}\n{text_table(table, style=STYLE)}"
        for domain, name, table in _blocks(cells, most)
    ]
    footer = "\n".join(map(printable, _footer(cells, most)))
    return "\n\n".join(filter(None, [design_summary.aligned(cells.design), *tables, footer]))


def notebook(cells: Cells, most: int) -> str:
    tables = [
        element("h4", f"{domain}: {name}") + html_table(table, style=STYLE)
        for domain, name, table in _blocks(cells, most)
    ]
    parts = [_terms(cells.design), *tables, *(element("p", line) for line in _footer(cells, most))]
    return without_formulas("".join(parts))


def appendix(cells: Cells, title: str) -> str:
    links, tables, compared, shown = (list[str]() for _ in range(4))
    classes = cells.frame["place"].n_unique()
    for number, (domain, name, table) in enumerate(_blocks(cells, None)):
        if number % classes == 0:
            links.append(f'<a href="#domain-{len(links)}">{escaped(domain)}</a>')
            tables.append(element("h2", domain, f' id="domain-{len(links) - 1}"'))
        # On paper, a table may be pages away from its domain's heading.
        heading = f"{domain}: {name}" if cells.labels.width else name
        tables += [element("h3", heading), html_table(table.drop(COMPARED, strict=False), style=STYLE)]
        if COMPARED.keys() <= set(table.columns):
            compared += [
                element("h3", heading),
                html_table(table[["variable", "estimate", *COMPARED]], style=STYLE),
            ]
        shown = table.columns
    meanings = {name: wording.MEANINGS[name] for name in shown if name in wording.MEANINGS}
    if cells.frame["segregation"].is_not_null().any():
        meanings["classes"] = wording.MEANINGS["class_type"]
    meanings |= wording.flags(cells.frame) | {STYLE.missing: "The figure does not exist."}
    parts = [
        element(
            "p",
            "An estimate from a sample differs by chance from what a census would give. The tables show how far.",
        ),
        f"<nav>{' · '.join(links)}</nav>" if len(links) > 1 else "",
        element("h2", "The sample") + _terms(cells.design),
        element("h2", "How to read the tables") + _terms(meanings),
        _plots(cells),
        *(
            element("h2", name) + element("p", about) + html_table(table, style=STYLE)
            for name, about, table in wording.summary_tables(cells)
        ),
        f'<div class="figures">{"".join(tables)}</div>',
        element("h2", "Standard errors by three methods") + "".join(compared) if compared else "",
        element("h2", "Notes") + "".join(element("p", note) for note in cells.notes) if cells.notes else "",
        f"<p><small>Computed with halfsample {_core.VERSION}.</small></p>",
    ]
    return html_page(title, "".join(parts), _PAGE)


def _plots(cells: Cells) -> str:
    """The variables in the order of their deft."""
    paired = cells.paired().filter(pl.col("overall") & (pl.col("class_type") != "difference"))
    whole, subclasses = paired.filter(WHOLE).sort("deft", descending=True, maintain_order=True), paired.filter(~WHOLE)
    names, plots = whole["variable"], []
    for column, reference in (("deft", 1), ("roh", 0)):
        if whole[column].is_not_null().any():
            rings = [subclasses.filter(pl.col("variable") == name)[column].drop_nulls().to_numpy() for name in names]
            caption = f"{column} in the whole sample" + (
                " (dot) and its subclasses (rings)" if any(map(len, rings)) else ""
            )
            plots.append(svg.dots(caption, list(map(printable, names)), whole[column].to_numpy(), rings, reference))
    figures = "".join(f'<div class="plots">{"".join(pair)}</div>' for pair in zip(*plots, strict=True))
    return element("h2", "Design effects by variable") + figures if plots else ""


def _terms(terms: Mapping[str, str]) -> str:
    return f"<dl>{''.join(element('dt', term) + element('dd', meaning) for term, meaning in terms.items())}</dl>"
