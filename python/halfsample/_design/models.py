"""The methods of a design that fit regression models. They import their code on first use, to start sooner."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import GlmFamily, Interval, Link, Reference, Ties, Variable
from halfsample._data.rows.columns import numbers, select
from halfsample._data.rows.frame import prefetch
from halfsample._data.rows.streaming import load_all
from halfsample._design.base import Base
from halfsample._design.pooling import pooled
from halfsample._inference.results.intervals import Intervals

if TYPE_CHECKING:
    from halfsample._analysis.models.model import Model
    from halfsample._inference.fitting.formula import Formula
    from halfsample._inference.fitting.likelihoods import Likelihood


class ModelMethods(Base):
    __slots__ = ()

    @pooled()
    def glm(
        self,
        formula: str,
        *,
        family: GlmFamily = "gaussian",
        link: Link | None = None,
        offset: Variable | None = None,
        reference: Reference | None = None,
        where: Variable | None = None,
        firth: bool = False,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: bool = False,
    ) -> "Model":
        """A generalised linear model, fitted to the rows that have all its variables.

        Args:
            formula: Such as `"y ~ x + C(region)"`. It is run as code, so never take it from someone you do not trust.
            link: Binomial has `"logit"` and `"probit"`, and gamma `"inverse"` and `"log"`. Default: the first.
            offset: A part of the linear predictor whose coefficient is 1.
            reference: The reference level of some columns, which are then categorical. Default: the first in order.
            firth: Whether to add Firth's penalty, which keeps the coefficients finite under separation.
            deff: Whether to add each coefficient's design effect.
        """
        from halfsample._inference.fitting.likelihoods import Generalized

        options = (offset, reference, where, firth, Intervals(interval, confidence), deff)
        return self._fit(formula, lambda response, parsed: Generalized(response, parsed, family, link), *options)

    @pooled()
    def multinomial(
        self,
        formula: str,
        *,
        reference: Reference | None = None,
        where: Variable | None = None,
        firth: bool = False,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: bool = False,
    ) -> "Model":
        """The log odds of each level of the response against its reference level. The options are those of `glm`."""
        from halfsample._inference.fitting.likelihoods import Multinomial

        return self._fit(formula, Multinomial, None, reference, where, firth, Intervals(interval, confidence), deff)

    @pooled()
    def ordinal(
        self,
        formula: str,
        *,
        offset: Variable | None = None,
        reference: Reference | None = None,
        where: Variable | None = None,
        firth: bool = False,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: bool = False,
    ) -> "Model":
        """Proportional odds: logit P(y ≤ k) = ζₖ − x′β, for a response of numbers or a `pl.Enum`."""
        from halfsample._inference.fitting.likelihoods import Ordinal

        return self._fit(formula, Ordinal, offset, reference, where, firth, Intervals(interval, confidence), deff)

    @pooled()
    def cox(
        self,
        formula: str,
        *,
        time: Variable,
        event: Variable,
        ties: Ties = "efron",
        offset: Variable | None = None,
        reference: Reference | None = None,
        where: Variable | None = None,
        firth: bool = False,
        confidence: float = 0.95,
        interval: Interval = "t",
        deff: bool = False,
    ) -> "Model":
        """Proportional hazards. The formula has only predictors, and the other options are those of `glm`.

        Args:
            time: The time of the event, or of censoring.
            event: 1 or true for an event, and 0 or false for censoring.
        """
        from halfsample._analysis.models.data import set_up
        from halfsample._analysis.models.model import Model
        from halfsample._inference.fitting.cox import Cox
        from halfsample._inference.fitting.formula import Formula

        sample = load_all(self._sample)
        parsed = Formula(formula, sample.frame, reference)
        if parsed.left is not None:
            raise HalfsampleError("The formula of a Cox model has only predictors. time= and event= are its response.")
        times, events = (
            numbers(select(sample.frame, one, role), role) for one, role in ((time, "time"), (event, "event"))
        )
        setup = set_up(
            sample,
            parsed,
            lambda rows: Cox(times.gather(rows), events.gather(rows), ties),
            offset,
            where,
            [times, events],
        )
        return Model(sample, self._method, setup, firth, Intervals(interval, confidence), deff)

    def _fit(
        self,
        formula: str,
        likelihood: Callable[[pl.Series, "Formula"], "Likelihood"],
        offset: Variable | None,
        reference: Reference | None,
        where: Variable | None,
        firth: bool,
        intervals: Intervals,
        deff: bool,
    ) -> "Model":
        from halfsample._analysis.models.data import gathered, set_up
        from halfsample._analysis.models.model import Model
        from halfsample._inference.fitting.formula import Formula

        parsed = Formula(formula, self._sample.frame, reference)
        sample = self._sample if parsed.by_row else load_all(self._sample)
        prefetch(sample.frame, [*parsed.responses, *parsed.predictors])
        responses = [sample.frame[name] for name in parsed.responses]
        setup = set_up(
            sample, parsed, lambda rows: likelihood(parsed.response(gathered(responses, rows)), parsed), offset, where
        )
        return Model(sample, self._method, setup, firth, intervals, deff)
