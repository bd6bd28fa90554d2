"""A model's rows, response and predictors, ready to be fitted under any weights.

The fit does not use the formula's own columns x, but well-scaled predictors z = x T that span the same space. Its
unknowns are called parameters. The coefficients that the user sees are a linear function of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, Note, counted, listing
from halfsample._base.limits import check_size, check_terms
from halfsample._base.messages import Argument, Message
from halfsample._base.types import Codes, Floats, Indices, Mask, Variable
from halfsample._data.batches.streaming import empty_batch, per_row, rowwise, sum_batches
from halfsample._data.rows.columns import floats, select
from halfsample._data.rows.distribution import extent
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import Frame, row_numbers
from halfsample._data.rows.groups import as_labels
from halfsample._data.rows.series import names_read
from halfsample._data.rows.variables import resolve
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.likelihoods import CoefficientMap, Likelihood
from halfsample._inference.fitting.scaling import cross_products, subsample_of_rows, transformed, well_scaled
from halfsample._inference.fitting.specification import ModelSpecification, take_rows

# A row's predictors, worked out from that row alone, are taken to be those of the fit if they are this near.
_SAME_PREDICTORS = 1e-5


@dataclass(frozen=True)
class ModelData:
    formula: Formula
    likelihood: Likelihood
    # Whether each row of the data is used, and the numbers of the used rows within their batch, in the model's order.
    used: Mask
    rows: Codes
    # The rest have only the used rows. These are the variables of the predictors, as the data has them.
    variables: pl.DataFrame
    offset_variable: Variable | None
    # The columns that the offset is made of.
    offset_names: frozenset[str]
    offset: Floats
    # The columns of the formula that are not aliased, the matrix T, and the predictors z that T makes of those columns.
    kept: Indices
    transform: Floats
    z: Floats
    notes: tuple[Note, ...]

    @property
    def column_names(self) -> list[str]:
        names = self.formula.column_names
        return [names[column] for column in self.kept]

    @cached_property
    def coefficient_map(self) -> CoefficientMap:
        return self.likelihood.coefficient_map(self.transform, self.column_names)

    def coefficient_terms(self) -> np.ndarray:
        """The term of the formula that each coefficient belongs to. An intercept's is "1"."""
        return np.array(self.formula.column_terms, object)[self.kept][self.coefficient_map.columns]

    def predictors_of(self, variables: pl.DataFrame) -> Floats:
        """The predictors z of other rows, or of the same rows with other values."""
        if not (self.formula.is_row_by_row or self._acts_row_by_row):
            raise HalfsampleError(
                "A term of the formula depends on the other rows, as x.mean() does, so it would mean something else "
                "for other values. Use center() or scale(), or compute the column first."
            )
        return self._predictors(variables)

    def _predictors(self, variables: pl.DataFrame) -> Floats:
        return transformed(self.formula.matrix(variables), self.kept, self.transform)

    @cached_property
    def _acts_row_by_row(self) -> bool:
        """Whether the first and the last row, each alone, give their own predictors. Terms such as center(x) do."""
        try:
            return all(
                np.allclose(self._predictors(self.variables[[row]]), self.z[row], atol=_SAME_PREDICTORS)
                for row in (0, -1)
            )
        except HalfsampleError:
            return False

    def parameters_of_constant(self) -> Floats:
        """The parameters that bring the linear predictor nearest to 1 in every row."""
        if self.formula.has_intercept:
            return np.eye(len(self.kept))[0] / self.transform[0, 0]
        return np.linalg.solve(sum_batches(cross_products, self.z), extent(self.z).total)

    def without_predictors(self) -> Self:
        """The data of the null model, which has only the intercept, if there is one."""
        count = int(self.formula.has_intercept)
        z = per_row(np.take, self.z, self.kept[:count], 1)
        return replace(self, kept=self.kept[:count], transform=self.transform[:count, :count], z=z)


def model_data(specification: ModelSpecification, formula: Formula, frame: Frame, eligible: Mask) -> ModelData:
    """The data of the `eligible` rows that have every variable. It keeps no other column of `frame`."""
    prefetch(frame, [*formula.responses, *formula.predictors])
    response = specification.response
    response_columns = response.columns(frame, formula)
    predictor_columns = [frame[name] for name in formula.predictors]
    offset_columns = [] if specification.offset is None else [select(frame, specification.offset, "offset")]
    columns = [*response_columns, *predictor_columns, *offset_columns]
    used = _complete_rows(eligible, columns)
    if formula.can_be_undecided and used.sum():
        used = _decided_rows(used, formula, frame)
    row_count = int(used.sum())
    if not row_count:
        roles = [*response.roles(formula), *formula.predictors, *["offset"] * len(offset_columns)]
        raise _no_rows(eligible, columns, roles)
    rows = response.ordered(per_row(np.flatnonzero, used).astype(np.uint32), response_columns)
    variables = take_rows(predictor_columns, rows)
    likelihood = response.likelihood(formula, response_columns, rows)

    x = formula.matrix(variables)
    _check_matrix(x, formula, likelihood)
    subsample = subsample_of_rows(x, rows, row_numbers(frame), row_count)
    if not (subsample.any() or sum_batches(np.any, x)):
        raise HalfsampleError("The formula has no terms, or they are all 0.")
    kept, transform, z = well_scaled(x, row_count, subsample, formula.has_intercept)

    if offset_columns:
        offset = likelihood.prepared_offset(checked_offset(per_row(pl.Series.gather, offset_columns[0], rows)))
    else:
        offset = per_row(np.zeros_like, rows, np.float64)
    notes = (*formula.notes, *_notes_on_aliasing(formula, kept))
    offset_names = frozenset(names_read(resolve(frame, specification.offset, "offset")))
    return ModelData(
        formula,
        likelihood,
        used,
        rows,
        variables,
        specification.offset,
        offset_names,
        offset,
        kept,
        transform,
        z,
        notes,
    )


@rowwise
def _complete_rows(eligible: Mask, columns: list[pl.Series]) -> Mask:
    complete = eligible
    for column in map(as_labels, columns):
        if column.has_nulls():
            complete = complete & column.is_not_null().to_numpy()
    return complete


def _decided_rows(complete: Mask, formula: Formula, frame: Frame) -> Mask:
    """Those of the complete rows in which every condition of the formula is true or false."""
    rows = per_row(np.flatnonzero, complete).astype(np.uint32)
    names = dict.fromkeys([*formula.responses, *formula.predictors])
    undecided = formula.undecided_rows(take_rows([frame[name] for name in names], rows))
    return per_row(_without, complete, rows, undecided)


def _without(used: Mask, rows: Codes, is_dropped: Mask) -> Mask:
    kept = used.copy()
    kept[rows[is_dropped]] = False
    return kept


def _no_rows(eligible: Mask, columns: list[pl.Series], roles: list[str]) -> HalfsampleError:
    """The error names the first column that no eligible row has. A role is the column's name, or its argument's."""
    problem = "No row has a weight and all the variables of the model."
    for column, role in zip(columns, roles, strict=True):
        if eligible.sum() and not _complete_rows(eligible, [column]).sum():
            name = (
                repr(role) if role == column.name else Message("{role} {name!r}", role=Argument(role), name=column.name)
            )
            return HalfsampleError(Message("{problem} {name} is missing in every row.", problem=problem, name=name))
    return HalfsampleError(problem)


def _check_matrix(x: Floats, formula: Formula, likelihood: Likelihood) -> None:
    if likelihood.absorbs_intercept and not formula.has_intercept:
        raise HalfsampleError("This model absorbs the intercept, so the formula must not remove it.")
    rows_in_memory, width = empty_batch(x).shape
    check_terms(width * likelihood.coefficients_per_column)
    check_size("The predictors", rows_in_memory, 2 * width, "Use fewer terms.")


def _notes_on_aliasing(formula: Formula, kept: Indices) -> tuple[Note, ...]:
    names = formula.column_names
    aliased = [names[column] for column in np.setdiff1d(np.arange(len(names)), kept)]
    text = f"These terms follow from earlier ones and are dropped: {listing(aliased, len(aliased))}."
    return (Note(text, "aliased terms"),) if aliased else ()


def checked_offset(column: pl.Series) -> Floats:
    values = floats(column, "offset")
    infinite = int(np.isinf(values).sum())
    if infinite:
        raise HalfsampleError(
            Message("The offset is infinite in {rows}. Leave them out with {where=}.", rows=counted(infinite, "row"))
        )
    return values
