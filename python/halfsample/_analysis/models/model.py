"""A fitted model as the user sees it: its coefficients, and what follows from them."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from halfsample._analysis.models import goodness_of_fit
from halfsample._analysis.models.comparability import check_comparable
from halfsample._analysis.models.comparison import comparison
from halfsample._analysis.models.estimation import DesignFit
from halfsample._analysis.models.margins import marginal_effects, predictive_margins
from halfsample._analysis.models.prediction import Scale, predictions
from halfsample._analysis.models.scenarios import values_for_margins
from halfsample._analysis.models.wald import wald_tests
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, suggestion
from halfsample._base.types import Variable
from halfsample._data.read import Data, to_frame
from halfsample._inference.fitting.formula_reading import term_in_our_spelling
from halfsample._inference.imputation.pooling import PerImputation, pool
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.result import PlotKind, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(Result):
    """The coefficients of a regression, each with a t test that it is 0. All rest on the same df of the design."""

    def __init__(self, fits: PerImputation[DesignFit], intervals: Intervals, deff: bool) -> None:
        self._fits = fits
        # The formula, the likelihood and the terms are the same in every imputation.
        self._data = fits.parts[0].fit.data
        self._terms = self._data.coefficient_terms()
        notes = check_comparable([design_fit.fit.data for design_fit in fits.parts])
        for design_fit in fits.parts:
            notes += [*design_fit.fit.data.notes, *design_fit.notes]
        super().__init__(pool(fits.map(partial(DesignFit.coefficients, deff=deff))), intervals, null=0, notes=notes)

    @property
    def n(self) -> int:
        """The rows that have a weight and every variable."""
        return round(np.mean([design_fit.fit.n for design_fit in self._fits.parts]))

    @cached_property
    def tests(self) -> pl.DataFrame:
        """For each term of the formula, the Wald F test that all its coefficients are 0."""
        terms = [term for term in dict.fromkeys(self._terms) if term != "1"]
        return wald_tests(self._fits, {term: self._terms == term for term in terms})

    def wald_test(self, terms: str | Sequence[str]) -> pl.DataFrame:
        """The Wald F test that some terms of the formula, or single coefficients, are all 0."""
        names = _list_of_names(terms)
        if not names:
            raise HalfsampleError("terms names no term.")
        coefficients = self._labels["term"].to_numpy()
        chosen = np.zeros(len(coefficients), np.bool_)
        for name in names:
            matches = (self._terms == name) | (coefficients == name)
            if not matches.any():
                matches = self._terms == term_in_our_spelling(name, self._data.formula.predictors)
            if not matches.any():
                nearest = suggestion(name, [*self._terms, *coefficients])
                raise HalfsampleError(f"The model has no term {name!r}. {nearest}")
            chosen |= matches
        return wald_tests(self._fits, {" + ".join(names): chosen})

    def ratios(self) -> pl.DataFrame:
        """The odds, hazard, rate or mean ratio of each coefficient but the intercepts, with its limits."""
        name = self._data.likelihood.ratio_name
        if name is None:
            raise HalfsampleError("Only a model with a logit or log link, or a Cox model, has ratios.")
        slopes = self._table.filter(self._terms != "1")
        ratio, limits = pl.col("estimate").exp().alias(name), pl.col("lower", "upper").exp()
        return slopes.select(*self._labels.columns, ratio, limits, "p_value", "df")

    @cached_property
    def r_squared(self) -> float:
        """The share of the deviance that the predictors explain. For a Cox model it is Cox and Snell's."""
        return float(np.mean(self._fits.map(goodness_of_fit.r_squared).parts))

    @cached_property
    def aic(self) -> float:
        """The design-based AIC of Lumley and Scott (2015). Compare it only between models of the same rows."""
        if len(self._fits.parts) > 1:
            raise HalfsampleError("Rubin's rules do not pool an AIC. Compare nested models with wald_test().")
        return goodness_of_fit.aic(self._fits.parts[0])

    def predict(self, data: Data, *, scale: Scale = "response") -> Result:
        """The fitted mean or probabilities, or the linear predictor, for each row of `data`."""
        check_choice("scale", scale, Scale)
        # A prediction has no replicates of its own, and so no percentile interval.
        intervals = Intervals("normal" if self._intervals.kind == "normal" else "t", self._intervals.confidence)
        return Result(predictions(self._fits, to_frame(data), scale, intervals), intervals)

    def margins(self, variable: str, *, at: Sequence[Any] | None = None) -> Result:
        """The mean fitted value if every row had one value of a predictor, for each of its levels or of `at`."""
        values = values_for_margins([design_fit.fit.data for design_fit in self._fits.parts], variable, at)
        return Result(pool(self._fits.map(partial(predictive_margins, values=values))), self._intervals)

    def marginal_effects(self, variables: str | Sequence[str] | None = None) -> Result:
        """The mean slope of the fitted value by each predictor, or its mean change from the reference level."""
        predictors = self._data.formula.predictors if variables is None else _list_of_names(variables)
        return Result(pool(self._fits.map(partial(marginal_effects, predictors=predictors))), self._intervals, null=0)

    def compare(self) -> pl.DataFrame:
        """The standard errors if the weights, the strata and clusters, or both were ignored.

        `se_model` trusts the model, `se_srs` is robust but takes the rows as independent, and `se_design` uses the
        design. The ratios are to the unweighted `se_model`.
        """
        return comparison(self._fits)

    def plot(self, kind: PlotKind = "estimates", *, where: Variable | None = None) -> "Figure":
        """As `Result.plot`. Without `where`, the intercepts are left out."""
        is_slope = self._terms != "1"
        if where is None and is_slope.any():
            where = pl.lit(pl.Series(is_slope))
        figure = super().plot(kind, where=where)
        if kind == "estimates":
            figure.axes[0].axvline(0, color="grey", linewidth=1)
        return figure


def _list_of_names(names: str | Sequence[str]) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise HalfsampleError(f"Expected a name or a list of names, not {names!r}.")
    return list(map(str, listed))
