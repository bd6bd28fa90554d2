"""From a formula and a frame to a matrix of predictors, by the library formulaic.

In formulaic's words, `x + log(a):b` has the terms `x` and `log(a):b`, and the second has the factors `log(a)` and `b`.
A term gives one or more columns of the matrix.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, counted, first_line, listing, suggestion, warn
from halfsample._base.limits import GREATEST_NUMBER, check_size, check_terms
from halfsample._base.messages import Message
from halfsample._base.series import as_dict
from halfsample._base.types import Floats, Mask, Reference
from halfsample._data.rows.columns import numbers, select
from halfsample._data.rows.frame import Frame, categories_of, prefetch
from halfsample._data.rows.groups import as_labels, group, in_category_order
from halfsample._data.rows.label_matching import comparable, labels_of
from halfsample._data.rows.streaming import empty_batch, per_row, rowwise, stream_of, sum_batches
from halfsample._inference.fitting import formula_text
from halfsample._inference.fitting.formula_text import mark_keyword, unmarked

# Missing values are dealt with before formulaic sees the rows, and a formula can reach no variables but the data's.
_FORMULAIC_OPTIONS = {"output": "pandas", "na_action": "ignore", "context": {}}


class Formula:
    """The formula is code, which formulaic runs. The names and the labels of the data are only looked up."""

    def __init__(self, text: str, frame: Frame, reference: Reference | None) -> None:
        reference = as_dict(reference, "reference")
        if not isinstance(text, str) or not isinstance(reference, Mapping | None):
            raise HalfsampleError("The formula must be text, as in 'y ~ x', and reference a dict of a level by column.")
        self.text = text
        self.reference = dict(reference or {})
        self.left, self.right = _parse(text)
        self.predictors = _variables_of(self.right, frame)
        self.responses = _variables_of(self.left or (), frame)
        dtypes = {name: frame[name].dtype for name in (*self.predictors, *self.responses)}
        for name in self.reference:
            if name not in dtypes:
                nearest = suggestion(name, self.predictors)
                raise HalfsampleError(
                    Message("{reference}: the formula has no {name!r}. {nearest}", name=name, nearest=nearest)
                )
        self._factors = [factor for term in (*(self.left or ()), *self.right) for factor in term.factors]
        for factor in self._factors:
            formula_text.check_comparisons(factor, dtypes)
        self.categories = categories_of(frame)
        self._categorical = [name for name, dtype in dtypes.items() if self._is_taken_as_labels(name, dtype)]
        # Whether the matrix can be worked out a batch at a time.
        self.is_row_by_row = all(formula_text.is_row_by_row(factor, self._categorical) for factor in self._factors)
        # The first frame settles these for all later ones: the levels of each categorical variable, and formulaic's
        # record of the columns, with their centres, knots and so on.
        self.levels: dict[str, pl.Series] = {}
        self.spec: Any = None

    @property
    def column_names(self) -> list[str]:
        return [unmarked(name) for name in self.spec.column_names]

    @property
    def column_terms(self) -> list[str]:
        """The term of each column. That of the intercept is "1"."""
        return [unmarked(term) for term, columns in self.spec.term_indices.items() for _ in columns]

    @property
    def has_intercept(self) -> bool:
        return self.column_terms[:1] == ["1"]

    def is_categorical(self, name: str) -> bool:
        if not isinstance(name, str) or name not in self.predictors:
            raise HalfsampleError(f"{name!r} is not a predictor of the model. {suggestion(name, self.predictors)}")
        return name in self.levels

    def factors_of(self, name: str) -> list[str]:
        """The factors in which a predictor occurs."""
        factors = (factor for term in self.right for factor in term.factors)
        return [unmarked(factor.expr) for factor in factors if name in formula_text.names_in(factor)]

    def response(self, frame: pl.DataFrame) -> pl.Series:
        factors = [factor for term in self.left or () for factor in term.factors]
        if len(factors) != 1:
            raise HalfsampleError(f"The formula needs one response before the ~, as in 'y ~ x', and is {self.text!r}.")
        name = unmarked(factors[0].expr)
        if name in self.responses:
            return as_labels(per_row(itemgetter(name), frame))
        self._find_levels(frame, self.responses)
        return per_row(self._computed_response, frame, name)

    def _computed_response(self, frame: pl.DataFrame, name: str) -> pl.Series:
        with _formulaic_errors_explained(self.text):
            matrix = self.left.get_model_matrix(self._to_pandas(frame, self.responses), **_FORMULAIC_OPTIONS)
        if matrix.shape[1] != 1:
            raise HalfsampleError(f"The response {name} must give one column. Name a categorical one plainly.")
        return pl.Series(name, np.asarray(matrix, np.float64)[:, 0])

    def matrix(self, frame: pl.DataFrame) -> Floats:
        """Rows × columns."""
        if self.spec is None:
            self._find_levels(frame, self.predictors)
        # A batch is shorter the more columns it will have, which a batch of no rows shows.
        width = 0 if stream_of(frame) is None else self._matrix_of_batch(empty_batch(frame)).shape[1]
        values = per_row(self._matrix_of_batch, frame, width=2 * width)
        is_unusable, unusable_rows = sum_batches(_find_unusable, values)
        if unusable_rows:
            name = self.column_names[int(np.argmax(is_unusable))]
            rows = counted(unusable_rows, "row")
            raise HalfsampleError(f"The term {name} is too large, infinite or undefined in {rows}. Leave them out.")
        return values

    def _matrix_of_batch(self, frame: pl.DataFrame) -> Floats:
        data = self._to_pandas(frame, self.predictors)
        self._check_width(frame.height)
        with _formulaic_errors_explained(self.text):
            if self.spec:
                matrix = self.spec.get_model_matrix(data, context={})
            else:
                matrix = self.right.get_model_matrix(data, **_FORMULAIC_OPTIONS)
                self.spec = matrix.model_spec
        return matrix.to_numpy(np.float64, copy=True)

    def _check_width(self, rows: int) -> None:
        """Refuse too many indicators before they are made. A categorical factor has at least its levels less one."""
        widths = {
            spelling: len(levels) - 1.0
            for name, levels in self.levels.items()
            for spelling in (name, f"C({name})", f"C(`{name}`)")
        }
        by_term = (np.prod([widths.get(factor.expr, 1) for factor in term.factors]) for term in self.right)
        least_width = int(sum(by_term))
        check_terms(least_width)
        check_size("The predictors", rows, least_width, "Use fewer terms.", copies=4)

    def ordered_levels(self, column: pl.Series) -> pl.Series:
        """The labels that occur, with the reference level first."""
        groups = in_category_order(group([column], 0), self.categories)
        (levels,) = groups.labels()
        if column.name not in self.reference:
            return levels
        labels = labels_of(groups)
        wanted = comparable([self.reference[column.name]], [column])
        if wanted not in labels:
            raise HalfsampleError(
                Message(
                    "{reference}: {name!r} has no level {label!r} in the model's rows. It has: {levels}.",
                    name=column.name,
                    label=self.reference[column.name],
                    levels=listing(levels, len(levels)),
                )
            )
        first = labels.index(wanted)
        return pl.concat([levels[first : first + 1], levels[:first], levels[first + 1 :]])

    def _find_levels(self, frame: pl.DataFrame, names: list[str]) -> None:
        for name in names:
            if name not in self._categorical:
                continue
            levels = self.ordered_levels(per_row(itemgetter(name), frame))
            check_size(f"The indicators of {name!r}", empty_batch(frame).height, len(levels), "Is it numeric?")
            if any(str(level).startswith("__") for level in levels):
                raise HalfsampleError(f"Formulas cannot use labels that start with __: {name!r}.")
            self.levels[name] = levels
            # A label of an Enum is known to exist. In other text it may be misspelt.
            if levels.dtype in (pl.String, pl.Categorical):
                self._warn_of_absent_labels(name, levels)

    def _warn_of_absent_labels(self, name: str, levels: pl.Series) -> None:
        compared = [str(label) for factor in self._factors for label in formula_text.labels_compared(factor, name)]
        for label in dict.fromkeys(compared):
            if label not in levels:
                nearest = suggestion(label, levels.to_list())
                warn(f"The formula compares {name!r} with {label!r}, which none of the model's rows has. {nearest}")

    def _to_pandas(self, frame: pl.DataFrame, names: list[str]) -> Any:
        import pandas

        data: dict[str, Any] = {}
        for name in names:
            column = select(frame, name, "The formula")
            if as_labels(column).has_nulls():
                raise HalfsampleError(f"The predictor {name!r} is missing in some rows.")
            if name in self.levels:
                categories = pandas.Index(self.levels[name].to_list())
                data[name] = pandas.Categorical.from_codes(level_codes(column, self.levels[name]), categories)
            else:
                data[name] = numbers(column, "A predictor").cast(pl.Float64).to_numpy()
            data[mark_keyword(name)] = data[name]
        return pandas.DataFrame(data, index=pandas.RangeIndex(frame.height), copy=False)

    def _is_taken_as_labels(self, name: str, dtype: pl.DataType) -> bool:
        """Whether the column is text, has a reference level, or occurs only as C(column)."""
        if not (dtype.is_numeric() or dtype == pl.Boolean) or name in self.reference:
            return True
        factors = self.factors_of(name)
        # Numbers that pandas holds as categories are labels where they stand alone, and numbers in log(g) or I(g > 1).
        if name in self.categories and name in factors:
            return True
        return bool(factors) and all(re.match(rf"C\(`?{re.escape(name)}`?[,)]", factor) for factor in factors)


def _parse(text: str) -> tuple[Any, Any]:
    """formulaic's left side, which may be None, and its right side."""
    import formulaic  # type: ignore[import-untyped]

    if re.search(r"~\s*\.\s*($|[-+*:])", text):
        raise HalfsampleError("Name each predictor. A dot for all other columns would take in the design's too.")
    with _formulaic_errors_explained(text):
        parsed = formulaic.Formula(re.sub(r"`([^`]*)`", lambda quoted: f"`{mark_keyword(quoted[1])}`", text))
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula) for side in (left or right, right)):
        raise HalfsampleError(f"The formula {text!r} has more than one part.")
    return left, right


def _variables_of(side: Any, frame: Frame) -> list[str]:
    """The columns of the data that one side of a formula uses, each of which must exist."""
    with _formulaic_errors_explained(str(side)):
        names = [name for term in side for factor in term.factors for name in formula_text.names_in(factor)]
    numerals = {"0", "1"} & set(names)
    if numerals:
        raise HalfsampleError(f"A formula cannot tell a column named {numerals.pop()} from the intercept. Rename it.")
    prefetch(frame, names)
    return [select(frame, name, "The formula").name for name in dict.fromkeys(names)]


def _find_unusable(values: Floats) -> tuple[Mask, int]:
    """The columns that have a value which is NaN or too large, and the number of rows that have one."""
    if values.min(initial=0) >= -GREATEST_NUMBER and values.max(initial=0) <= GREATEST_NUMBER:
        return np.zeros(values.shape[1], np.bool_), 0
    is_unusable = ~(np.abs(values) <= GREATEST_NUMBER)
    return np.asarray(is_unusable.any(axis=0)), int(is_unusable.any(axis=1).sum())


@rowwise
def level_codes(column: pl.Series, levels: pl.Series) -> Any:
    """Each row's place among `levels`."""
    groups = group([column], len(column))
    (labels,) = groups.labels()
    place_of_level = {comparable([level], [levels]): place for place, level in enumerate(levels)}
    places = [place_of_level.get(comparable([label], [levels]), -1) for label in labels]
    if -1 in places:
        raise HalfsampleError(
            f"The model was fitted without the level {labels[places.index(-1)]!r} of {column.name!r}."
        )
    return np.array(places, np.int32)[groups.codes]


@contextmanager
def _formulaic_errors_explained(text: str) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning  # type: ignore[import-untyped]

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic only warns of a level that it does not know, and then takes it as the reference level.
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except Exception as error:
        raise HalfsampleError(f"Cannot work out the formula {text!r}: {first_line(error)}") from error
