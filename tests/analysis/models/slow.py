"""A survey with a response for every model, and fits that know nothing but the log-likelihoods."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtr

from samples import survey

RESPONSES = {"gaussian": "y", "logit": "yes", "probit": "yes", "poisson": "count", "gamma": "cost"}
RESPONSES |= {"multinomial": "grade", "ordinal": "grade", "efron": "event", "breslow": "event"}
OPTIONS = {"logit": {"family": "binomial"}, "probit": {"family": "binomial", "link": "probit"}}
OPTIONS |= {"gaussian": {}, "poisson": {"family": "poisson"}, "gamma": {"family": "gamma"}}
COX = ("efron", "breslow")
SEPARABLE = ["logit", "probit", "poisson", "multinomial", "ordinal", "efron"]

every_model = pytest.mark.parametrize("model", RESPONSES)
# One model for each way of laying out the coefficients.
every_kind = pytest.mark.parametrize("model", ["gaussian", "logit", "multinomial", "ordinal", "efron"])
every_separable = pytest.mark.parametrize("model", SEPARABLE)


def people(sizes=(2, 2, 2, 2), rows=20, seed=0):
    frame, rng = survey(sizes, rows=rows, seed=seed), np.random.default_rng(seed + 1)
    x, count = frame["x"].to_numpy() - 2, frame.height
    return frame.with_columns(
        yes=1 * (x + rng.logistic(size=count) > 0),
        count=rng.poisson(np.exp(0.5 + x / 2)),
        cost=rng.gamma(5, 0.2 / (1 + x / 4)),
        grade=np.digitize(x + rng.logistic(size=count), [-0.7, 0.7]),
        time=np.ceil(4 * rng.exponential(np.exp(-x / 2))),
        event=1 * (rng.random(count) < 0.7),
    )


def fit(design, model, terms="x + group", **options):
    if model in COX:
        return design.cox(terms, time="time", event="event", ties=model, **options)
    call = design.glm if model in OPTIONS else getattr(design, model)
    return call(f"{RESPONSES[model]} ~ {terms}", **OPTIONS.get(model, {}), **options)


def expit(eta):
    return 1 / (1 + np.exp(-eta))


def jacobian(function, point, step=1e-5):
    return np.array([function(point + one) - function(point - one) for one in step * np.eye(len(point))]).T / (2 * step)


class Slow:
    """Its coefficients are in the order of the library's. Derivatives are taken by a complex step."""

    def __init__(self, frame, model, *predictors):
        self.model, self.y, self.time = model, frame[RESPONSES[model]].to_numpy(), frame["time"].to_numpy()
        self.x = frame.select(*predictors or ("x", pl.col("group") == "women")).cast(pl.Float64).to_numpy()
        self.w, size = frame["w"].to_numpy(), self.x.shape[1]
        starts = {"multinomial": np.zeros(2 * size + 2), "ordinal": np.append(np.zeros(size), [-1, 1])}
        self.start = np.zeros(size) if model in COX else starts.get(model, np.eye(size + 1)[0] * (model == "gamma"))

    def fitted(self, beta, x=None):
        """Rows × levels."""
        x = self.x if x is None else x
        if self.model == "ordinal":
            return np.diff(expit(beta[-2:] - (x @ beta[:-2])[:, None]), prepend=0, append=1)
        eta = np.column_stack([np.ones(len(x)), x]) @ beta.reshape(-1, x.shape[1] + 1).T
        if self.model == "multinomial":
            odds = np.column_stack([np.ones(len(x)), np.exp(eta)])
            return odds / odds.sum(axis=1, keepdims=True)
        inverses = {"gaussian": np.positive, "logit": expit, "probit": ndtr, "poisson": np.exp, "gamma": np.reciprocal}
        return inverses[self.model](eta)

    def log_likelihood(self, beta, w):
        y = self.y
        if self.model in COX:
            eta, times = self.x @ beta, np.unique(self.time[y == 1])[:, None]
            tied, risks = (self.time == times) & (y == 1), w * np.exp(eta)
            counts = tied.sum(axis=1)
            gone = np.concatenate([np.arange(count) / count for count in counts]) * (self.model == "efron")
            at_risk = ((self.time >= times) @ risks).repeat(counts) - gone * (tied @ risks).repeat(counts)
            return w @ (y * eta) - (tied @ w / counts).repeat(counts) @ np.log(at_risk)
        fitted = self.fitted(beta)
        mean = fitted[:, 0]
        if self.model in ("multinomial", "ordinal"):
            return w @ np.log(fitted[np.arange(len(y)), y])
        if self.model in ("logit", "probit"):
            return w @ np.log(np.where(y, mean, 1 - mean))
        if self.model == "gaussian":
            return -w @ (y - mean) ** 2 / 2
        return w @ (y * np.log(mean) - mean if self.model == "poisson" else -y / mean - np.log(mean))

    def score(self, beta, w):
        return np.array([self.log_likelihood(beta + step, w).imag for step in 1e-20j * np.eye(len(beta))]) * 1e20

    def information(self, beta, w):
        """The observed information, but for the probit the expected."""
        if self.model == "probit":
            slopes, p = jacobian(lambda at: self.fitted(at)[:, 0], beta), self.fitted(beta)[:, 0]
            return slopes.T * (w / p / (1 - p)) @ slopes
        return -jacobian(lambda at: self.score(at, w), beta)

    def solve(self, w=None, start=None):
        w, beta = self.w if w is None else w, self.start if start is None else start
        for _ in range(50):
            beta = beta + (step := np.linalg.solve(self.information(beta, w), self.score(beta, w)))
            if np.abs(step).max() < (1e-10 if self.model == "probit" else 1e-7):
                return beta
        raise AssertionError("The slow fit did not converge.")


def covariance_by_psu(frame, statistic):
    """That of a function of the weights, from its derivative by a factor on each PSU."""
    w, (strata, psus), total = frame["w"].to_numpy(), frame["stratum", "psu"].to_numpy().T, 0
    for stratum in np.unique(strata):
        units = np.array([(strata == stratum) & (psus == psu) for psu in np.unique(psus[strata == stratum])])
        slopes = jacobian(lambda by, units=units: statistic(w * (1 + by @ units)), np.zeros(len(units)), 1e-4)
        total = total + len(units) * np.cov(slopes)
    return total
