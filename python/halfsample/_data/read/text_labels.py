"""Tidies a column of text that holds labels, and warns of labels that may not be what they seem."""

import polars as pl

from halfsample._base.errors import listing, warn
from halfsample._base.messages import Argument, Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.origin import TextOrigin
from halfsample._data.read.values import (
    CERTAIN_MARKERS,
    FAILED_FORMULAS,
    LETTERED_MARKERS,
    MARKERS,
    parse_numbers,
    set_to_null,
)

# A column with more distinct values than this is taken as free text, and not as the labels of categories.
_MOST_LABELS = 2000
# The characters that a word processor puts in, and what was typed: curly quotes, dashes and the zero-width space.
_TYPOGRAPHIC_TO_PLAIN = {"\u2018": "'", "\u2019": "'", "\u2013": "-", "\u2014": "-", "\u200b": ""}
# The non-breaking space, the zero-width space and the byte order mark, none of which shows on a screen.
_INVISIBLE_TO_PLAIN = {"\u00a0": " ", "\u200b": "", "\ufeff": ""}


def as_labels(text: pl.Series, origin: TextOrigin, has_markers: bool) -> pl.Series:
    """A column of labels. Missing-value markers that could be labels stay, with a warning."""
    keep_markers = origin.options.keep_markers
    if not keep_markers and text.str.contains("[^ -~]").any():
        # Labels that look the same must compare as equal, however their spaces and accents are stored.
        text = text.str.replace_many(_INVISIBLE_TO_PLAIN).str.normalize("NFC")
        has_markers = text.is_in(MARKERS).any()
    _warn_of_variant_spellings(text, origin)
    if not has_markers:
        return text
    if not keep_markers:
        text = set_to_null(text, _markers_among_labels(text))
    marker_rows = text.is_in(MARKERS).arg_true()
    if len(marker_rows):
        marker, *others = text.gather(marker_rows).unique(maintain_order=True)
        message = Message(
            "{place}: {name!r} is {marker!r}, which is read as a label{others}. If it is one, give {as_text}, and if "
            "not {as_missing}.",
            place=origin.locate_row(marker_rows[0]),
            name=text.name,
            marker=marker,
            others=f", as are {listing(map(repr, others), len(others))}" if others else "",
            as_text=Argument("text", [text.name]),
            as_missing=reading_option("missing", {text.name: [marker, *others] if others else marker}),
        )
        warn(message)
    return text


def _markers_among_labels(text: pl.Series) -> list[str]:
    """The markers that cannot be labels, given the other labels of the column."""
    labels = set_to_null(text, MARKERS).drop_nulls().unique()
    markers = [*CERTAIN_MARKERS, *FAILED_FORMULAS]
    if not _has_abbreviations(labels):
        markers.append("NA")
    # Beside .py and .txt, the text .c is no missing value of Stata's.
    if not labels.str.contains(r"^\.[A-Za-z]").any():
        markers += LETTERED_MARKERS
    return markers


def _has_abbreviations(labels: pl.Series) -> bool:
    """Whether the other labels are abbreviations, among which NA may be one too, such as Namibia's."""
    return labels.str.contains("^[A-Z]{2}$").any() or labels.str.contains("^[A-Z]{2,5}$").all()


def _warn_of_variant_spellings(text: pl.Series, origin: TextOrigin) -> None:
    """Warn of a label that seems to be typed in two ways, which would split a stratum or a domain in two."""
    # In free text such variants are common and harmless. The first rows mostly suffice to recognise it.
    if text[: 2 * _MOST_LABELS].n_unique() > _MOST_LABELS or text.n_unique() > _MOST_LABELS:
        return
    labels = text.drop_nulls().unique(maintain_order=True)
    simplified = labels.str.normalize("NFKC").str.replace_many(_TYPOGRAPHIC_TO_PLAIN).str.replace_all(r"\s+", " ")
    # Case and a final full stop are ignored in words only. Codes such as a1 and A1 may really differ.
    is_word = simplified.str.contains(r"\p{L}{2}") & ~simplified.str.contains("[0-9]")
    simplified = simplified.str.to_lowercase().str.strip_suffix(".").zip_with(is_word, simplified)
    advice = "If these are one label, write them alike. If they are two, give"
    _warn_of_alike_labels(text, labels, simplified, advice, origin)


def warn_of_uneven_padding(column: pl.Series, origin: TextOrigin) -> None:
    """Warn of labels such as 06 and 6 in stacked files, since a spreadsheet drops the zeros of a file that it saves."""
    if column.dtype != pl.String or parse_numbers(column) is None:
        return
    labels = column.drop_nulls().unique(maintain_order=True)
    unpadded = labels.str.strip_chars_start("0")
    advice = (
        "As numbers they are equal, but as labels they are two. "
        "If they are one label, write them alike, and if not give"
    )
    _warn_of_alike_labels(column, labels, unpadded, advice, origin)


def _warn_of_alike_labels(
    column: pl.Series, labels: pl.Series, simplified: pl.Series, advice: str, origin: TextOrigin
) -> None:
    """Warn of the first two of a column's distinct `labels` that are the same when `simplified`."""
    repeated = simplified.filter(simplified.is_duplicated())
    if len(repeated):
        earlier, later = labels.filter(simplified == repeated[0])[:2]
        message = Message(
            "{place}: {name!r} is {later!r}, and earlier {earlier!r}. {advice} {option}.",
            place=origin.locate_row((column == later).arg_true()[0]),
            name=column.name,
            later=later,
            earlier=earlier,
            advice=advice,
            option=reading_option("text", [column.name]),
        )
        warn(message)
