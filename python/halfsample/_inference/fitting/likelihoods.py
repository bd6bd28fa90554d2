"""What sets the models apart: their response, their linear predictors and their fitted values."""

from abc import ABC, abstractmethod

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, check_text
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.types import Codes, Floats, GlmFamily, Indices, Link
from halfsample._data.rows.columns import numbers
from halfsample._data.rows.distribution import extent, standard_deviation
from halfsample._data.rows.streaming import per_row, sum_batches
from halfsample._inference.fitting.formula import Formula, level_codes

_LINKS: dict[str, tuple[Link, ...]] = {"gaussian": ("identity",), "binomial": ("logit", "probit"), "poisson": ("log",)}
_LINKS["gamma"] = ("inverse", "log")


class Likelihood(ABC):
    """`z` are the predictors, with the intercept first if there is one. Parameters come as parameters × sets."""

    # The kernel's name for it, and the user's.
    name: str
    title: str
    y: Floats
    # The levels of a response that has a fitted probability for each.
    levels: pl.Series | None = None
    # What the exponential of a coefficient is, if anything.
    ratio: str | None = None
    # Whether the intercept is implied, and so is no parameter.
    absorbs_intercept = False
    # Whether a coefficient can be infinite.
    separable = True
    # The size of a change in a linear predictor that matters.
    unit = 1.0
    ends: Codes = np.zeros(0, np.uint32)

    def reported(self, transform: Floats, names: list[str]) -> tuple[Floats, pl.DataFrame, Indices]:
        """The coefficients by the parameters, their labels, and each one's column of the predictors."""
        skip = int(self.absorbs_intercept)
        return transform[skip:, skip:], pl.DataFrame({"term": names[skip:]}), np.arange(skip, len(names))

    def linear(self, z: Floats, offset: Floats, parameters: Floats) -> Floats:
        """Rows × linear predictors × sets."""
        return (z[:, int(self.absorbs_intercept) :] @ parameters + offset[:, None])[:, None]

    def dispersion(self, linear: Floats, weights: Floats) -> float:
        return 1.0

    def saturated(self, weights: Floats) -> float:
        """The log-likelihood of a model that fits every row."""
        return 0.0

    def log_likelihood(self, linear: Floats, weights: Floats) -> float:
        """That of one set, for a dispersion of 1, up to a constant."""
        return sum_batches(type(self)._log_likelihood, self, linear, weights)

    @abstractmethod
    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        """`constant` combines the predictors to about 1."""

    @abstractmethod
    def fitted(self, linear: Floats) -> Floats:
        """Rows × levels × sets."""

    @abstractmethod
    def _log_likelihood(self, linear: Floats, weights: Floats) -> float: ...


class Generalized(Likelihood):
    def __init__(self, response: pl.Series, formula: Formula, family: GlmFamily, link: Link | None) -> None:
        check_choice("family", family, GlmFamily)
        if link is not None:
            check_text("link", link)
        self.family, self.link = family, link or _LINKS[family][0]
        if self.link not in _LINKS[family]:
            raise HalfsampleError(
                f"family={family!r} takes link={' or '.join(map(repr, _LINKS[family]))}, not {link!r}."
            )
        self.name, self.separable = f"{family} {self.link}", family in ("binomial", "poisson")
        self.title = f"{family.capitalize()} model of {response.name}, {self.link} link"
        self.ratio = {"logit": "odds_ratio", "log": "rate_ratio" if family == "poisson" else "mean_ratio"}.get(
            self.link
        )
        labelled = not (response.dtype.is_numeric() or response.dtype == pl.Boolean)
        if family == "binomial" and (labelled or response.name in formula.reference):
            if len(levels := formula.ordered_levels(response)) != 2:
                raise HalfsampleError(f"A binomial response has two levels, and {response.name!r} has {len(levels)}.")
            self.y = level_codes(response, levels).astype(np.float64)
            self.title = self.title.replace(",", f" = {levels[1]},") if "," not in response.name else self.title
        elif response.name in formula.reference:
            raise HalfsampleError(f"reference: a {family} response has no levels.")
        else:
            self.y = numbers(response, "The response").cast(pl.Float64).to_numpy()
        allowed, text = {
            "gaussian": (np.abs(self.y) < 1e150, "finite"),
            "binomial": ((self.y >= 0) & (self.y <= 1), "from 0 to 1, or have a reference= level"),
            "poisson": ((self.y >= 0) & (self.y < 1e150), "finite and at least 0"),
            "gamma": ((self.y > 0) & (self.y < 1e150), "finite and above 0"),
        }[family]
        if outside := int((~allowed).sum()):
            raise HalfsampleError(
                f"A {family} response must be {text}. {response.name!r} is not, in {counted(outside, 'row')}."
            )
        if self.link == "identity":
            self.unit = float(max(standard_deviation(self.y), 1e-6 * extent(np.abs(self.y)).most)) or 1.0
        elif self.link == "inverse":
            self.unit = float(1 / extent(self.y).mean)
        if not 1e-150 < self.unit < 1e150:
            raise HalfsampleError(f"{response.name!r} has values that are too near 0 to compute with. Rescale them.")

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        mean, offsets = extent(self.y, weights).mean, extent(offset)
        if self.link == "log":
            exposure = extent(np.exp(offset - offsets.most), weights).mean
            level = np.log(mean / exposure) - offsets.most if mean > 0 else 0.0
        elif self.link == "inverse":
            level = 1 / mean - offsets.least
        else:
            odds = np.log(np.clip(mean, 1e-3, 1 - 1e-3) / np.clip(1 - mean, 1e-3, 1))
            level = {"identity": mean, "logit": odds, "probit": odds / 2}[self.link] - offsets.mean
        return level * constant

    def fitted(self, linear: Floats) -> Floats:
        from scipy.special import expit, ndtr

        inverses = {"identity": np.positive, "logit": expit, "probit": ndtr, "log": np.exp, "inverse": np.reciprocal}
        return inverses[self.link](np.where(linear > 0, linear, np.nan) if self.link == "inverse" else linear)

    def dispersion(self, linear: Floats, weights: Floats) -> float:
        """Pearson's, for the families that have one."""
        if self.separable:
            return 1.0
        mean = per_row(Generalized.fitted, self, per_row(np.ravel, linear))
        return float(extent((self.y - mean if self.family == "gaussian" else self.y / mean - 1) ** 2, weights).mean)

    def _log_likelihood(self, linear: Floats, weights: Floats) -> float:
        return self._at(self.fitted(linear).ravel(), weights)

    def saturated(self, weights: Floats) -> float:
        return sum_batches(Generalized._at, self, self.y, weights)

    def _at(self, mean: Floats, weights: Floats) -> float:
        from scipy.special import gammaln, xlogy

        if self.family == "binomial":
            return float(weights @ (xlogy(self.y, mean) + xlogy(1 - self.y, 1 - mean)))
        if self.family == "poisson":
            return float(weights @ (xlogy(self.y, mean) - mean - gammaln(self.y + 1)))
        return float(
            weights @ (-((self.y - mean) ** 2) / 2 if self.family == "gaussian" else -self.y / mean - np.log(mean))
        )


class _Categorical(Likelihood):
    levels: pl.Series
    ratio = "odds_ratio"

    def __init__(self, response: pl.Series, formula: Formula) -> None:
        self.levels = formula.ordered_levels(response)
        if not 2 <= len(self.levels) <= 100:
            raise HalfsampleError(
                f"The response needs from 2 to 100 levels, and {response.name!r} has {len(self.levels):,}."
            )
        self.codes = level_codes(response, self.levels)
        self.y, self.count = self.codes.astype(np.float64), len(self.levels) - 1

    def _log_likelihood(self, linear: Floats, weights: Floats) -> float:
        return float(weights @ np.log(self.fitted(linear)[np.arange(len(weights)), self.codes, 0]))


class Multinomial(_Categorical):
    name = "multinomial"

    def __init__(self, response: pl.Series, formula: Formula) -> None:
        super().__init__(response, formula)
        self.title = f"Multinomial logit of {response.name}, against {self.levels[0]}"

    def reported(self, transform: Floats, names: list[str]) -> tuple[Floats, pl.DataFrame, Indices]:
        levels, columns = np.divmod(np.arange(self.count * len(names)), len(names))
        labels = pl.DataFrame({"level": self.levels.gather(levels + 1), "term": names * self.count})
        return np.kron(np.eye(self.count), transform).astype(np.float64), labels, columns

    def linear(self, z: Floats, offset: Floats, parameters: Floats) -> Floats:
        return np.stack([z @ own + offset[:, None] for own in np.split(parameters, self.count)], axis=1)

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        return np.zeros(self.count * len(constant))

    def fitted(self, linear: Floats) -> Floats:
        from scipy.special import softmax

        return softmax(np.pad(linear, [(0, 0), (1, 0), (0, 0)]), axis=1)


class Ordinal(_Categorical):
    """logit P(y ≤ k) = ζₖ − x′β. The thresholds ζ are the last parameters."""

    name = "ordinal"
    absorbs_intercept = True

    def __init__(self, response: pl.Series, formula: Formula) -> None:
        if response.name in formula.reference:
            raise HalfsampleError("reference: an ordinal response has an order, and no reference level.")
        if response.dtype in (pl.String, pl.Categorical):
            raise HalfsampleError(f"The labels of {response.name!r} have no order. Make it a pl.Enum, or use numbers.")
        super().__init__(response, formula)
        self.title = f"Ordinal logit of {response.name}"

    def reported(self, transform: Floats, names: list[str]) -> tuple[Floats, pl.DataFrame, Indices]:
        slopes, cuts = len(names) - 1, [f"{self.levels[k]}|{self.levels[k + 1]}" for k in range(self.count)]
        matrix = np.eye(slopes + self.count)
        matrix[:slopes, :slopes], matrix[slopes:, :slopes] = transform[1:, 1:], -transform[0, 1:]
        columns = np.append(np.arange(1, len(names)), np.zeros(self.count, np.intp))
        return matrix, pl.DataFrame({"term": [*names[1:], *cuts]}), columns

    def linear(self, z: Floats, offset: Floats, parameters: Floats) -> Floats:
        return parameters[-self.count :] - super().linear(z, offset, parameters[: -self.count])

    def start(self, constant: Floats, offset: Floats, weights: Floats) -> Floats:
        below = sum_batches(np.bincount, self.codes, np.abs(weights), len(self.levels)).cumsum()
        cuts = np.log(below[:-1] / (below[-1] - below[:-1])) + extent(offset).mean
        return np.append(np.zeros(len(constant) - 1), cuts)

    def fitted(self, linear: Floats) -> Floats:
        from scipy.special import expit

        return np.diff(expit(linear), axis=1, prepend=0, append=1)
