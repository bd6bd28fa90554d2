"""New columns of a sample. One that is computed from an imputed variable is computed in each imputation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.types import Variable, Variables
from halfsample._data.batches.streaming import stream_of
from halfsample._data.expressions.describe import has_alias
from halfsample._data.expressions.tree import has_selector
from halfsample._data.read.names import spelled_as
from halfsample._data.rows.columns import as_list, select, select_all
from halfsample._data.rows.frame import with_added_categories, with_column, without_column
from halfsample._data.rows.naming import name_of
from halfsample._data.rows.series import categories_of_variable
from halfsample._inference.imputation.completed import over_imputations
from halfsample._inference.sample.sample import Sample

_ROLE = "with_columns"


def with_columns(sample: Sample, unnamed: Sequence[Variables], named: Mapping[str, Variable | float]) -> Sample:
    """Do the work of `Design.with_columns`. The columns are added one at a time, so each may use those before it."""
    added = set[str]()
    for given_name, variable in _definitions(unnamed, named):
        for name, by_imputation in _computed(sample, given_name, variable).items():
            if name in added:
                raise HalfsampleError(Message("{with_columns()} makes {name!r} twice.", name=name))
            _check_can_replace(sample, name)
            levels = categories_of_variable(sample.frame, variable)
            sample = _with_values(sample, name, by_imputation)
            sample = replace(sample, frame=with_added_categories(sample.frame, name, levels))
            added.add(name)
    return sample


def _definitions(
    unnamed: Sequence[Variables], named: Mapping[str, Variable | float]
) -> Iterator[tuple[str | None, Variable]]:
    """Each variable after its name. That is None for a selector, which names its own columns."""
    for variables in unnamed:
        for variable in as_list(variables) or [variables]:  # type: ignore[list-item]
            yield _own_name(variable), variable
    for name, value in named.items():
        yield name, _constant(name, value) if isinstance(value, int | float | np.number) else value


def _constant(name: str, number: float | np.number) -> pl.Expr:
    try:
        return pl.lit(number)
    except (pl.exceptions.PolarsError, TypeError):
        raise HalfsampleError(f"The new column {name!r} cannot hold the number {number!r:.60}.") from None


def _own_name(variable: object) -> str | None:
    """As in polars, an expression without an alias takes the name of its first column."""
    if isinstance(variable, pl.Expr) and has_selector(variable):
        return None
    if isinstance(variable, pl.Expr):
        name = variable.meta.output_name(raise_if_undetermined=False)
        if has_alias(variable) or name in variable.meta.root_names():
            return name
    elif isinstance(name := getattr(variable, "name", None), str) and name:
        return name
    raise HalfsampleError(
        Message(
            "{with_columns()} needs a name for {variable}. Give it as name=..., or end an expression with .alias().",
            variable=name_of(variable) if isinstance(variable, pl.Expr | pl.Series) else f"{variable!r:.60}",
        )
    )


def _computed(sample: Sample, name: str | None, variable: Variable) -> dict[str, list[pl.Series]]:
    """The columns that a variable gives, by name. Each has its values in every imputation, or once if all agree."""

    def columns_in(completed: Sample) -> list[pl.Series]:
        if name is None:
            return select_all(completed.frame, variable, _ROLE)
        return [select(completed.frame, variable, f"The new column {name!r}").alias(name)]

    if sample.imputed is None:
        return {column.name: [column] for column in columns_in(sample)}
    # The new column covers all the rows, so it is not imputed just because the subset is.
    whole_sample = replace(sample, imputed=replace(sample.imputed, subsets=()))
    parts = over_imputations(whole_sample, columns_in).parts
    return {versions[0].name: _once_if_alike(list(versions)) for versions in zip(*parts, strict=True)}


def _once_if_alike(versions: list[pl.Series]) -> list[pl.Series]:
    """A selector is handed the imputed variables, whether or not it picks them. Streamed rows are not read to see."""
    first, *others = versions
    are_alike = stream_of(first) is None and all(first.equals(other) for other in others)
    return [first] if are_alike else versions


def _check_can_replace(sample: Sample, name: str) -> None:
    # A name in another letter case would stop standing for the column that it stands for now.
    name = spelled_as(name, sample.frame.columns)
    if name in sample.rests_on:
        raise HalfsampleError(
            Message(
                "{with_columns()} cannot replace {name!r}, which the design uses for {purpose}. "
                "Give the new column another name, or change the data before declaring the design.",
                name=name,
                purpose=sample.rests_on[name],
            )
        )


def _with_values(sample: Sample, name: str, by_imputation: list[pl.Series]) -> Sample:
    """The sample with a column in its frame, or else among its imputed variables. No name is ever in both."""
    if sample.imputed is None:
        return replace(sample, frame=with_column(sample.frame, by_imputation[0]))
    variables = dict(sample.imputed.variables)
    if len(by_imputation) == 1:
        frame = with_column(sample.frame, by_imputation[0])
        variables.pop(name, None)
    else:
        frame = without_column(sample.frame, name)
        variables[name] = by_imputation
    return replace(sample, frame=frame, imputed=replace(sample.imputed, variables=variables))
