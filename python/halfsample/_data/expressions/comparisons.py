"""Makes the two sides of a comparison alike, so that it compares what the user meant."""

from contextlib import suppress

import polars as pl

from halfsample._base.errors import HalfsampleError, suggestion, warn
from halfsample._base.messages import Argument, Message
from halfsample._data.expressions.conversions import (
    as_dates,
    as_numbers,
    has_year_last,
    may_be_dates,
    spells_numbers,
    typed_dates,
)
from halfsample._data.expressions.describe import describe_node
from halfsample._data.expressions.operands import Operands, is_textual
from halfsample._data.expressions.tree import Node
from halfsample._data.read import codes_remedy

_EQUALITIES = frozenset(("Eq", "NotEq", "EqValidity", "NotEqValidity", "IsIn"))
COMPARISONS = _EQUALITIES | {"Lt", "LtEq", "Gt", "GtEq", "IsBetween"}
RECODINGS = frozenset(("Replace", "ReplaceStrict"))

# A warning names this many absent labels, and looks among this many of the others for the nearest to each.
_MOST_NAMED = 5
_MOST_SEARCHED = 20_000


def is_against_constants(node: Node) -> bool:
    """Whether it compares one variable with values that are written out."""
    return node.operation in COMPARISONS and sum(not part.is_constant for part in node.inputs) == 1


def matched(node: Node, operands: Operands) -> Node:
    """The comparison, with its sides converted where they need it."""
    if is_against_constants(node):
        node = _matched_with_constants(node, operands)
    return node if node.is_constant else _matched_by_type(node, operands)


def matched_recoding(node: Node, operands: Operands) -> Node:
    """`replace` or `replace_strict`, whose old values are checked against a textual variable."""
    subject, old, new, *default = node.inputs
    if not (is_textual(operands.dtype(subject)) and old.is_written_out and new.is_written_out):
        return node
    old_values, new_values = old.values(), new.values()
    present = operands.texts(subject)
    if old_values.dtype.is_numeric() and operands.dtype(subject) == pl.String:
        # A number stands for every text that spells it, such as "020" for 20.
        table = pl.DataFrame({"old": old_values}).with_columns(
            new=pl.lit(new_values[0], new_values.dtype) if len(new_values) == 1 else new_values
        )
        spellings = pl.DataFrame(
            {"text": present, "old": present.str.strip_chars().cast(old_values.dtype, strict=False)}
        )
        table = table.join(spellings.drop_nulls(), on="old", how="left")
        texts = table["text"].fill_null(table["old"].cast(pl.String))
        return node.with_inputs([subject, as_list_literal(texts), as_list_literal(table["new"]), *default])
    # One table of new labels often serves several columns, so a label is in doubt only if a like one is left.
    labels = old_values.cast(pl.String)
    untouched = present.filter(~present.is_in(labels.implode())).str.to_lowercase().str.strip_chars()
    alike = labels.str.to_lowercase().str.strip_chars().is_in(untouched.implode())
    _check_labels(subject, labels.filter(alike), operands)
    return node


def as_list_literal(values: pl.Series) -> Node:
    return Node.of(pl.lit(values.to_list(), pl.List(values.dtype)))


def _matched_with_constants(node: Node, operands: Operands) -> Node:
    subject = next(part for part in node.inputs if not part.is_constant)
    dtype = operands.dtype(subject)
    written = [part for part in node.inputs if part.is_constant]
    if dtype is not None and dtype.is_numeric() and _element_type(operands.dtype(written[0])) == pl.String:
        node = _with_constants(node, [_typed_numbers(part.values(), subject, operands) for part in written])
    if not (is_textual(dtype) or isinstance(dtype, pl.Float32 | pl.Boolean | pl.Date | pl.Datetime)):
        return node
    constants = [part.values() for part in node.inputs if part.is_constant]
    if all(values.dtype.is_numeric() for values in constants):
        if dtype == pl.Boolean:
            _check_truth_values(subject, constants, operands)
        # In 32 bits the 5.7 of the data and the 5.7 of the condition are rounded alike.
        in_32_bits = dtype == pl.Float32
        return _with_constants(node, [values.cast(pl.Float32) for values in constants]) if in_32_bits else node
    if not all(is_textual(values.dtype) for values in constants) or dtype in (pl.Float32, pl.Boolean):
        return node
    texts = [values.cast(pl.String) for values in constants]
    if is_textual(dtype):
        return _matched_texts(node, subject, texts, operands)
    return _with_typed_dates(node, texts, None, operands) or node


def _typed_numbers(texts: pl.Series, subject: Node, operands: Operands) -> pl.Series:
    """A code such as '06' is text in one file and the number 6 in another, and fits both."""
    numbers = texts.cast(pl.Float64, strict=False)
    for label in texts.filter(numbers.is_null()).drop_nulls():
        raise operands.error(f"{describe_node(subject)!r} holds numbers, and is compared with the text {label!r}.")
    integers = texts.cast(pl.Int64, strict=False)
    return integers if integers.null_count() == numbers.null_count() else numbers


def _matched_texts(node: Node, subject: Node, texts: list[pl.Series], operands: Operands) -> Node:
    """A comparison of a textual variable with written texts, which are its labels unless both sides are dates."""
    labels = pl.concat(texts).drop_nulls()
    is_equality = node.operation in _EQUALITIES
    if may_be_dates(labels) and not (is_equality and not operands.absent_labels(subject, labels)):
        of_dates = _with_typed_dates(node, texts, subject, operands)
        if of_dates is not None and as_dates(subject, operands) is not None:
            return of_dates
    if not is_equality and labels.str.contains(r"^\d").any() and has_year_last(subject, operands):
        raise operands.error(
            f"{describe_node(subject)!r} holds text such as {operands.texts(subject)[-1]!r}, which cannot be put in "
            f"order with {labels[0]!r}. Both must be whole dates, such as '2024-05-17'."
        )
    if is_equality or operands.dtype(subject) == pl.Enum:
        _check_labels(subject, labels, operands)
    return node


def _with_typed_dates(node: Node, texts: list[pl.Series], like: Node | None, operands: Operands) -> Node | None:
    dates = [typed_dates(typed, like, operands) for typed in texts]
    readable = [values for values in dates if values is not None]
    return _with_constants(node, readable) if len(readable) == len(dates) else None


def _with_constants(node: Node, constants: list[pl.Series]) -> Node:
    if node.operation == "IsIn":
        return Node.of(node.inputs[0].expression.is_in(constants[0].implode(), **node.options))
    literals = (Node.of(pl.lit(values[0], values.dtype)) for values in constants)
    return node.with_inputs([next(literals) if part.is_constant else part for part in node.inputs])


def _matched_by_type(node: Node, operands: Operands) -> Node:
    """Read the textual variables as numbers or dates, if that is what they are compared with."""
    dtypes = [_element_type(operands.dtype(part)) for part in node.inputs]
    has_numbers = any(dtype is not None and dtype.is_numeric() for dtype in dtypes)
    has_dates = any(isinstance(dtype, pl.Date | pl.Datetime) for dtype in dtypes)
    if has_numbers and has_dates:
        raise operands.error(
            f"{describe_node(node)} compares a date with a number. Put a date in quotes, as in '2024-05-17'."
        )
    texts = [part for part in node.inputs if not part.is_constant and is_textual(operands.dtype(part))]
    # An Enum has an order of its own, but texts that are dates or numbers are not in the order of their letters.
    orders_texts = node.operation not in _EQUALITIES and texts == node.inputs and set(dtypes) == {pl.String()}
    if has_numbers or (orders_texts and all(spells_numbers(part, operands) for part in texts)):
        converted = {part: as_numbers(part, operands) for part in texts}
    elif has_dates or orders_texts:
        converted = {part: as_dates(part, operands, digits_too=has_dates) or part for part in texts}
    elif texts == node.inputs and any(has_year_last(part, operands) for part in texts):
        return _as_equal_dates(node, operands)
    else:
        return node
    return node.with_inputs([converted.get(part, part) for part in node.inputs])


def _as_equal_dates(node: Node, operands: Operands) -> Node:
    """Two columns may spell one day differently. If they cannot be read, they are still equal where their texts are."""
    with suppress(HalfsampleError):
        left, right = (as_dates(part, operands) for part in node.inputs)
        if left is not None and right is not None:
            return node.with_inputs([left, right])
    return node


def _element_type(dtype: pl.DataType | None) -> pl.DataType | None:
    return dtype.inner if isinstance(dtype, pl.List) else dtype  # type: ignore[return-value]


def _check_truth_values(subject: Node, constants: list[pl.Series], operands: Operands) -> None:
    """polars takes true and false as 1 and 0, so that `(age >= 20) < 40` would hold in every row."""
    for value in pl.concat([values.cast(pl.Float64) for values in constants]).drop_nulls():
        if not 0 <= value <= 1:
            raise operands.error(f"{describe_node(subject)!r} is true or false, and is compared with {value:g}.")


def _check_labels(subject: Node, labels: pl.Series, operands: Operands) -> None:
    """An Enum lists the labels that it can have, so another is an error. Other text may lack one by chance."""
    labels = labels.filter(labels != "")
    dtype = operands.dtype(subject)
    name = describe_node(subject)
    if isinstance(dtype, pl.Enum):
        for label in labels.filter(~labels.is_in(dtype.categories.implode())):
            raise operands.error(
                Message(
                    "{name!r} has no level {label!r}. {nearest} {remedy}",
                    name=name,
                    label=label,
                    nearest=suggestion(label, dtype.categories),
                    remedy=codes_remedy(name),
                )
            )
        return
    absent = operands.absent_labels(subject, labels)
    if absent:
        warn(_absent_labels_message(name, absent, operands.texts(subject), operands.role))


def _absent_labels_message(name: str, absent: list[str], present: pl.Series, role: str) -> Message:
    candidates = present.head(_MOST_SEARCHED).to_list()
    sentences = [
        f"{name!r} is never {label!r}. {suggestion(label, candidates) if candidates else 'It is always missing.'}"
        for label in absent[:_MOST_NAMED]
    ]
    if len(absent) > _MOST_NAMED:
        sentences.append(f"It lacks {len(absent) - _MOST_NAMED:,} more of the labels.")
    return Message("{role}: {sentences}", role=Argument(role), sentences=" ".join(sentences))
