"""A model's rows, response and predictors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, counted, listing, warn
from halfsample._base.limits import check_size, check_terms
from halfsample._base.types import Codes, Floats, Indices, Mask, Variable
from halfsample._data.rows.columns import floats, select
from halfsample._data.rows.distribution import extent
from halfsample._data.rows.frame import row_numbers
from halfsample._data.rows.groups import as_labels
from halfsample._data.rows.streaming import empty_batch, per_row, rowwise, sum_batches
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.likelihoods import Likelihood, Multinomial
from halfsample._inference.fitting.scaling import glance_at, products, transformed, well_scaled
from halfsample._inference.sample.sample import Sample


@dataclass(frozen=True)
class Setup:
    formula: Formula
    likelihood: Likelihood
    # Which rows of the data are used, their numbers within a batch, and their predictors as they were given.
    used: Mask
    rows: Codes
    frame: pl.DataFrame
    offset_variable: Variable | None
    offset: Floats
    # The columns of the formula that are not aliased, and the predictors z that `transform` makes of them.
    kept: Indices
    transform: Floats
    z: Floats
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        names = self.formula.names
        return [names[column] for column in self.kept]

    @property
    def intercept(self) -> bool:
        return self.formula.terms[0] == "1"

    def reported(self) -> tuple[Floats, pl.DataFrame, Indices]:
        return self.likelihood.reported(self.transform, self.names)

    def predictors(self, frame: pl.DataFrame) -> Floats:
        if not (self.formula.by_row or self._row_by_row):
            raise HalfsampleError(
                "A term of the formula depends on the other rows, as x.mean() does, so it would mean something else "
                "for other values. Use center() or scale(), or compute the column first."
            )
        return self._transformed(frame)

    def _transformed(self, frame: pl.DataFrame) -> Floats:
        return transformed(self.formula.matrix(frame), self.kept, self.transform)

    @cached_property
    def _row_by_row(self) -> bool:
        try:
            return all(np.allclose(self._transformed(self.frame[[at]]), self.z[at], atol=1e-5) for at in (0, -1))
        except HalfsampleError:
            return False

    def constant(self) -> Floats:
        """The parameters that bring z nearest to 1 in every row."""
        if self.intercept:
            return np.eye(len(self.kept))[0] / self.transform[0, 0]
        return np.linalg.solve(sum_batches(products, self.z), extent(self.z).total)

    def without_predictors(self) -> Self:
        count = int(self.intercept)
        z = per_row(np.take, self.z, self.kept[:count], 1)
        return replace(self, kept=self.kept[:count], transform=self.transform[:count, :count], z=z)


def offsets(column: pl.Series) -> Floats:
    values = floats(column, "offset")
    if infinite := int(np.isinf(values).sum()):
        raise HalfsampleError(f"The offset is infinite in {counted(infinite, 'row')}. Leave them out with where=.")
    return values


@rowwise
def gathered(columns: list[pl.Series], rows: Codes) -> pl.DataFrame:
    if not columns:
        return pl.DataFrame({"": rows})
    every = len(rows) == len(columns[0]) and (rows[1:] > rows[:-1]).all()
    return pl.DataFrame(columns) if every else pl.DataFrame(columns)[rows]


@rowwise
def _complete(used: Mask, columns: list[pl.Series]) -> Mask:
    for column in filter(pl.Series.has_nulls, map(as_labels, columns)):
        used = used & column.is_not_null().to_numpy()
    return used


def set_up(
    sample: Sample,
    formula: Formula,
    likelihood: Callable[[Codes], Likelihood],
    offset: Variable | None,
    where: Variable | None,
    survival: Sequence[pl.Series] = (),
) -> Setup:
    """It takes the rows with a weight and every variable. With `survival`, a time and an event, the latest first."""
    given = None if offset is None else select(sample.frame, offset, "offset")
    columns = [*(sample.frame[name] for name in (*formula.responses, *formula.predictors)), *survival]
    live = sample.rows_with_weight() if (kept := sample.rows_where(where)) is None else sample.rows_with_weight() & kept
    used = _complete(live, columns if given is None else [*columns, given])
    if not (count := int(used.sum())):
        raise HalfsampleError("No row has a weight and all the variables of the model.")
    rows = per_row(np.flatnonzero, used).astype(np.uint32)
    if survival:
        rows = rows[np.argsort(-floats(survival[0].gather(rows), "time"), kind="stable")]
    frame = gathered([sample.frame[name] for name in formula.predictors], rows)
    own, x = likelihood(rows), formula.matrix(frame)
    intercept, (height, width) = formula.terms[:1] == ["1"], empty_batch(x).shape
    if own.absorbs_intercept and not intercept:
        raise HalfsampleError("This model absorbs the intercept, so the formula must not remove it.")
    check_terms(width * (own.count if isinstance(own, Multinomial) else 1))
    check_size("The predictors", height, 2 * width, "Use fewer terms.")
    glance = glance_at(x, rows, row_numbers(sample.frame), count)
    if not (glance.any() or sum_batches(np.any, x)):
        raise HalfsampleError("The formula has no terms, or they are all 0.")
    independent, transform, z = well_scaled(x, count, glance, intercept)
    notes = []
    if aliased := [formula.names[column] for column in np.setdiff1d(np.arange(width), independent)]:
        notes.append(f"These terms follow from earlier ones and are dropped: {listing(aliased, len(aliased))}.")
        warn(notes[0])
    values = (
        per_row(np.zeros_like, rows, np.float64) if given is None else offsets(per_row(pl.Series.gather, given, rows))
    )
    # A partial likelihood does not depend on the offset's level, which could only cost accuracy.
    values = values - values.mean() if survival else values
    return Setup(formula, own, used, rows, frame, offset, values, independent, transform, z, tuple(notes))
