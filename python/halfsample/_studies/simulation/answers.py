"""What a statistic may return, as labelled numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats
from halfsample._inference.results.result import Result

COLUMNS = ("estimate", "se", "lower", "upper")


class Misuse(HalfsampleError):
    """A fault in the study itself. It ends the run, where a sample's failure is counted."""


@dataclass(frozen=True)
class Answer:
    labels: tuple[str, ...]
    # The `COLUMNS` × the labels, with NaN for a number that does not exist.
    values: Floats
    confidence: float | None = None


def answer(name: str, given: object) -> Answer:
    """`name` is that of the statistic."""
    if isinstance(given, Result):
        return _of_table(name, given._labels, given._table, given._intervals.confidence)
    if isinstance(given, pl.DataFrame) and "estimate" in given.columns:
        return _of_table(name, given[:, : given.columns.index("estimate")], given, None)
    numbers = given if isinstance(given, Mapping) else {"": given}
    if given is None or not all(isinstance(number, Real | np.bool_ | None) for number in numbers.values()):
        raise Misuse(
            f"{name!r} must give a result, a model, a number, a dict of numbers or a polars frame with a column "
            f"'estimate', and gives {type(given).__name__}."
        )
    values = np.full((len(COLUMNS), len(numbers)), np.nan)
    values[0] = list(numbers.values())
    return Answer(tuple(map(str, numbers)), values)


def _of_table(name: str, keys: pl.DataFrame, table: pl.DataFrame, confidence: float | None) -> Answer:
    leads = ["" if key in ("variable", "term", "label") else f"{key}=" for key in keys.columns]
    labels = tuple(
        ", ".join(f"{lead}{'null' if part is None else part}" for lead, part in zip(leads, row, strict=True))
        for row in (keys.rows() if leads else [()] * table.height)
    )
    if len(set(labels)) < len(labels):
        raise Misuse(f"{name!r} gives rows with the same labels. The columns before 'estimate' must tell them apart.")
    values = np.full((len(COLUMNS), table.height), np.nan)
    for place, column in enumerate(COLUMNS):
        if (numbers := table.get_column(column, default=None)) is not None:
            values[place] = numbers.to_numpy()
    return Answer(labels, values, confidence)


def with_percentiles(result: object, own: Answer) -> Answer | None:
    """The answer with the percentile limits of the same replicates, if they are a bootstrap's."""
    if not isinstance(result, Result):
        return None
    estimates, intervals = result._estimates, replace(result._intervals, kind="percentile")
    if (method := estimates.spread.method).dispersion is None:
        return None
    if estimates.limits is not None:
        raise Misuse("A Woodruff interval has no replicates for percentile=True. Give the quantile interval='t'.")
    try:
        intervals.check(method)
    except HalfsampleError as error:
        raise Misuse(str(error)) from None
    return replace(own, values=np.vstack([own.values[:2], *intervals.limits(estimates)]))
