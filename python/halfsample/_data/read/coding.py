"""Replaces the codes in a column by what they stand for: missing values and value labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import polars as pl

from halfsample._base.errors import warn
from halfsample._base.messages import Argument, Message
from halfsample._data.read.advice import reading_option
from halfsample._data.read.options import Code

# Codes below this size have at most 15 digits. A longer one may equal a different code once both are floats.
_LEAST_INEXACT_CODE = 1e15
# Labels that say that there is no answer, and those of a top or bottom code, which is one.
_NON_ANSWER = re.compile(
    r"(?i)\b(refus(ed|al)|(don.?t|do not) know|dk|unknown|missing|no (answer|response)|inapplicable"
    r"|not (applicable|ascertained|asked|stated|known|in universe))\b"
)
_OPEN_END = re.compile(r"(?i)\d\s*\+|\b(or|and) (more|over|older|above|less|under|below)\b")


def can_hold_codes(column: pl.Series) -> bool:
    """Whether the column holds numbers or text, as opposed to booleans, dates or lists."""
    return column.dtype.is_numeric() or column.dtype.base_type() in (pl.String, pl.Categorical, pl.Enum)


def codes_to_null(column: pl.Series, codes: Sequence[Code]) -> pl.Series:
    """The column with null in place of these codes."""
    if not codes or not can_hold_codes(column):
        return column
    is_kept = ~_matches_codes(column, codes)
    return column.to_frame().select(pl.when(is_kept).then(pl.first())).to_series()


def _matches_codes(column: pl.Series, codes: Sequence[Code]) -> pl.Series:
    """Whether each value is one of the codes."""
    numeric_codes = [code for code in codes if not isinstance(code, str)]
    if column.dtype.is_integer():
        # As text the comparison is exact, even for a code outside the range of the column's type.
        return column.cast(pl.String).is_in([str(code) for code in numeric_codes])
    if column.dtype.is_numeric():
        # A code such as 99.9 must be rounded to the same precision as the values.
        dtype = pl.Float32 if column.dtype == pl.Float32 else pl.Float64
        float_codes = pl.Series([float(code) for code in numeric_codes], dtype=dtype)
        return column.cast(dtype).is_in(float_codes.implode())
    # The code 99 also matches text such as "099", since a column of such text can later be used as numbers.
    text = column.cast(pl.String)
    exact_codes = [float(code) for code in numeric_codes if abs(code) < _LEAST_INEXACT_CODE]
    matches_as_text = text.is_in(list(map(str, codes)))
    matches_as_number = text.cast(pl.Float64, strict=False).is_in(exact_codes).fill_null(False)
    return matches_as_text | matches_as_number


def apply_value_labels(column: pl.Series, labels: Mapping[Code, str]) -> pl.Series:
    """The column as an Enum of its labels, in the order of their codes. If any value lacks a label it is unchanged."""
    is_text = column.dtype == pl.String
    codes = sorted(code for code in labels if isinstance(code, str) == is_text)
    if not codes or not can_hold_codes(column):
        return column
    values = column.drop_nulls().unique().to_list()
    labelled_values = [value for value in values if value in labels]
    if not labelled_values:
        return column
    if len(labelled_values) == len(values):
        level_of_code = dict(zip(codes, _distinct_labels(codes, labels), strict=True))
        levels = [level_of_code[value] for value in values]
        return column.replace_strict(values, levels, return_dtype=pl.Enum(list(level_of_code.values())))
    if not is_text:
        _warn_of_likely_missing_codes(column.name, values, labels)
    return column


def _warn_of_likely_missing_codes(name: str, values: Sequence[float], labels: Mapping[Code, str]) -> None:
    """Warn of labelled values that stand apart in a column whose other values are plain numbers.

    The labelled ends of a scale, as in 1 (low) to 5 (high), lie next to its other values. A code such as 998 (refused)
    mostly lies further off, or is negative where no real value is, and it would distort a mean.
    """
    outlying_codes = _likely_missing_codes(values, labels)
    if outlying_codes:
        message = Message(
            "{name!r} is read as numbers, among them {examples}. If that is right, give {as_codes}, and if not "
            "{as_missing}.",
            name=name,
            examples="; ".join(f"{_code_text(code)} ({labels[code]})" for code in outlying_codes),
            as_codes=Argument("codes", [name]),
            as_missing=reading_option("missing", {name: outlying_codes}),
        )
        warn(message)


def _likely_missing_codes(values: Sequence[float], labels: Mapping[Code, str]) -> list[float]:
    """The labelled values that lie apart from the unlabelled ones, or whose label says that they are no answer.

    Codes come in runs, so one that lies next to the real values counts too if the run goes on from it.

    >>> _likely_missing_codes([18, 97, 98, 99], {98: "weiß nicht", 99: "verweigert"})
    [98, 99]
    >>> _likely_missing_codes([1, 2, 4, 5, 9], {1: "low", 5: "high", 9: "no idea"})
    [9]
    """
    unlabelled_values = [value for value in values if value not in labels]
    low = min(unlabelled_values)
    high = max(unlabelled_values)

    def is_likely_missing(code: float) -> bool:
        if _NON_ANSWER.search(labels[code]) or code > high + 1 or code < low - 1 or code < 0 <= low:
            return True
        # Below the real values a run mostly ends at -1, and a labelled 0 is a real "none".
        starts_run_above = code > high and code + 1 in labels
        starts_run_below = code < min(low, 0) and code - 1 in labels
        return (starts_run_above or starts_run_below) and not _OPEN_END.search(labels[code])

    return sorted(value for value in values if value in labels and is_likely_missing(value))


def _code_text(code: Code) -> str:
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)


def _distinct_labels(codes: Sequence[Code], labels: Mapping[Code, str]) -> list[str]:
    """A different label for each code. Codes that share a label have the code added, so that they stay two categories.

    >>> _distinct_labels([1, 2, 3, 4], {1: "North", 2: "Other", 3: "Other", 4: ""})
    ['North', 'Other (2)', 'Other (3)', '4']
    """
    texts = [labels[code].strip() or _code_text(code) for code in codes]
    counts = Counter(texts)
    # A label with its code added may equal yet another label, so this can take more than one round.
    while len(counts) < len(texts):
        texts = [
            f"{text} ({_code_text(code)})" if counts[text] > 1 else text
            for code, text in zip(codes, texts, strict=True)
        ]
        counts = Counter(texts)
    return texts
