"""The weighting steps in plain numpy, for one set of weights at a time, and a survey to try them on.

A set of weights is that of the full sample or of one replicate. `copies` is the replicate's factor for each row, which
tells how often it takes the row: the row's weight before any step, over its design weight. A chain is the names of some
steps, with spaces between them.
"""

import numpy as np
import polars as pl
from scipy.optimize import brentq

from samples import assert_close, survey

STATUS = pl.col("status")
RESPONDED = STATUS == "respondent"
STATUSES = {"ineligible": STATUS == "ineligible", "unknown": STATUS == "unknown"}
OPEN = (-np.inf, np.inf)


def people(*arguments, rows=24, **options):
    """A survey with response statuses, regions, and households that lie within PSUs."""
    frame, rng = survey(*arguments, rows=rows, **options), np.random.default_rng(1)
    statuses = ["respondent", "refused", "ineligible", "unknown"]
    return frame.with_columns(
        status=rng.choice(statuses, frame.height, p=[0.7, 0.16, 0.07, 0.07]),
        region=rng.integers(1, 4, frame.height),
        home=(pl.col("stratum") * 100 + pl.col("psu")) * 100 + rng.integers(0, rows // 2, frame.height),
    )


FRAME = people()


def controls(frame, *variables, weights=None):
    """Totals as a dict, the matrix of the controls, and the totals as a vector. Float columns count as numeric."""
    if weights is None:
        weights = frame["w"].to_numpy() * np.random.default_rng(2).uniform(0.7, 1.4, frame.height)
    totals, columns = {}, []
    for variable in variables:
        if ":" not in variable and frame[variable].dtype.is_float():
            columns.append(frame[variable].to_numpy())
            totals[variable] = weights @ columns[-1]
            continue
        labels = frame.select(pl.concat_str(variable.split(":"), separator=":")).to_series().to_numpy()
        levels = {level: (labels == level) * 1.0 for level in np.unique(labels)}
        totals[variable] = {level: weights @ member for level, member in levels.items()}
        columns += levels.values()
    x = np.column_stack(columns)
    return totals, x, weights @ x


def nonresponse(weights, counts, status, classes):
    """Respondents' weights over their class's response rate, in which each row counts as much as `counts` says."""
    result = np.zeros(len(weights))
    for label in np.unique(classes):
        inside = classes == label
        responded, refused, ineligible, unknown = (
            counts[inside & (status == name)].sum() for name in ("respondent", "refused", "ineligible", "unknown")
        )
        if responded:
            eligible = responded + refused
            rate = responded / (eligible + unknown * eligible / (eligible + ineligible))
            result += weights * (inside & (status == "respondent")) / rate
    return result


def calibrated(weights, x, totals, method="linear", bounds=OPEN, limits=OPEN, copies=1.0):
    """Newton's method on u = x′λ, with numerical derivatives and step halving."""
    low, high = bounds
    per_copy = np.divide(weights, copies, out=np.zeros(len(weights)), where=weights != 0)

    def weights_at(u):
        if method == "logit":
            growth = np.exp(u * (high - low) / ((1 - low) * (high - 1)))
            factor = (low * (high - 1) + high * (1 - low) * growth) / (high - 1 + (1 - low) * growth)
        else:
            factor = np.clip(np.exp(u) if method == "raking" else 1 + u, low, high)
        return np.clip(per_copy * factor, *limits) * copies * (weights != 0)

    def miss(u):
        return np.linalg.norm((totals - weights_at(u) @ x) / (np.abs(weights) @ np.abs(x)))

    u = np.zeros(len(weights))
    for _ in range(100):
        if (before := miss(u)) < 1e-13:
            return weights_at(u)
        slope = (weights_at(u + 1e-6) - weights_at(u - 1e-6)) / 2e-6 + 1e-6 * weights
        step = x @ np.linalg.lstsq((x.T * slope) @ x, totals - weights_at(u) @ x, rcond=1e-11)[0]
        u += next(step / 2**halvings for halvings in range(40) if miss(u + step / 2**halvings) < before)
    raise AssertionError("The reference did not converge.")


def trimmed(weights, copies, limits, classes):
    """In each class, the weights times the scale at which they keep their sum when cut to the limits."""

    def truncated(scale, rows):
        return np.clip(scale * weights[rows] / copies[rows], *limits) * copies[rows]

    def excess(scale, rows):
        return truncated(scale, rows).sum() - weights[rows].sum()

    result = np.zeros(len(weights))
    for label in np.unique(classes[weights != 0]):
        rows = (classes == label) & (weights != 0)
        scale = brentq(excess, 0.1, 10, (rows,), xtol=1e-15)
        result[rows] = truncated(scale, rows)
    return result


def household_means(frame, values):
    codes = np.unique(frame["home"], return_inverse=True)[1]
    sums = np.zeros(values.shape)
    np.add.at(sums, codes, values)
    return (sums[codes].T / np.bincount(codes)[codes]).T


def steps(frame):
    """By name, each step as the package takes it and as a function of the weights and the copies."""
    status, kind, region = (frame[name].to_numpy() for name in ("status", "kind", "region"))
    cells, margins = controls(frame, "group:region"), controls(frame, "kind", "group", "x")

    def adjusting(rate):
        return (
            lambda design: design.adjust_nonresponse(RESPONDED, classes="kind", rate=rate, **STATUSES),
            lambda w, copies: nonresponse(w, w if rate == "weighted" else copies * (w != 0), status, kind),
        )

    def calibrating(**options):
        return (
            lambda design: design.calibrate(margins[0], **options),
            lambda w, copies: calibrated(w, *margins[1:], copies=copies, **options),
        )

    return {
        "weighted": adjusting("weighted"),
        "unweighted": adjusting("unweighted"),
        "poststratify": (
            lambda design: design.poststratify(cells[0]),
            lambda w, copies: w * (cells[1] @ (cells[2] / (w @ cells[1]))),
        ),
        "linear": calibrating(),
        "raking": calibrating(method="raking"),
        "logit": calibrating(method="logit", bounds=(0.4, 2.5)),
        "bounds": calibrating(bounds=(0.6, 1.6)),
        "limits": calibrating(method="raking", limits=(8, 60)),
        "trim": (
            lambda design: design.trim(limits=(9, 54), by="region"),
            lambda w, copies: trimmed(w, copies, (9, 54), region),
        ),
    }


STEPS = steps(FRAME)


def run(design, chain, available=STEPS):
    for name in chain.split():
        design = available[name][0](design)
    return design


def run_slowly(weights, copies, chain, available=STEPS):
    for name in chain.split():
        weights = available[name][1](weights, copies)
    return weights


def sets(design):
    """The main weights and then those of each replicate, as rows."""
    return design.weights().to_numpy().T


def assert_every_set(adjusted, start, slowly):
    """`slowly` takes one set of starting weights and its copies."""
    before = sets(start)
    copies = np.divide(before, before[0], out=np.ones(before.shape), where=before[0] != 0)
    assert_close(sets(adjusted), [slowly(*pair) for pair in zip(before, copies, strict=True)], rtol=1e-8, atol=1e-8)


def assert_chain(start, chain):
    assert_every_set(run(start, chain), start, lambda weights, copies: run_slowly(weights, copies, chain))


def with_negative_replicates(frame, *, unweighted=0):
    """Replicate columns with negative weights, and a main weight of 0 in the first `unweighted` rows."""
    factors = np.random.default_rng(3).choice([-0.3, 0, 1, 1.3, 2], (frame.height, 6), p=[0.05, 0.1, 0.45, 0.3, 0.1])
    columns = {f"rep_{number}": pl.col("w") * factor for number, factor in enumerate(factors.T, 1)}
    return frame.with_columns(**columns, w=pl.col("w") * (pl.int_range(pl.len()) >= unweighted))
