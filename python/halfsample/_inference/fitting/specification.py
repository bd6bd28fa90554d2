"""What the user asks of a model, before it meets any data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.types import Codes, Reference, Ties, Variable
from halfsample._data.batches.streaming import rowwise
from halfsample._data.rows.columns import floats, numbers, select
from halfsample._data.rows.frame import Frame
from halfsample._inference.fitting.cox import Cox
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.likelihoods import Likelihood


class ResponseSpecification(ABC):
    """Where a model's response comes from, and which likelihood it has."""

    # Whether the likelihood is a sum over the rows, which can be added up a batch at a time.
    can_stream = True

    @abstractmethod
    def columns(self, frame: Frame, formula: Formula) -> list[pl.Series]:
        """The columns that the response is made of. A row that lacks any of them is left out of the model."""

    def roles(self, formula: Formula) -> list[str]:
        """What errors call those columns."""
        return formula.responses

    def ordered(self, rows: Codes, columns: list[pl.Series]) -> Codes:
        """The model's rows in the order that its likelihood needs."""
        return rows

    @abstractmethod
    def likelihood(self, formula: Formula, columns: list[pl.Series], rows: Codes) -> Likelihood: ...


@dataclass(frozen=True)
class ModelSpecification:
    formula: str
    response: ResponseSpecification
    offset: Variable | None = None
    reference: Reference | None = None
    firth: bool = False


@dataclass(frozen=True)
class ResponseInFormula(ResponseSpecification):
    """The left side of the formula."""

    make_likelihood: Callable[[pl.Series, Formula], Likelihood]

    def columns(self, frame: Frame, formula: Formula) -> list[pl.Series]:
        return [frame[name] for name in formula.responses]

    def likelihood(self, formula: Formula, columns: list[pl.Series], rows: Codes) -> Likelihood:
        return self.make_likelihood(formula.response(take_rows(columns, rows)), formula)


@dataclass(frozen=True)
class SurvivalResponse(ResponseSpecification):
    """A time, and whether it is that of an event or of censoring."""

    time: Variable
    event: Variable
    ties: Ties
    can_stream = False

    def columns(self, frame: Frame, formula: Formula) -> list[pl.Series]:
        if formula.left is not None:
            raise HalfsampleError(
                Message("The formula of a Cox model has only predictors. {time=} and {event=} are its response.")
            )
        return [numbers(select(frame, self.time, "time"), "time"), numbers(select(frame, self.event, "event"), "event")]

    def roles(self, formula: Formula) -> list[str]:
        return ["time", "event"]

    def ordered(self, rows: Codes, columns: list[pl.Series]) -> Codes:
        """From the latest time to the earliest, so that each risk set is the rows up to some point."""
        times, _ = columns
        return rows[np.argsort(-floats(times.gather(rows), "time"), kind="stable")]

    def likelihood(self, formula: Formula, columns: list[pl.Series], rows: Codes) -> Likelihood:
        times, events = columns
        return Cox(times.gather(rows), events.gather(rows), self.ties)


@rowwise
def take_rows(columns: list[pl.Series], rows: Codes) -> pl.DataFrame:
    """Some rows of some columns, without a copy if they are all the rows in their order."""
    if not columns:
        # A formula with only an intercept still needs a frame of the right height.
        return pl.DataFrame({"": rows})
    is_every_row = len(rows) == len(columns[0]) and (rows[1:] > rows[:-1]).all()
    return pl.DataFrame(columns) if is_every_row else pl.DataFrame(columns)[rows]
