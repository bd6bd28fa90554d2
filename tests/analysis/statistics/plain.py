"""Each non-linear statistic as a call of the package, and as a slow formula of some rows and their weights."""

import warnings
from contextlib import contextmanager

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import PAIRS, survey

ORDERS = [0.25, 0.5, 0.7]
STANDARD = {"kind": {"a": 5, "b": 3, "c": 2}}
# Hyndman and Fan put the kth of n values at (k − α) / (n + 1 − α − β).
POSITIONS = {"hf4": (0, 1), "hf5": (1 / 2, 1 / 2), "hf6": (0, 0), "hf7": (1, 1), "hf8": (1 / 3, 1 / 3)}
POSITIONS |= {"hf9": (3 / 8, 3 / 8)}
RULES = ["inverse_cdf", "averaged", *POSITIONS]


def incomes(sizes=PAIRS, *, rows=16, seed=0):
    """A survey whose y is skewed and positive, with a z that follows both x and y."""
    frame = survey(sizes, rows=rows, seed=seed).with_columns(y=(pl.col("y") / 4).exp())
    noise = pl.Series(np.random.default_rng(seed).normal(0, 2, frame.height))
    return frame.with_columns(z=pl.col("y").log() + pl.col("x") + noise, old=pl.col("x") > 2)


def arrays(frame):
    return {one.name: one.to_numpy() for one in frame}


def quantile(y, w, p, rule="inverse_cdf"):
    order = np.argsort(y[w != 0], kind="stable")
    y, w = y[w != 0][order], w[w != 0][order]
    if rule in POSITIONS:
        alpha, beta = POSITIONS[rule]
        return np.interp(p, (w.cumsum() - alpha * w) / (w.sum() + (1 - alpha - beta) * w[-1]), y)
    shares = w.cumsum()[np.searchsorted(y, y, "right") - 1] / w.sum()
    at = np.argmax(shares >= p - 1e-12)
    return y[at : at + 2].mean() if rule == "averaged" and abs(shares[at] - p) < 1e-12 else y[at]


def mean(y, w):
    return w @ y / w.sum()


def covariance(d, w, first, second):
    return mean((d[first] - mean(d[first], w)) * (d[second] - mean(d[second], w)), w) * d["n"] / (d["n"] - 1)


def residual(d, w, name, given):
    x = np.column_stack([np.ones(len(w)), *(d[one] for one in given)])
    return d[name] - x @ np.linalg.solve(x.T * w @ x, x.T * w @ d[name])


def correlation(d, w, given=()):
    y, z = residual(d, w, "y", given), residual(d, w, "z", given)
    return w @ (y * z) / np.sqrt((w @ y**2) * (w @ z**2))


def multiple_correlation(d, w):
    return np.sqrt(1 - w @ residual(d, w, "z", "xy") ** 2 / (w @ residual(d, w, "z", "") ** 2))


def gini(y, w):
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def shares(y, w, cuts):
    return np.diff([0, *(w @ (y * (y <= quantile(y, w, p))) for p in cuts), w @ y]) / (w @ y)


def median_gap(y, w, line):
    return 1 - quantile(y[y < line], w[y < line], 0.5) / line


def standardized(d, w, top, bottom=1):
    return sum(
        size / 10 * (w @ (top * (d["kind"] == kind))) / (w @ (bottom * (d["kind"] == kind)))
        for kind, size in STANDARD["kind"].items()
    )


def table(d, w):
    return np.array([[w @ ((d["kind"] == kind) & (d["old"] == old)) for old in (False, True)] for kind in "abc"])


def call(name, *arguments, **fixed):
    return lambda design, **options: getattr(design, name)(*arguments, **fixed, **options)


def of_table(name):
    return lambda design, **options: getattr(design.crosstab("kind", "old", **options), name)


# In the formulas, d["n"] counts the rows with a weight in the full sample, and d["line"] is 60% of everyone's median.
MOMENTS = {
    "variance": (call("variance", "y"), lambda d, w: covariance(d, w, "y", "y")),
    "standard_deviation": (call("standard_deviation", "y"), lambda d, w: covariance(d, w, "y", "y") ** 0.5),
    "covariance": (call("covariance", ["y", "z"]), lambda d, w: covariance(d, w, "y", "z")),
    "correlation": (call("correlation", ["y", "z"]), correlation),
    "partial": (call("correlation", ["y", "z"], given=["x", "w"]), lambda d, w: correlation(d, w, "xw")),
    "multiple": (call("multiple_correlation", "z", ["x", "y"]), multiple_correlation),
}
SMOOTH = MOMENTS | {
    "gini": (call("gini", "y"), lambda d, w: gini(d["y"], w)),
    "fixed_rate": (call("poverty_rate", "y", line=11), lambda d, w: mean(d["y"] < 11, w)),
    "fixed_gap": (call("poverty_gap", "y", line=11), lambda d, w: mean((1 - d["y"] / 11).clip(0), w)),
    "standardized_mean": (call("mean", "y", standardize=STANDARD), lambda d, w: standardized(d, w, d["y"])),
    "standardized_ratio": (
        call("ratio", "y", "x", standardize=STANDARD),
        lambda d, w: standardized(d, w, d["y"], d["x"]),
    ),
    "standardized_proportion": (
        call("proportion", "old", standardize=STANDARD),
        lambda d, w: [standardized(d, w, ~d["old"]), standardized(d, w, d["old"])],
    ),
    "cells": (call("crosstab", "kind", "old"), lambda d, w: table(d, w) / w.sum()),
    "row_shares": (of_table("row_shares"), lambda d, w: (t := table(d, w)) / t.sum(axis=1, keepdims=True)),
    "column_shares": (of_table("column_shares"), lambda d, w: ((t := table(d, w)) / t.sum(axis=0)).T),
    "t_test": (
        call("t_test", "y", between="old"),
        lambda d, w: mean(d["y"], w * d["old"]) - mean(d["y"], w * ~d["old"]),
    ),
    "of_totals": (
        call("statistic_of_totals", (pl.col("y") / pl.col("x")).log() + pl.col("z") / pl.col("x")),
        lambda d, w: np.log(w @ d["y"] / (w @ d["x"])) + w @ d["z"] / (w @ d["x"]),
    ),
    "contrast": (
        lambda design, **options: design.mean(["y", "x"], **options).contrast(pl.col("y") / pl.col("x") ** 2),
        lambda d, w: mean(d["y"], w) / mean(d["x"], w) ** 2,
    ),
}
JUMPING = {
    "shares": (call("quantile_shares", "y", ORDERS), lambda d, w: shares(d["y"], w, ORDERS)),
    "share_ratio": (call("quintile_share_ratio", "y"), lambda d, w: (s := shares(d["y"], w, [0.2, 0.8]))[2] / s[0]),
    "rate": (call("poverty_rate", "y"), lambda d, w: mean(d["y"] < d["line"], w)),
    "gap": (call("poverty_gap", "y"), lambda d, w: mean((1 - d["y"] / d["line"]).clip(0), w)),
    "median_gap": (call("poverty_gap", "y", kind="median"), lambda d, w: median_gap(d["y"], w, d["line"])),
    "fixed_median_gap": (call("poverty_gap", "y", kind="median", line=11), lambda d, w: median_gap(d["y"], w, 11)),
}
REPLICATED = {
    rule: (
        call("quantile", "y", ORDERS, rule=rule, interval="t"),
        lambda d, w, rule=rule: [quantile(d["y"], w, p, rule) for p in ORDERS],
    )
    for rule in RULES
}
REPLICATED["of_weights"] = (
    call("statistic_of_weights", lambda frame, w: mean(frame["y"].to_numpy() ** 2, w)),
    lambda d, w: mean(d["y"] ** 2, w),
)
STATISTICS = SMOOTH | JUMPING | REPLICATED


def loop(names, frame, weights, domains):
    """For each statistic, its formula as weightings × estimates. The first row of `weights` is the full sample's."""
    data, found = arrays(frame), {name: [] for name in names}
    parts = [{key: one[rows] for key, one in data.items()} | {"n": (weights[0][rows] != 0).sum()} for rows in domains]
    for w in weights:
        line = {"line": 0.6 * quantile(data["y"], w, 0.5)}
        for name, values in found.items():
            own = (STATISTICS[name][1](d | line, w[rows]) for d, rows in zip(parts, domains, strict=True))
            values.append(np.concatenate([np.ravel(one) for one in own]))
    return {name: np.array(values) for name, values in found.items()}


def each(statistics):
    return pytest.mark.parametrize("name", statistics)


@contextmanager
def allowing(*patterns):
    """Allow some of the package's warnings. With no pattern, allow them all."""
    with warnings.catch_warnings():
        for pattern in patterns or [""]:
            warnings.filterwarnings("ignore", f".*{pattern}", hs.HalfsampleWarning)
        yield
