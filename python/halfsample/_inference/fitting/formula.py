"""From a formula and a frame to a matrix of predictors, by the library formulaic.

`formula_reading` finds the terms, and `formula_code` writes the code for them. A term gives one or more columns.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from operator import itemgetter
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, Note, counted, first_line, listing, suggestion, warn
from halfsample._base.limits import GREATEST_NUMBER, check_size, check_terms
from halfsample._base.messages import Message
from halfsample._base.series import as_dict
from halfsample._base.types import Floats, Mask, Reference
from halfsample._data.batches.streaming import empty_batch, per_row, stream_of, sum_batches
from halfsample._data.rows.columns import select
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import Frame, categories_of
from halfsample._data.rows.groups import as_labels, group, in_category_order
from halfsample._data.rows.label_matching import comparable, labels_of
from halfsample._inference.fitting import formula_text
from halfsample._inference.fitting.formula_code import Code, Input, Reading
from halfsample._inference.fitting.formula_inputs import as_decimals, input_table, levels_that_meet
from halfsample._inference.fitting.formula_notes import (
    notes_on_booleans,
    notes_on_missing_values,
    notes_on_padded_numbers,
)
from halfsample._inference.fitting.formula_reading import find_column, read_formula
from halfsample._inference.fitting.formula_text import Term

# Missing values are dealt with before formulaic sees the rows, and a formula can reach no variables but the data's.
_FORMULAIC_OPTIONS = {"output": "pandas", "na_action": "ignore", "context": {}}


class Formula:
    """The formula is code, which formulaic runs. The names and the labels of the data are only looked up."""

    def __init__(self, text: str, frame: Frame, reference: Reference | None) -> None:
        reference = as_dict(reference, "reference")
        if not isinstance(text, str) or not isinstance(reference, Mapping | None):
            raise HalfsampleError("The formula must be text, as in 'y ~ x', and reference a dict of a level by column.")
        self.text = text
        self.left, self.right = read_formula(text, frame.columns)
        self.predictors = _variables_of(self.right)
        self.responses = _variables_of(self.left or [])
        variables = [*self.predictors, *self.responses]
        prefetch(frame, variables)
        self._dtypes = {name: select(frame, name, "The formula").dtype for name in variables}
        self.reference = self._by_column(reference or {})
        self._factors = [factor for term in (*(self.left or ()), *self.right) for factor in term]
        for factor in self._factors:
            formula_text.check_comparisons(factor, self._dtypes)
        self.categories = categories_of(frame)
        labelled = [name for name in self._dtypes if self._is_taken_as_labels(name)]
        self._left_code = Code(self.left or [], self._dtypes, labelled)
        self._code = Code(self.right, self._dtypes, labelled)
        self._categorical = [name for name in labelled if not self._is_only_computed_with(name)]
        # Whether the matrix can be worked out a batch at a time.
        self.is_row_by_row = all(formula_text.is_row_by_row(factor, self._categorical) for factor in self._factors)
        # The first frame settles these for all later ones: the levels of each categorical variable, those of them that
        # meet each test, and formulaic's record of the columns, with their centres, knots and so on.
        self.levels: dict[str, pl.Series] = {}
        self._tests: dict[Input, Mask] = {}
        self.spec: Any = None

    def _by_column(self, reference: Reference) -> dict[str, Any]:
        levels = {}
        for name, level in reference.items():
            column = find_column(name, self._dtypes) if isinstance(name, str) else None
            if column is None:
                nearest = suggestion(name, self.predictors)
                raise HalfsampleError(
                    Message("{reference}: the formula has no {name!r}. {nearest}", name=name, nearest=nearest)
                )
            if column in levels:
                raise HalfsampleError(Message("{reference} names {column!r} twice.", column=column))
            levels[column] = level
        return levels

    @property
    def column_names(self) -> list[str]:
        return [self._code.in_users_words(name) for name in self.spec.column_names]

    @property
    def column_terms(self) -> list[str]:
        """The term of each column. That of the intercept is "1"."""
        return [self._code.in_users_words(term) for term, columns in self.spec.term_indices.items() for _ in columns]

    @property
    def has_intercept(self) -> bool:
        return self.column_terms[:1] == ["1"]

    @property
    def learnt(self) -> dict[str, str]:
        """What each term such as center(x) or bs(x) has learnt from the data, as text."""
        return {self._code.in_users_words(term): repr(state) for term, state in self.spec.transform_state.items()}

    @property
    def notes(self) -> list[Note]:
        booleans = [name for name, dtype in self._dtypes.items() if dtype == pl.Boolean]
        unasked = {name: levels for name, levels in self.levels.items() if name not in self.reference}
        return [
            *notes_on_booleans(self.right, booleans, self._categorical),
            *notes_on_padded_numbers(self.right, unasked),
            *notes_on_missing_values(self._factors),
        ]

    def predictor_named(self, name: str) -> str:
        predictor = find_column(name, self.predictors) if isinstance(name, str) else None
        if predictor is None:
            raise HalfsampleError(f"{name!r} is not a predictor of the model. {suggestion(name, self.predictors)}")
        return predictor

    def factors_of(self, name: str) -> list[str]:
        """The factors in which a predictor occurs."""
        return [factor.label for term in self.right for factor in term if name in factor.columns]

    @property
    def can_be_undecided(self) -> bool:
        """Whether a condition may be neither true nor false in a row that has every variable, as a / b > 0.3 may."""
        return bool(self._left_code.undecided or self._code.undecided)

    def undecided_rows(self, frame: pl.DataFrame) -> Mask:
        """The rows in which one is. `frame` has the responses and the predictors."""
        self._find_levels(frame, list(self._dtypes))
        left, right = (per_row(self._undecided_in_batch, frame, code) for code in (self._left_code, self._code))
        return left | right

    def _undecided_in_batch(self, frame: pl.DataFrame, code: Code) -> Mask:
        from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]
        from formulaic.utils.stateful_transforms import stateful_eval  # type: ignore[import-untyped]

        none = np.zeros(frame.height, np.bool_)
        if code.undecided is None:
            return none
        data = input_table(frame, code.inputs, self.levels, self._tests)
        with self._errors_explained(code):
            return none | np.asarray(stateful_eval(code.undecided, {**TRANSFORMS, **data}, None, None, None), np.bool_)

    def response(self, frame: pl.DataFrame) -> pl.Series:
        factors = [factor for term in self.left or () for factor in term]
        if len(factors) != 1:
            raise HalfsampleError(f"The formula needs one response before the ~, as in 'y ~ x', and is {self.text!r}.")
        (factor,) = factors
        # R's factor(y) says only that the response has levels, which the kind of model says here.
        name = factor.column_of_levels
        if name is not None and not factor.has_contrasts:
            return as_labels(per_row(itemgetter(name), frame))
        self._find_levels(frame, self.responses)
        self._warn_of_absent_labels(self.responses)
        return per_row(self._computed_response, frame, factor.label)

    def _computed_response(self, frame: pl.DataFrame, name: str) -> pl.Series:
        data = input_table(frame, self._left_code.inputs, self.levels, self._tests)
        with self._errors_explained(self._left_code):
            matrix = self._left_code.for_formulaic().get_model_matrix(data, **_FORMULAIC_OPTIONS)
        if matrix.shape[1] != 1:
            raise HalfsampleError(f"The response {name} must give one column. Name a categorical one plainly.")
        return pl.Series(name, np.asarray(matrix, np.float64)[:, 0])

    def matrix(self, frame: pl.DataFrame) -> Floats:
        """Rows × columns."""
        if self.spec is None:
            self._find_levels(frame, self.predictors)
            self._warn_of_absent_labels(self.predictors)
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
        data = input_table(frame, self._code.inputs, self.levels, self._tests)
        self._check_width(frame.height)
        # The model's own rows have none of these, but new rows may.
        if self._undecided_in_batch(frame, self._code).any():
            raise HalfsampleError("A condition in the formula is undefined in some rows, as 0 / 0 > 1 is.")
        with self._errors_explained(self._code):
            if self.spec:
                matrix = self.spec.get_model_matrix(data, context={})
            else:
                matrix = self._code.for_formulaic().get_model_matrix(data, **_FORMULAIC_OPTIONS)
                self.spec = matrix.model_spec
            return matrix.to_numpy(np.float64, copy=True)

    def _check_width(self, rows: int) -> None:
        """Refuse too many indicators before they are made. A categorical factor has at least its levels less one."""
        widths: dict[str | None, float] = {name: len(levels) - 1.0 for name, levels in self.levels.items()}
        by_term = (np.prod([widths.get(factor.column_of_levels, 1) for factor in term]) for term in self.right)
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
            if Reading.PLAIN in self._readings_of(name):
                check_size(f"The indicators of {name!r}", empty_batch(frame).height, len(levels), "Is it numeric?")
            if any(str(level).startswith("__") for level in levels):
                raise HalfsampleError(f"Formulas cannot use labels that start with __: {name!r}.")
            self._check_base_levels(name, levels)
            self.levels[name] = levels
            for test in (*self._left_code.inputs, *self._code.inputs):
                if test.column == name and test.reading is Reading.TEST:
                    self._tests[test] = levels_that_meet(test, levels)

    def _check_base_levels(self, name: str, levels: pl.Series) -> None:
        for factor in self._factors:
            base = formula_text.base_level(factor)
            is_of_column = formula_text.column_name(factor.argument_of_c) == name
            if is_of_column and base is not None and base not in as_decimals(levels).to_list():
                raise HalfsampleError(
                    f"{factor.label}: {name!r} has no level {base!r} in the model's rows. "
                    f"It has: {listing(levels, len(levels))}."
                )

    def _warn_of_absent_labels(self, names: list[str]) -> None:
        # A label of an Enum is known to exist. In other text it may be misspelt.
        for name in names:
            if name not in self.levels or self._dtypes[name] not in (pl.String, pl.Categorical):
                continue
            compared = [label for factor in self._factors for label in formula_text.labels_compared(factor, name)]
            for label in dict.fromkeys(compared):
                if isinstance(label, str) and label not in self.levels[name]:
                    nearest = suggestion(label, self.levels[name].to_list())
                    warn(f"The formula compares {name!r} with {label!r}, which none of the model's rows has. {nearest}")

    def _is_taken_as_labels(self, name: str) -> bool:
        """Whether the column is text, has a reference level, or occurs only as C(column)."""
        if formula_text.content(self._dtypes[name]) != "numbers" or name in self.reference:
            return True
        factors = [factor for term in self.right for factor in term if name in factor.columns]
        # Numbers that pandas holds as categories are labels where they stand alone, and numbers in log(g) or I(g > 1).
        if name in self.categories and any(factor.column_of_levels == name for factor in factors):
            return True
        return bool(factors) and all(formula_text.column_name(factor.argument_of_c) == name for factor in factors)

    def _is_only_computed_with(self, name: str) -> bool:
        """Whether a column is used only as numbers, as text padded with zeros is in log(income)."""
        return self._readings_of(name) <= {Reading.NUMBERS, Reading.DECIMALS} and name not in self.reference

    def _readings_of(self, name: str) -> set[Reading]:
        return {one.reading for one in (*self._left_code.inputs, *self._code.inputs) if one.column == name}

    @contextmanager
    def _errors_explained(self, code: Code) -> Iterator[None]:
        from formulaic.errors import DataMismatchWarning  # type: ignore[import-untyped]

        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # formulaic only warns of a level that it does not know, and then takes it as the reference level.
                warnings.simplefilter("error", DataMismatchWarning)
                yield
        except Exception as error:
            # formulaic wraps what went wrong within a factor in words of its own.
            cause = code.in_users_words(first_line(error.__cause__ or error))
            raise HalfsampleError(f"Cannot work out the formula {self.text!r}: {cause}") from error


def _variables_of(terms: list[Term]) -> list[str]:
    """The columns of the data that one side of a formula uses."""
    return list(dict.fromkeys(name for term in terms for factor in term for name in factor.columns))


def _find_unusable(values: Floats) -> tuple[Mask, int]:
    """The columns that have a value which is NaN or too large, and the number of rows that have one."""
    if values.min(initial=0) >= -GREATEST_NUMBER and values.max(initial=0) <= GREATEST_NUMBER:
        return np.zeros(values.shape[1], np.bool_), 0
    is_unusable = ~(np.abs(values) <= GREATEST_NUMBER)
    return np.asarray(is_unusable.any(axis=0)), int(is_unusable.any(axis=1).sum())
