"""Generalised linear models: g(E y) = x′β + offset, for a link g (McCullagh and Nelder 1989)."""

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, check_text
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.limits import GREATEST_SQUARABLE, LEAST_SQUARABLE
from halfsample._base.messages import Argument, Message
from halfsample._base.types import Floats, GlmFamily, Link
from halfsample._data.batches.streaming import per_row, sum_batches
from halfsample._data.rows.columns import numbers
from halfsample._data.rows.distribution import extent, standard_deviation
from halfsample._inference.fitting.formula import Formula
from halfsample._inference.fitting.formula_inputs import level_codes
from halfsample._inference.fitting.likelihoods import Likelihood

# The first link of each family is its default.
_LINKS: dict[GlmFamily, tuple[Link, ...]] = {
    "gaussian": ("identity",),
    "binomial": ("logit", "probit"),
    "poisson": ("log",),
    "gamma": ("inverse", "log"),
}
# A response that hardly varies still needs a unit, and takes this share of its size.
_LEAST_UNIT = 1e-6
# The first guess at a probability is kept this far from 0 and from 1.
_LEAST_START = 1e-3


class Generalized(Likelihood):
    def __init__(self, response: pl.Series, formula: Formula, family: GlmFamily, link: Link | None) -> None:
        self.family = family
        self.link = _checked_link(family, link)
        self.kernel_name = f"{family} {self.link}"
        self.separable = family in ("binomial", "poisson")
        self.is_least_squares = family == "gaussian"
        if self.link == "logit":
            self.ratio_name = "odds_ratio"
        elif self.link == "log":
            self.ratio_name = "rate_ratio" if family == "poisson" else "mean_ratio"
        self.y, event = _response_values(response, formula, family)
        self.title = f"{family.capitalize()} model of {response.name}{event}, {self.link} link"
        _check_range(self.y, family, response.name)
        if self.link == "identity":
            self.unit = float(max(standard_deviation(self.y), _LEAST_UNIT * extent(np.abs(self.y)).most)) or 1.0
        elif self.link == "inverse":
            self.unit = float(1 / extent(self.y).mean)
        if not LEAST_SQUARABLE < self.unit < GREATEST_SQUARABLE:
            raise HalfsampleError(f"{response.name!r} has values that are too near 0 to compute with. Rescale them.")

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        """The same linear predictor in every row, apart from the offset, which about fits the response's mean."""
        mean = extent(self.y, weights).mean
        offsets = extent(offset)
        if self.link == "log":
            # The greatest offset is taken out of the exponential, so that it cannot overflow.
            exposure = extent(np.exp(offset - offsets.most), weights).mean
            intercept = np.log(mean / exposure) - offsets.most if mean > 0 else 0.0
        elif self.link == "inverse":
            # This keeps every linear predictor above 0.
            intercept = 1 / mean - offsets.least
        elif self.link == "identity":
            intercept = mean - offsets.mean
        else:
            log_odds = np.log(np.clip(mean, _LEAST_START, 1 - _LEAST_START) / np.clip(1 - mean, _LEAST_START, 1))
            # A probit is about half of a logit.
            intercept = (log_odds if self.link == "logit" else log_odds / 2) - offsets.mean
        return intercept * constant

    def fitted(self, linear: Floats) -> Floats:
        from scipy.special import expit, ndtr

        if self.link == "inverse":
            return 1 / np.where(linear > 0, linear, np.nan)
        inverses = {"identity": np.positive, "logit": expit, "probit": ndtr, "log": np.exp}
        return inverses[self.link](linear)

    def dispersion(self, linear: Floats, weights: Floats) -> float:
        """The mean square of Pearson's residuals, for the families that have a dispersion."""
        if self.separable:
            return 1.0
        mean = per_row(Generalized.fitted, self, per_row(np.ravel, linear))
        residuals = self.y - mean if self.family == "gaussian" else self.y / mean - 1
        return float(extent(residuals**2, weights).mean)

    def log_likelihood_of_batch(self, linear: Floats, weights: Floats) -> float:
        return self._log_likelihood_at(self.fitted(linear).ravel(), weights)

    def saturated_log_likelihood(self, weights: Floats) -> float:
        return sum_batches(Generalized._log_likelihood_at, self, self.y, weights)

    def _log_likelihood_at(self, mean: Floats, weights: Floats) -> float:
        from scipy.special import gammaln, xlogy

        y = self.y
        if self.family == "binomial":
            by_row = xlogy(y, mean) + xlogy(1 - y, 1 - mean)
        elif self.family == "poisson":
            by_row = xlogy(y, mean) - mean - gammaln(y + 1)
        elif self.family == "gaussian":
            by_row = -((y - mean) ** 2) / 2
        else:
            by_row = -y / mean - np.log(mean)
        return float(weights @ by_row)


def _checked_link(family: GlmFamily, link: Link | None) -> Link:
    check_choice("family", family, GlmFamily)
    if link is not None:
        check_text("link", link)
    usual, *others = _LINKS[family]
    if link is not None and link not in _LINKS[family]:
        raise HalfsampleError(
            Message(
                "{chosen} takes {usual}{others}, not {given!r}.",
                chosen=Argument("family", family),
                usual=Argument("link", usual),
                others="".join(f" or {other!r}" for other in others),
                given=link,
            )
        )
    return link or usual


def _response_values(response: pl.Series, formula: Formula, family: GlmFamily) -> tuple[Floats, str]:
    """The response as numbers. If it has two labels, the second counts as 1, and is also given in words for a title."""
    has_labels = not (response.dtype.is_numeric() or response.dtype == pl.Boolean)
    if response.name in formula.categories and not has_labels:
        # Categories of 0 and 1 are taken as those numbers, so that 1 is the event whatever their order.
        has_labels = not set(formula.categories[response.name]) <= {0, 1}
    has_reference = response.name in formula.reference
    if family == "binomial" and (has_labels or has_reference):
        levels = formula.ordered_levels(response)
        if len(levels) != 2:
            raise HalfsampleError(f"A binomial response has two levels, and {response.name!r} has {len(levels)}.")
        return level_codes(response, levels).astype(np.float64), f" = {levels[1]}"
    if has_reference:
        raise HalfsampleError(Message("{reference}: a {family} response has no levels.", family=family))
    return numbers(response, "The response").cast(pl.Float64).to_numpy(), ""


def _check_range(y: Floats, family: GlmFamily, name: str) -> None:
    if family == "gaussian":
        is_allowed, allowed = np.abs(y) < GREATEST_SQUARABLE, Message("finite")
    elif family == "binomial":
        is_allowed, allowed = (y >= 0) & (y <= 1), Message("from 0 to 1, or have a {reference=} level")
    elif family == "poisson":
        is_allowed, allowed = (y >= 0) & (y < GREATEST_SQUARABLE), Message("finite and at least 0")
    else:
        is_allowed, allowed = (y > 0) & (y < GREATEST_SQUARABLE), Message("finite and above 0")
    outside = int((~is_allowed).sum())
    if outside:
        raise HalfsampleError(
            Message(
                "A {family} response must be {allowed}. {name!r} is not, in {rows}.",
                family=family,
                allowed=allowed,
                name=name,
                rows=counted(outside, "row"),
            )
        )
