"""The methods of a design that fit regression models. They import their code on first use, to start sooner."""

from functools import partial
from typing import TYPE_CHECKING

from halfsample._base.types import GlmFamily, Interval, Link, Reference, Ties, Variable
from halfsample._design.base import Base, estimating
from halfsample._inference.results.intervals import Intervals

if TYPE_CHECKING:
    from halfsample._analysis.models.model import Model
    from halfsample._inference.fitting.specification import ModelSpecification


class ModelMethods(Base):
    __slots__ = ()

    @estimating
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
        from halfsample._inference.fitting.generalized import Generalized
        from halfsample._inference.fitting.specification import ModelSpecification, ResponseInFormula

        response = ResponseInFormula(partial(Generalized, family=family, link=link))
        specification = ModelSpecification(formula, response, offset, reference, firth)
        return self._model(specification, where, Intervals(interval, confidence), deff)

    @estimating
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
        from halfsample._inference.fitting.categorical import Multinomial
        from halfsample._inference.fitting.specification import ModelSpecification, ResponseInFormula

        specification = ModelSpecification(formula, ResponseInFormula(Multinomial), None, reference, firth)
        return self._model(specification, where, Intervals(interval, confidence), deff)

    @estimating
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
        from halfsample._inference.fitting.categorical import Ordinal
        from halfsample._inference.fitting.specification import ModelSpecification, ResponseInFormula

        specification = ModelSpecification(formula, ResponseInFormula(Ordinal), offset, reference, firth)
        return self._model(specification, where, Intervals(interval, confidence), deff)

    @estimating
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
        from halfsample._inference.fitting.specification import ModelSpecification, SurvivalResponse

        specification = ModelSpecification(formula, SurvivalResponse(time, event, ties), offset, reference, firth)
        return self._model(specification, where, Intervals(interval, confidence), deff)

    def _model(
        self, specification: "ModelSpecification", where: Variable | None, intervals: Intervals, deff: bool
    ) -> "Model":
        from halfsample._analysis.models.estimation import fit_under_design
        from halfsample._analysis.models.model import Model

        intervals.check(self._method)
        return Model(self._in_each_imputation(where, fit_under_design, specification), intervals, deff)
