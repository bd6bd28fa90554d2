"""A fitted model: its coefficients, and what follows from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import polars as pl

from halfsample._analysis.models import margins
from halfsample._analysis.models.comparison import comparison
from halfsample._analysis.models.data import Setup
from halfsample._analysis.models.fitting import Fitted
from halfsample._analysis.models.margins import Scenario
from halfsample._analysis.models.pooling import check_alike, pooled_comparison
from halfsample._analysis.models.prediction import inverse_link, on_response_scale, predicted
from halfsample._base.checks import check_choice, check_flag
from halfsample._base.errors import HalfsampleError, counted, suggestion, warn
from halfsample._base.limits import check_size
from halfsample._base.types import Floats, Mask, Variable
from halfsample._data.read import Data, to_frame
from halfsample._data.rows.streaming import empty_batch
from halfsample._inference.engine.run import estimate
from halfsample._inference.fitting.cox import Cox
from halfsample._inference.imputation.align import Absent
from halfsample._inference.imputation.rubin import each, pool, wald
from halfsample._inference.results.contrast import combine
from halfsample._inference.results.intervals import Intervals, f_test_p
from halfsample._inference.results.result import PlotKind, Result
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scale = Literal["response", "link"]


class Model(Result):
    """The coefficients of a regression, each with a t test that it is 0. All rest on the same df of the design."""

    # The model of each imputation, if this one pools them.
    _parts: Sequence["Model"] = ()

    def __init__(
        self, sample: Sample, method: VarianceMethod, setup: Setup, firth: bool, intervals: Intervals, deff: bool
    ) -> None:
        from scipy.sparse import csr_array

        check_flag("firth", firth)
        check_flag("deff", deff)
        intervals.check(method)
        if firth and not setup.likelihood.separable:
            raise HalfsampleError("firth= is for models whose coefficients can be infinite, which this one's cannot.")
        if not setup.reported()[0].size:
            raise HalfsampleError("The model has no coefficients.")
        self._method, self._fitted = method, Fitted(sample, setup, firth)
        self._parameters = estimate(sample, method, self._fitted, self._fitted.domain)
        matrix, labels, self._columns = setup.reported()
        found = combine(sample, self._parameters, csr_array(matrix))
        floor = 1e-10 if setup.likelihood.name == "gaussian identity" else 1e-7
        rounding = found.se < floor * np.abs(matrix) @ (1 / self._fitted.scales)
        text = "The coefficient rests on one PSU, is fixed by the design or fits exactly, so it has no standard error"
        cautions = self._parameters.cautions | {text: rounding}
        found = replace(found, se=np.where(rounding, np.nan, found.se), lacking=0 * found.lacking, cautions=cautions)
        if deff:
            with np.errstate(all="ignore"):
                simple = self._fitted.squares(matrix, 1) * self._fitted.total / np.float64(self.n - 1)
                found.extras["deff"] = found.se**2 / simple
        about = f"{setup.likelihood.title}{', with Firth’s penalty' if firth else ''}, on {counted(self.n, 'row')}"
        super().__init__(sample, labels, found, intervals, about, 0)
        for note in self._fitted.notes:
            warn(note)
        self._notes = (*setup.notes, *self._fitted.notes, *self._notes)

    def _pooled(self, parts: Sequence[Self], sample: Sample, absent: Absent = "undefined") -> Self:
        notes = check_alike([part._fitted.setup for part in parts])
        merged = super()._pooled(parts, sample, absent)
        for note in notes:
            warn(note)
        notes += [note for part in parts for note in (*part._fitted.setup.notes, *part._fitted.notes)]
        merged._parts, merged._notes = parts, (*dict.fromkeys(notes), *merged._notes)
        return merged

    @property
    def _fits(self) -> Sequence["Model"]:
        return self._parts or [self]

    @property
    def n(self) -> int:
        """The rows that have a weight and every variable."""
        return round(sum(fit._fitted.n for fit in self._fits) / len(self._fits))

    @cached_property
    def tests(self) -> pl.DataFrame:
        """For each term of the formula, the Wald F test that all its coefficients are 0."""
        terms = [term for term in dict.fromkeys(self._terms()) if term != "1"]
        return self._wald({term: self._terms() == term for term in terms})

    def wald_test(self, terms: str | Sequence[str]) -> pl.DataFrame:
        """The Wald F test that some terms of the formula, or single coefficients, are all 0."""
        names, coefficients = _listed(terms), self._labels["term"].to_numpy()
        chosen = [(self._terms() == name) | (coefficients == name) for name in names]
        for name, own in zip(names, chosen, strict=True):
            if not own.any():
                raise HalfsampleError(
                    f"The model has no term {name!r}. {suggestion(name, [*self._terms(), *coefficients])}"
                )
        if not names:
            raise HalfsampleError("terms names no term.")
        return self._wald({" + ".join(names): np.any(chosen, axis=0)})

    def ratios(self) -> pl.DataFrame:
        """The odds, hazard, rate or mean ratio of each coefficient but the intercepts, with its limits."""
        if (name := self._fitted.setup.likelihood.ratio) is None:
            raise HalfsampleError("Only a model with a logit or log link, or a Cox model, has ratios.")
        table = self._table.filter(self._terms() != "1")
        ratios = (pl.col("estimate").exp().alias(name), pl.col("lower", "upper").exp())
        return table.select(*self._labels.columns, *ratios, "p_value", "df")

    @cached_property
    def r_squared(self) -> float:
        """The share of the deviance that the predictors explain. For a Cox model it is Cox and Snell's."""
        if self._parts:
            return sum(part.r_squared for part in self._parts) / len(self._parts)
        fitted, likelihood = self._fitted, self._fitted.setup.likelihood
        empty = Fitted(self._sample, fitted.setup.without_predictors(), firth=False)
        weights = fitted.weights * self.n / fitted.total
        with np.errstate(all="ignore"):
            own, null = (likelihood.log_likelihood(fit.linear(), weights) for fit in (fitted, empty))
        if isinstance(likelihood, Cox):
            return 1 - math.exp(2 * (null - own) / self.n)
        room = likelihood.saturated(weights) - null
        return (own - null) / room if room > 0 else math.nan

    @cached_property
    def aic(self) -> float:
        """The design-based AIC of Lumley and Scott (2015). Compare it only between models of the same rows."""
        if self._parts:
            raise HalfsampleError("Rubin's rules do not pool an AIC. Compare nested models with wald_test().")
        fitted, likelihood, slopes = self._fitted, self._fitted.setup.likelihood, self._terms() != "1"
        scale, linear, matrix = self.n / fitted.total, fitted.linear(), fitted.setup.reported()[0]
        own, dispersion = likelihood.log_likelihood(linear, scale * fitted.weights), 1.0
        if not likelihood.separable:
            # With the dispersion estimated, the log-likelihood goes by the logarithm of the deviance.
            dispersion = likelihood.dispersion(linear, fitted.weights)
            deviance = 2 * (likelihood.saturated(scale * fitted.weights) - own)
            own = -self.n / 2 * math.log(deviance / self.n) if deviance > 0 else math.nan
        basis = np.linalg.qr(matrix[slopes].T)[0]
        model = basis.T @ np.linalg.inv(scale * fitted.information) @ basis
        effective = np.trace(np.linalg.solve(model, basis.T @ self._covariance @ basis))
        return -2 * own + 2 * float(effective) / dispersion if dispersion else math.nan

    def predict(self, data: Data, *, scale: Scale = "response") -> Result:
        """The fitted mean or probabilities, or the linear predictor, for each row of `data`."""
        check_choice("scale", scale, Scale)
        frame, likelihood = to_frame(data), self._fitted.setup.likelihood
        levels, size = likelihood.levels, len(self._fitted.parameters)
        if frame.is_empty() or (scale == "link" and levels is not None):
            raise HalfsampleError("predict() needs rows, and for a model of levels gives only their probabilities.")
        check_size(
            "The predictions", frame.height * (1 if levels is None else len(levels)), 4 * size, "Use fewer rows."
        )
        intervals = Intervals("normal" if self._intervals.kind == "normal" else "t", self._intervals.confidence)
        found = pool(self._sample, [predicted(fit._fitted, fit._parameters, frame) for fit in self._fits])
        labels = pl.DataFrame({"row": np.arange(frame.height)})
        with np.errstate(all="ignore"):
            if levels is not None:
                labels = labels.join(levels.to_frame("level"), how="cross", maintain_order="left_right")
                found = replace(found, limits=np.array(replace(intervals, kind="logit").limits(found)))
            elif scale == "response":
                limits = np.sort(inverse_link(likelihood)(np.array(intervals.limits(found))), axis=0)
                found = replace(each(self._sample, found, partial(on_response_scale, likelihood)), limits=limits)
        return Result(self._sample, labels, found, intervals, f"Predictions on the {scale} scale")

    def margins(self, variable: str, *, at: Sequence[Any] | None = None) -> Result:
        """The mean fitted value if every row had one value of a predictor, for each of its levels or of `at`."""
        values = margins.levels([fit._fitted for fit in self._fits], variable, at)
        return self._over_fits(lambda fit: fit._margins(values))

    def _margins(self, values: pl.Series) -> Result:
        check_size("The margins", empty_batch(self._fitted.setup.z).size, 2 * len(values), "Ask for fewer at a time.")
        scenarios = [[(1.0, margins.fixed(self._fitted, values, place))] for place in range(len(values))]
        return self._averaged(values.to_frame("at"), scenarios, f"Predictive margins of {values.name}", None)

    def marginal_effects(self, variables: str | Sequence[str] | None = None) -> Result:
        """The mean slope of the fitted value by each predictor, or its mean change from the reference level."""
        names = self._fitted.setup.formula.predictors if variables is None else _listed(variables)
        return self._over_fits(lambda fit: fit._effects(names))

    def _effects(self, names: Sequence[str]) -> Result:
        effects = [(name, *effect) for name in names for effect in margins.effects(self._fitted, name)]
        if not effects:
            raise HalfsampleError("There is no predictor to give the effect of.")
        labels = pl.DataFrame([effect[:2] for effect in effects], ["term", "effect"], orient="row")
        return self._averaged(labels, [effect[2] for effect in effects], "Average marginal effects", 0)

    def compare(self) -> pl.DataFrame:
        """The standard errors if the weights, the strata and clusters, or both were ignored.

        `se_model` trusts the model, `se_srs` is robust but takes the rows as independent, and `se_design` uses the
        design. The ratios are to the unweighted `se_model`.
        """
        tables = [comparison(fit._fitted, self._method, fit._covariance) for fit in self._fits]
        return pooled_comparison(tables, self._sample.imputed) if self._parts and self._sample.imputed else tables[0]

    def plot(self, kind: PlotKind = "estimates", *, where: Variable | None = None) -> "Figure":
        """As `Result.plot`. Without `where`, the intercepts are left out."""
        slopes = self._terms() != "1"
        figure = super().plot(kind, where=pl.lit(pl.Series(slopes)) if where is None and slopes.any() else where)
        if kind == "estimates":
            figure.axes[0].axvline(0, color="grey", linewidth=1)
        return figure

    def _terms(self) -> Any:
        """The term of the formula that each coefficient belongs to."""
        setup = self._fitted.setup
        return np.array(setup.formula.terms, object)[setup.kept][self._columns]

    @cached_property
    def _covariance(self) -> Floats:
        """That of the parameters."""
        return self._parameters.covariance()

    def _over_fits(self, run: Callable[["Model"], Result]) -> Result:
        found = [run(fit) for fit in self._fits]
        return found[0]._pooled(found, self._sample) if self._parts else found[0]

    def _averaged(self, labels: pl.DataFrame, scenarios: Sequence[Scenario], about: str, null: float | None) -> Result:
        found = estimate(self._sample, self._method, margins.Averaged(self._fitted, scenarios), self._fitted.domain)
        if (levels := self._fitted.setup.likelihood.levels) is not None:
            labels = labels.join(levels.to_frame("level"), how="cross", maintain_order="left_right")
        found = replace(found, lacking=0 * found.lacking, extras={})
        for note in self._fitted.notes:
            warn(note)
        return Result(self._sample, labels, found, self._intervals, about, null)

    def _wald(self, sets: dict[str, Mask]) -> pl.DataFrame:
        fits, rows = self._fits, []
        matrices, df = [fit._fitted.setup.reported()[0] for fit in fits], min(fit._estimates.df[0] for fit in fits)
        for name, chosen in sets.items():
            # An orthonormal basis of the same hypothesis keeps badly scaled terms from costing accuracy.
            (basis, triangle), count = np.linalg.qr(matrices[0][chosen].T), int(chosen.sum())
            bases = [basis.T + np.linalg.solve(triangle.T, (own - matrices[0])[chosen]) for own in matrices]
            gaps = np.array([own @ fit._fitted.parameters for own, fit in zip(bases, fits, strict=True)])
            sampled = list(zip(bases, fits, strict=True))[: self._sample.imputed.sampled if self._sample.imputed else 1]
            covariance = np.mean([own @ fit._covariance @ own.T for own, fit in sampled], axis=0)
            sound = np.isfinite(covariance).all() and np.linalg.cond(covariance) < 1e12
            statistic, df2 = wald(self._sample, gaps, covariance, float(df)) if sound else (math.nan, float(df))
            if math.isnan(statistic):
                warn(
                    f"The design has too few degrees of freedom to test the {counted(count, 'coefficient')} of {name}."
                )
            rows.append((name, statistic, float(count), df2, f_test_p(statistic, count, df2)))
        schema = {"term": str, "statistic": float, "df1": float, "df2": float, "p_value": float}
        return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _listed(names: str | Sequence[str]) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise HalfsampleError(f"Expected a name or a list of names, not {names!r}.")
    return list(map(str, listed))
