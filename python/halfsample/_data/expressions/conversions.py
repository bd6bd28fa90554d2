"""Text as the numbers or dates that it spells, and 32-bit floats as the decimals that they stand for."""

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._data.expressions.describe import describe_node
from halfsample._data.expressions.operands import Operands, is_textual
from halfsample._data.expressions.tree import RENAMINGS, Node
from halfsample._data.read import TO_SCAN, codes_remedy, texts_among_numbers
from halfsample._data.read.dates import date_expression
from halfsample._data.read.short_numbers import shortest_decimals
from halfsample._data.read.values import MARKERS

# What any spelling of a date has, and few other labels do. It spares those labels the slower search for dates.
_MAY_BE_DATE = r"(?i)\d{4}\W+\w+\W+\d|\w\W*\w+\W*\d{4}|\d/\d+/\d|\d\W?[a-z]{3}\W?\d\d"
# Dates or months that end with the year, so that the order of their letters is not their order in time.
_YEAR_LAST = r"^(\d\d?|[A-Za-z]{3})(\D.*)?(19|20)\d\d(\D|$)|^\d\d?/\d\d?/\d\d$"
_ISO_DATE = r"^\d{4}-\d\d-\d\d"


def as_decimals(node: Node) -> Node:
    """A 32-bit 5.7 is 5.69999981 in 64 bits. By way of its shortest spelling it is the 5.7 that was written."""
    return Node.of(shortest_decimals(node.expression))


def is_sum_of_numeric_texts(node: Node, operands: Operands) -> bool:
    """Whether the node is a sum of texts that are all numbers, as zero-padded amounts are.

    polars would join them. A term that is a constant or was cast to text shows that joining is meant. SQL's || is
    made of such casts.
    """
    if node.operation != "Plus" or operands.dtype(node) != pl.String:
        return False
    terms = node.terms(RENAMINGS | {"Plus"})
    if any(term.is_constant or term.operation == "Cast" for term in terms):
        return False
    return all(spells_numbers(term, operands) for term in terms)


def spells_numbers(node: Node, operands: Operands) -> bool:
    return _not_numbers(_labels(node, operands)).is_empty()


def as_numbers(node: Node, operands: Operands) -> Node:
    """The numbers that a textual node spells. If it is a sum of such texts, they are added."""
    if is_sum_of_numeric_texts(node, operands):
        return node.with_inputs([as_numbers(part, operands) for part in node.inputs])
    labels = _labels(node, operands)
    others = _not_numbers(labels)
    if not others.is_empty():
        raise _not_numbers_error(node, others, operands)
    are_integers = labels.cast(pl.Int64, strict=False).null_count() == 0
    stripped = node.expression.cast(pl.String).str.strip_chars()
    return Node.of(stripped.cast(pl.Int64 if are_integers else pl.Float64, strict=False))


def _labels(node: Node, operands: Operands) -> pl.Series:
    """The texts that are neither blank nor markers such as NA. An Enum's are known without reading it."""
    dtype = operands.dtype(node)
    labels = (dtype.categories if isinstance(dtype, pl.Enum) else operands.texts(node)).str.strip_chars()
    return labels.filter(~labels.is_in(["", *MARKERS]))


def _not_numbers(labels: pl.Series) -> pl.Series:
    return labels.filter(labels.cast(pl.Float64, strict=False).is_null())


def _not_numbers_error(node: Node, texts: pl.Series, operands: Operands) -> HalfsampleError:
    name = describe_node(node)
    if operands.dtype(node) == pl.Enum:
        remedy = codes_remedy(name)
    else:
        remedy = Message(
            "Put a label or a date in quotes. If that text means missing, or the numbers have decimal commas, give "
            "{missing=} or {decimal=}{place}.",
            place=TO_SCAN,
        )
    examples = texts_among_numbers(texts)
    return operands.error(
        Message(
            "{name!r} is used as numbers, and holds text such as {examples}. {remedy}",
            name=name,
            examples=examples,
            remedy=remedy,
        )
    )


def as_dates(node: Node, operands: Operands, digits_too: bool = True) -> Node | None:
    """The dates that a textual node spells, or None if it has none. Each distinct text is read just once."""
    texts = operands.texts(node)
    dates = _dates(texts, texts, describe_node(node), digits_too)
    return (
        None if dates is None else Node.of(node.expression.cast(pl.String).replace_strict(texts, dates, default=None))
    )


def with_text_or_dates(node: Node, operands: Operands) -> Node:
    """A function of text takes an Enum's labels, and a function of dates takes the dates that a text spells."""
    if node.operation in ("Min", "Max") and has_year_last(node.inputs[0], operands):
        return node.with_inputs([as_dates(node.inputs[0], operands) or node.inputs[0]])
    if node.family not in ("StringExpr", "TemporalExpr", "Cast") or not is_textual(operands.dtype(node.inputs[0])):
        return node
    subject, *others = node.inputs
    if _guesses_dates(node, operands) and not operands.texts(subject).str.contains(_ISO_DATE).all():
        dates = as_dates(subject, operands)
        return node if dates is None else Node.of(dates.expression.cast(operands.dtypes(node)[0]))
    if node.family == "TemporalExpr":
        return node.with_inputs([as_dates(subject, operands) or subject, *others])
    if node.family == "StringExpr" and operands.dtype(subject) != pl.String:
        return node.with_inputs([Node.of(subject.expression.cast(pl.String)), *others])
    return node


def _guesses_dates(node: Node, operands: Operands) -> bool:
    """Whether it reads dates with no format. polars would guess one from the first row of each batch."""
    if not isinstance(operands.dtype(node), pl.Date | pl.Datetime):
        return False
    if node.operation == "Strptime":
        _, settings = node.options
        return settings["format"] is None and settings["strict"] and settings["exact"]
    return node.operation == "Cast" and node.options["options"] == "Strict"


def has_year_last(node: Node, operands: Operands) -> bool:
    labels = _labels(node, operands) if operands.dtype(node) == pl.String else None
    return labels is not None and not labels.is_empty() and labels.str.contains(_YEAR_LAST).all()


def may_be_dates(texts: pl.Series) -> bool:
    return texts.dtype == pl.String and not texts.is_empty() and bool(texts.str.contains(_MAY_BE_DATE).all())


def typed_dates(texts: pl.Series, spelled_like: Node | None, operands: Operands) -> pl.Series | None:
    """The dates that the user typed as text. One such as 02/03/2024 is read as the column beside it is."""
    try:
        return _dates(texts, texts, "")
    except HalfsampleError:
        examples = texts if spelled_like is None else pl.concat([texts, operands.texts(spelled_like)])
    try:
        return _dates(texts, examples, "")
    except HalfsampleError:
        cause = f"cannot tell which date {texts[0]!r} is. Write the year, the month and the day, as in '2024-05-17'."
        raise operands.error(cause) from None


def _dates(texts: pl.Series, examples: pl.Series, name: str, digits_too: bool = False) -> pl.Series | None:
    reading = date_expression(pl.col("text"), examples.drop_nulls(), name, digits_too=digits_too)
    return None if reading is None else texts.to_frame("text").select(reading).to_series()
