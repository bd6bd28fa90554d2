"""From the ways in which a user may write a contrast to its coefficients and its labels."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing, suggestion
from halfsample._base.limits import check_size
from halfsample._base.messages import Message
from halfsample._base.types import Floats, Indices
from halfsample._data.expressions.tree import has_selector
from halfsample._data.read.names import spelled_as
from halfsample._data.rows.groups import group, label_text
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.results.combinations import coefficient_matrix, linear_combinations, nonlinear_combinations
from halfsample._inference.results.labelled_coefficients import without_pandas
from halfsample._inference.totals.expression import Expression, alias_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Coefficients = Sequence[float] | Sequence[Sequence[float]] | Floats | Mapping[Any, Any]

# About how many numbers each difference of two groups takes, with its label.
_VALUES_PER_DIFFERENCE = 256


class Contrasts(NamedTuple):
    labels: pl.DataFrame
    # From the estimates of one imputation to the contrasts.
    of: Callable[[Estimates], Estimates]


def contrasts(
    labels: pl.DataFrame, coefficients: Coefficients | pl.Expr, over: str | None, headings: Mapping[str, str]
) -> Contrasts:
    """The contrasts that `Result.contrast` is asked for, between estimates with these `labels`."""
    from scipy.sparse import csr_array

    if isinstance(coefficients, pl.Expr):
        return _of_expression(labels, coefficients, over)
    coefficients, over = without_pandas(labels, coefficients, over)
    if isinstance(coefficients, Mapping) and coefficients and all(isinstance(c, Real) for c in coefficients.values()):
        return _between_labels(labels, coefficients, over, headings)
    if over is not None:
        raise HalfsampleError("With over=, give a number for each label, such as {'women': 1, 'men': -1}.")
    matrix = _finite_matrix(list(coefficients.values()) if isinstance(coefficients, Mapping) else coefficients)
    if matrix.ndim != 2 or matrix.shape[1] != labels.height:
        raise HalfsampleError(f"A contrast needs one number for each of the result's {labels.height:,} rows.")
    names = coefficients if isinstance(coefficients, Mapping) else range(1, len(matrix) + 1)
    return _linear(pl.DataFrame({"contrast": [str(name) for name in names]}), csr_array(matrix))


def pairwise(labels: pl.DataFrame, over: str, headings: Mapping[str, str]) -> Contrasts:
    """The difference of each two labels of a column that occur with the same labels of the other columns."""
    column, others = labels[over], labels.drop(over)
    comparable_rows = defaultdict(list)
    for row, code in enumerate(group(others.get_columns(), labels.height).codes):
        comparable_rows[code].append(row)
    most_pairs = sum(len(rows) ** 2 for rows in comparable_rows.values())
    check_size("The differences", most_pairs, _VALUES_PER_DIFFERENCE, "Compare fewer groups.")
    pairs = [(later, earlier) for rows in comparable_rows.values() for earlier, later in combinations(rows, 2)]
    if not pairs:
        raise HalfsampleError(f"There are no two labels of {over!r} to compare.")
    names = [" - ".join(_shown(column, column[row], headings) for row in pair) for pair in pairs]
    places = np.array(pairs)
    table = _label_table([other.gather(places[:, 0]) for other in others], names)
    return _linear(table, coefficient_matrix(places, np.array([1, -1]), labels.height))


def _linear(labels: pl.DataFrame, coefficients: "csr_array") -> Contrasts:
    # An estimate with the coefficient 0 has no part in the contrast, and adds none of its PSUs to the df.
    coefficients.eliminate_zeros()
    return Contrasts(labels, lambda estimates: linear_combinations(estimates, coefficients))


def _finite_matrix(coefficients: object) -> Floats:
    try:
        matrix = np.atleast_2d(np.asarray(coefficients, np.float64))
    except (OverflowError, TypeError, ValueError):
        matrix = np.full((1, 1), np.nan)
    if not (np.isfinite(matrix).all() and matrix.any(axis=-1).all()):
        raise HalfsampleError("A contrast's coefficients must be finite numbers, not all 0, in rows of one length.")
    return matrix


def _between_labels(
    labels: pl.DataFrame, coefficients: Mapping[Any, float], over: str | None, headings: Mapping[str, str]
) -> Contrasts:
    """The same contrast between the labels of one column, for each combination of the other columns."""
    values = _finite_matrix(list(coefficients.values()))[0]
    column, others, places = _find_labels(labels, list(coefficients), over, lambda label: label)
    terms = []
    for label, value in zip(coefficients, values, strict=True):
        factor = "" if abs(value) == 1 else f"{abs(value):g} × "
        terms.append(f"{'-' if value < 0 else '+'} {factor}{_shown(column, label, headings)}")
    name = " ".join(terms).removeprefix("+ ")
    return _linear(_label_table(others, [name] * len(places)), coefficient_matrix(places, values, labels.height))


def _of_expression(labels: pl.DataFrame, expression: pl.Expr, over: str | None) -> Contrasts:
    """An expression in which each column stands for the estimate with that label."""
    names = list(dict.fromkeys(expression.meta.root_names()))
    if has_selector(expression) or not names:
        raise HalfsampleError(f"{expression} names no estimate, or not all. Write each as pl.col() of its label.")
    function = Expression(expression, names, "The contrast")
    _, others, places = _find_labels(labels, names, over, str)
    name = alias_of(expression, f"f({', '.join(names)})")
    table = _label_table(others, [name] * len(places))
    return Contrasts(table, lambda estimates: nonlinear_combinations(estimates, function, places))


def _find_labels(
    labels: pl.DataFrame, wanted: list[Any], over: str | None, as_wanted: Callable[[Any], Any]
) -> tuple[pl.Series, list[pl.Series], Indices]:
    """Find some labels in one column of a result. `as_wanted` puts a label of that column in the form of `wanted`.

    Gives that column, the combinations of the other columns that occur with the labels, and the result's row for each
    combination and label.
    """
    shown = listing(map(label_text, wanted), len(wanted))
    over = spelled_as(over, labels.columns) if isinstance(over, str) else over
    if over is not None and not (isinstance(over, str) and over in labels.columns):
        raise HalfsampleError(f"over={over!r} is not a label of the result. {suggestion(over, labels.columns)}")
    candidates = [over] if over else labels.columns
    holding = [name for name in candidates if set(wanted) <= set(map(as_wanted, labels[name]))]
    if not holding:
        subject = f"{over!r} does not have" if over else "No column has"
        raise HalfsampleError(f"{subject} all the labels {shown}.")
    if len(holding) > 1:
        raise HalfsampleError(f"The labels {shown} are in the columns {' and '.join(holding)}. Choose one with over=.")
    column = labels[holding[0]]
    place_in_wanted = {label: place for place, label in enumerate(wanted)}
    term_of_row = np.array([place_in_wanted.get(as_wanted(label), -1) for label in column])
    used_rows = np.flatnonzero(term_of_row >= 0)
    others = group(labels.drop(column.name).get_columns(), labels.height, term_of_row >= 0)
    places = np.full((len(others), len(wanted)), -1)
    places[others.codes[used_rows], term_of_row[used_rows]] = used_rows
    incomplete = np.flatnonzero((places < 0).any(axis=1))
    if len(incomplete):
        raise HalfsampleError(
            Message(
                "Not all of {shown} occur in: {others}. Leave those out with {where=}.",
                shown=shown,
                others=others.names(incomplete),
            )
        )
    in_result_order = np.argsort(places.min(axis=1))
    return column, [other.gather(in_result_order) for other in others.labels()], places[in_result_order]


def _shown(column: pl.Series, label: object, headings: Mapping[str, str]) -> str:
    """A number alone would not say what it is a label of."""
    name = f"({headings[column.name]})" if column.name in headings else column.name
    return f"{name}={label}" if column.dtype.is_numeric() else str(label)


def _label_table(others: list[pl.Series], names: list[str]) -> pl.DataFrame:
    """In contrasts of contrasts, the earlier column `contrast` becomes `of`, and the next such one `of_of`."""
    earlier_name = "of"
    while earlier_name in (column.name for column in others):
        earlier_name = f"of_{earlier_name}"
    kept = [column.alias(earlier_name) if column.name == "contrast" else column for column in others]
    return pl.DataFrame([*kept, pl.Series("contrast", names)])
