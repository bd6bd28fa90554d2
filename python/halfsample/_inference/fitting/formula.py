"""From a formula and a frame to a matrix of predictors."""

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
from halfsample._base.types import Floats, Reference
from halfsample._data.rows.columns import numbers, select
from halfsample._data.rows.frame import Frame, prefetch
from halfsample._data.rows.groups import as_labels, group
from halfsample._data.rows.label_matching import comparable, labels_of
from halfsample._data.rows.streaming import empty_batch, per_row, rowwise, stream_of, sum_batches
from halfsample._inference.fitting.formula_text import (
    by_row,
    check_comparisons,
    labels_compared,
    marked,
    names_in,
    plain,
)


class Formula:
    """The formula is code, which formulaic runs. The names and the labels of the data are only looked up."""

    def __init__(self, text: str, frame: Frame, reference: Reference | None) -> None:
        import formulaic  # type: ignore[import-untyped]

        if not isinstance(text, str) or not isinstance(reference, Mapping | None):
            raise HalfsampleError("The formula must be text, as in 'y ~ x', and reference a dict of a level by column.")
        if re.search(r"~\s*\.\s*($|[-+*:])", text):
            raise HalfsampleError("Name each predictor. A dot for all other columns would take in the design's too.")
        with _explained(text):
            parsed: Any = formulaic.Formula(re.sub(r"`([^`]*)`", lambda quoted: f"`{marked(quoted[1])}`", text))
        self.text, self.reference = text, dict(reference or {})
        self.left: Any = getattr(parsed, "lhs", None)
        self.right: Any = getattr(parsed, "rhs", parsed)
        if not all(isinstance(side, formulaic.SimpleFormula) for side in (self.left or self.right, self.right)):
            raise HalfsampleError(f"The formula {text!r} has more than one part.")
        self.predictors, self.responses = (_columns_used(side, frame) for side in (self.right, self.left or ()))
        if unused := [name for name in self.reference if name not in (*self.predictors, *self.responses)]:
            raise HalfsampleError(
                f"reference: the formula has no {unused[0]!r}. {suggestion(unused[0], self.predictors)}"
            )
        kinds = {name: frame[name].dtype for name in (*self.predictors, *self.responses)}
        self._factors = [factor for term in (*(self.left or ()), *self.right) for factor in term.factors]
        for factor in self._factors:
            check_comparisons(factor, kinds)
        self._labelled = [name for name, kind in kinds.items() if self._takes_labels(name, kind)]
        # Whether it can be worked out a batch at a time.
        self.by_row = all(by_row(factor, self._labelled) for factor in self._factors)
        self.levels: dict[str, pl.Series] = {}
        self.spec: Any = None

    def response(self, frame: pl.DataFrame) -> pl.Series:
        factors = [factor for term in self.left or () for factor in term.factors]
        if len(factors) != 1:
            raise HalfsampleError(f"The formula needs one response before the ~, as in 'y ~ x', and is {self.text!r}.")
        if (name := plain(factors[0].expr)) in self.responses:
            return as_labels(per_row(itemgetter(name), frame))
        self._find_levels(frame, self.responses)
        return per_row(self._response, frame, name)

    def _response(self, frame: pl.DataFrame, name: str) -> pl.Series:
        with _explained(self.text):
            matrix = self.left.get_model_matrix(self._pandas(frame, self.responses), **_OPTIONS)
        if matrix.shape[1] != 1:
            raise HalfsampleError(f"The response {name} must give one column. Name a categorical one plainly.")
        return pl.Series(name, np.asarray(matrix, np.float64)[:, 0])

    def matrix(self, frame: pl.DataFrame) -> Floats:
        """Rows × columns. The first frame settles the categories, the knots and so on for all later ones."""
        if self.spec is None:
            self._find_levels(frame, self.predictors)
        width = 0 if stream_of(frame) is None else self._matrix(empty_batch(frame)).shape[1]
        values = per_row(self._matrix, frame, width=2 * width)
        columns, rows = sum_batches(_undefined, values)
        if rows:
            name = self.names[int(np.argmax(columns))]
            raise HalfsampleError(
                f"The term {name} is too large, infinite or undefined in {counted(rows, 'row')}. Leave them out."
            )
        return values

    def _matrix(self, frame: pl.DataFrame) -> Floats:
        data = self._pandas(frame, self.predictors)
        self._check_width(frame.height)
        with _explained(self.text):
            matrix = (
                self.spec.get_model_matrix(data, context={})
                if self.spec
                else self.right.get_model_matrix(data, **_OPTIONS)
            )
        self.spec = self.spec or matrix.model_spec
        return matrix.to_numpy(np.float64, copy=True)

    @property
    def names(self) -> list[str]:
        return [plain(name) for name in self.spec.column_names]

    @property
    def terms(self) -> list[str]:
        """The term of each column."""
        return [plain(term) for term, columns in self.spec.term_indices.items() for _ in columns]

    def is_categorical(self, name: str) -> bool:
        if not isinstance(name, str) or name not in self.predictors:
            raise HalfsampleError(f"{name!r} is not a predictor of the model. {suggestion(name, self.predictors)}")
        return name in self.levels

    def uses(self, name: str) -> list[str]:
        """The factors in which a predictor occurs."""
        return [plain(factor.expr) for term in self.right for factor in term.factors if name in names_in(factor)]

    def _check_width(self, rows: int) -> None:
        """Refuse too many indicators before they are made. A categorical factor has at least its levels less one."""
        widths = {
            use: len(levels) - 1.0
            for name, levels in self.levels.items()
            for use in (name, f"C({name})", f"C(`{name}`)")
        }
        least = int(sum(np.prod([widths.get(factor.expr, 1) for factor in term.factors]) for term in self.right))
        check_terms(least)
        check_size("The predictors", rows, least, "Use fewer terms.", copies=4)

    def ordered_levels(self, column: pl.Series) -> pl.Series:
        """The labels that occur, with the reference first."""
        groups = group([column], 0)
        (levels,), first = groups.labels(), 0
        if column.name in self.reference:
            labels, wanted = labels_of(groups), comparable([self.reference[column.name]], [column])
            if wanted not in labels:
                raise HalfsampleError(
                    f"reference: {column.name!r} has no level {self.reference[column.name]!r} in the model's rows. "
                    f"It has: {listing(levels, len(levels))}."
                )
            first = labels.index(wanted)
        return pl.concat([levels[first : first + 1], levels[:first], levels[first + 1 :]])

    def _find_levels(self, frame: pl.DataFrame, names: list[str]) -> None:
        for name in filter(self._labelled.__contains__, names):
            self.levels[name] = levels = self.ordered_levels(per_row(itemgetter(name), frame))
            check_size(f"The indicators of {name!r}", empty_batch(frame).height, len(levels), "Is it numeric?")
            if any(str(level).startswith("__") for level in levels):
                raise HalfsampleError(f"Formulas cannot use labels that start with __: {name!r}.")
            # An Enum has shown that its label exists. In other text it may be misspelt.
            compared = [label for factor in self._factors for label in labels_compared(factor, name)]
            for label in dict.fromkeys(map(str, compared)) if levels.dtype in (pl.String, pl.Categorical) else ():
                if label not in levels:
                    known = suggestion(label, levels.to_list())
                    warn(f"The formula compares {name!r} with {label!r}, which none of the model's rows has. {known}")

    def _pandas(self, frame: pl.DataFrame, names: list[str]) -> Any:
        import pandas

        data: dict[str, Any] = {}
        for column in (select(frame, name, "The formula") for name in names):
            if as_labels(column).has_nulls():
                raise HalfsampleError(f"The predictor {column.name!r} is missing in some rows.")
            if (known := self.levels.get(column.name)) is None:
                data[column.name] = numbers(column, "A predictor").cast(pl.Float64).to_numpy()
            else:
                data[column.name] = pandas.Categorical.from_codes(
                    level_codes(column, known), pandas.Index(known.to_list())
                )
        data |= {marked(name): data[name] for name in names}
        return pandas.DataFrame(data, index=pandas.RangeIndex(frame.height), copy=False)

    def _takes_labels(self, name: str, kind: pl.DataType) -> bool:
        """Whether the column is text, has a reference level, or occurs only as C(column)."""
        if not (kind.is_numeric() or kind == pl.Boolean) or name in self.reference:
            return True
        uses = self.uses(name)
        return bool(uses) and all(re.match(rf"C\(`?{re.escape(name)}`?[,)]", use) for use in uses)


_OPTIONS = {"output": "pandas", "na_action": "ignore", "context": {}}


def _undefined(values: Floats) -> tuple[Any, int]:
    """The columns that have a value which is NaN or too large, and the number of such rows."""
    if values.min(initial=0) >= -GREATEST_NUMBER and values.max(initial=0) <= GREATEST_NUMBER:
        return np.zeros(values.shape[1], bool), 0
    odd = ~((values >= -GREATEST_NUMBER) & (values <= GREATEST_NUMBER))
    return odd.any(axis=0), int(odd.any(axis=1).sum())


@rowwise
def level_codes(column: pl.Series, levels: pl.Series) -> Any:
    """Each row's place among `levels`."""
    groups = group([column], len(column))
    places = {comparable([level], [levels]): place for place, level in enumerate(levels)}
    labels = groups.labels()[0]
    found = [places.get(comparable([label], [levels]), -1) for label in labels]
    if -1 in found:
        raise HalfsampleError(f"The model was fitted without the level {labels[found.index(-1)]!r} of {column.name!r}.")
    return np.array(found, np.int32)[groups.codes]


def _columns_used(side: Any, frame: Frame) -> list[str]:
    with _explained(str(side)):
        names = [name for term in side for factor in term.factors for name in names_in(factor)]
    if numerals := {"0", "1"} & set(names):
        raise HalfsampleError(f"A formula cannot tell a column named {numerals.pop()} from the intercept. Rename it.")
    prefetch(frame, names)
    return [select(frame, name, "The formula").name for name in dict.fromkeys(names)]


@contextmanager
def _explained(text: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic only warns of a level that it does not know, and then takes it as the reference.
            warnings.filterwarnings("error", "Data has categories outside")
            yield
    except Exception as error:
        raise HalfsampleError(f"Cannot work out the formula {text!r}: {first_line(error)}") from error
