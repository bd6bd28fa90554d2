"""Combinations of a result's estimates."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing, suggestion
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import Floats, Indices
from halfsample._data.rows.frame import has_selector
from halfsample._data.rows.groups import group, label_text
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.derivatives import Expression, alias_of
from halfsample._inference.variance.df import df_of_cover
from halfsample._inference.variance.method import MatrixSpread, Spread

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Coefficients = Sequence[float] | Sequence[Sequence[float]] | Floats | Mapping[Any, Any]


def contrast_matrix(
    labels: pl.DataFrame, coefficients: Coefficients, over: str | None
) -> tuple[pl.DataFrame, "csr_array"]:
    """The labels of the contrasts, and their coefficients as contrasts × estimates."""
    from scipy.sparse import csr_array

    if isinstance(coefficients, Mapping) and coefficients and all(isinstance(c, Real) for c in coefficients.values()):
        return _by_label(labels, coefficients, over)
    if over is not None:
        raise HalfsampleError("With over=, give a number for each label, such as {'women': 1, 'men': -1}.")
    matrix = _finite(list(coefficients.values()) if isinstance(coefficients, Mapping) else coefficients)
    if matrix.ndim != 2 or matrix.shape[1] != labels.height:
        raise HalfsampleError(f"A contrast needs one number for each of the result's {labels.height:,} rows.")
    names = coefficients if isinstance(coefficients, Mapping) else range(1, len(matrix) + 1)
    return pl.DataFrame({"contrast": [str(name) for name in names]}), csr_array(matrix)


def _finite(coefficients: object) -> Floats:
    try:
        matrix = np.atleast_2d(np.asarray(coefficients, np.float64))
    except (OverflowError, TypeError, ValueError):
        matrix = np.full((1, 1), np.nan)
    if not (np.isfinite(matrix).all() and matrix.any(axis=-1).all()):
        raise HalfsampleError("A contrast's coefficients must be finite numbers, not all 0, in rows of one length.")
    return matrix


def _by_label(
    labels: pl.DataFrame, coefficients: Mapping[Any, float], over: str | None
) -> tuple[pl.DataFrame, "csr_array"]:
    """The same contrast between the labels of one column, for each combination of the other columns."""
    values = _finite(list(coefficients.values()))[0]
    column, others, rows = _matched(labels, list(coefficients), over, lambda label: label)
    name = " ".join(
        f"{'-' if value < 0 else '+'} {'' if abs(value) == 1 else f'{abs(value):g} × '}{_shown(column, label)}"
        for label, value in zip(coefficients, values, strict=True)
    )
    return _named(others, [name.removeprefix("+ ")] * len(rows)), _matrix(rows, values, labels.height)


def pairwise(labels: pl.DataFrame, over: str) -> tuple[pl.DataFrame, "csr_array"]:
    """The difference of each two labels of a column that occur with the same labels of the others."""
    column, members = labels[over], defaultdict(list)
    for row, code in enumerate(group(labels.drop(over).get_columns(), labels.height).codes):
        members[code].append(row)
    check_size("The differences", sum(len(rows) ** 2 for rows in members.values()), 2**8, "Compare fewer groups.")
    pairs = [(later, earlier) for rows in members.values() for earlier, later in combinations(rows, 2)]
    if not pairs:
        raise HalfsampleError(f"There are no two labels of {over!r} to compare.")
    names = [f"{_shown(column, column[later])} - {_shown(column, column[earlier])}" for later, earlier in pairs]
    rows = np.array(pairs)
    return _named([one.gather(rows[:, 0]) for one in labels.drop(over)], names), _matrix(
        rows, np.array([1, -1]), labels.height
    )


def nonlinear(
    sample: Sample, labels: pl.DataFrame, estimates: Estimates, expression: pl.Expr, over: str | None
) -> tuple[pl.DataFrame, Estimates]:
    """A function of the estimates, worked out in each replicate, or else by the delta method."""
    if has_selector(expression) or not (names := list(dict.fromkeys(expression.meta.root_names()))):
        raise HalfsampleError(f"{expression} names no estimate, or not all. Write each as pl.col() of its label.")
    formula, (_, others, rows) = Expression(expression, names, "The contrast"), _matched(labels, names, over, str)
    points = estimates.estimate[rows]
    values, slopes = formula(points), formula.gradient(points, np.fmax(np.abs(points), estimates.se[rows]))
    exists, spread = np.isfinite(values), None
    if estimates.spread.method.replicate_count and not estimates.spread.linear:
        moved = (points[..., None] + estimates.spread.differences()[rows]).transpose(0, 2, 1)
        with np.errstate(invalid="ignore"):
            differences = np.where(np.isfinite(moved).all(axis=2), formula(moved) - values[:, None], np.nan)
        spread, slopes = MatrixSpread(estimates.spread.method, differences), np.where(np.isfinite(slopes), slopes, 0)
    found = combine(sample, estimates, _matrix(rows, slopes, labels.height, keep_zeros=True), spread)
    cautions = {text: which & exists for text, which in found.cautions.items()}
    cautions["The expression has no finite value"] = ~exists
    values, se = np.where(exists, [values, found.se], np.nan)
    table = _named(others, [alias_of(expression, f"f({', '.join(names)})")] * len(rows))
    return table, replace(found, estimate=values, se=se, cautions=cautions)


def _matched(
    labels: pl.DataFrame, wanted: list[Any], over: str | None, form: Callable[[Any], Any]
) -> tuple[pl.Series, list[pl.Series], Indices]:
    """The column that has the labels; the other columns' combinations; and each one's row for each label."""
    shown = listing(map(label_text, wanted), len(wanted))
    if over is not None and not (isinstance(over, str) and over in labels.columns):
        raise HalfsampleError(f"over={over!r} is not a label of the result. {suggestion(over, labels.columns)}")
    holding = [name for name in ([over] if over else labels.columns) if set(wanted) <= set(map(form, labels[name]))]
    if not holding:
        raise HalfsampleError(f"{f'{over!r} does not have' if over else 'No column has'} all the labels {shown}.")
    if len(holding) > 1:
        raise HalfsampleError(f"The labels {shown} are in the columns {' and '.join(holding)}. Choose one with over=.")
    index = {label: at for at, label in enumerate(wanted)}
    terms = np.array([index.get(form(label), -1) for label in labels[holding[0]]])
    used = np.flatnonzero(terms >= 0)
    others = group(labels.drop(holding[0]).get_columns(), labels.height, terms >= 0)
    rows = np.full((len(others), len(wanted)), -1)
    rows[others.codes[used], terms[used]] = used
    if len(short := np.flatnonzero((rows < 0).any(axis=1))):
        raise HalfsampleError(f"Not all of {shown} occur in: {others.names(short)}. Leave those out with where=.")
    order = np.argsort(rows.min(axis=1))
    return labels[holding[0]], [column.gather(order) for column in others.labels()], rows[order]


def _shown(column: pl.Series, label: object) -> str:
    """A number alone would not say what it is a label of."""
    return f"{column.name}={label}" if column.dtype.is_numeric() else str(label)


def _named(others: list[pl.Series], names: list[str]) -> pl.DataFrame:
    earlier = "of"
    while earlier in (column.name for column in others):
        earlier = f"of_{earlier}"
    kept = [column.alias(earlier) if column.name == "contrast" else column for column in others]
    return pl.DataFrame([*kept, pl.Series("contrast", names)])


def _matrix(rows: Indices, values: Floats, count: int, keep_zeros: bool = False) -> "csr_array":
    from scipy.sparse import csr_array

    starts = np.arange(0, rows.size + 1, rows.shape[1])
    matrix = csr_array((np.broadcast_to(values, rows.shape).flatten(), rows.ravel(), starts), shape=(len(rows), count))
    if not keep_zeros:
        matrix.eliminate_zeros()
    return matrix


def combine(sample: Sample, estimates: Estimates, matrix: "csr_array", spread: Spread | None = None) -> Estimates:
    """Linear combinations, with the spread that follows unless one is given."""
    involved = matrix.copy()
    involved.data[:] = 1
    spread, cover = spread or _combined(estimates.spread, matrix), involved @ estimates.cover()
    variances, lacking = spread.variances()
    # Where the estimates' errors cancel, what is left is rounding, and a test of it would mean nothing.
    variances[np.sqrt(variances) < 1e-10 * (abs(matrix) @ estimates.se)] = 0
    unknown = np.isnan(matrix @ estimates.se)
    return Estimates(
        matrix @ estimates.estimate,
        np.where(unknown, np.nan, np.sqrt(variances)),
        df_of_cover(sample, spread.method, cover),
        lacking,
        spread,
        cover.copy,
        cautions={
            "One of the estimates has no standard error, so the contrast has none": unknown,
            "No replicate is left to give a standard error": np.isnan(variances) & ~unknown,
        },
    )


def _combined(spread: Spread, matrix: "csr_array") -> Spread:
    columns, differences = matrix.tocsc(), np.zeros((0, 0))
    for places, block in spread.blocks():
        if not len(differences):
            check_size("The contrasts' replicates", matrix.shape[0], block.shape[1], FEWER_DOMAINS, copies=3)
            differences = np.zeros((matrix.shape[0], block.shape[1]))
        with np.errstate(invalid="ignore"):
            differences += columns[:, places] @ block
    return MatrixSpread(spread.method, differences, spread.linear)
