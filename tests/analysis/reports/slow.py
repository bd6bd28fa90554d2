"""The report's figures and the design-effect models, row by row, for one class at a time."""

import numpy as np
import polars as pl


def variance(frame, scores):
    """Of the total of `scores`, with PSUs drawn with replacement."""
    totals = frame.with_columns(z=scores).group_by("stratum", "psu").agg(pl.col("z").sum())
    return totals.group_by("stratum").agg(pl.col("z").var() * pl.len())["z"].sum()


def _side(frame, inside, y, x):
    """The rows, the ratio, and each row's linearized value."""
    values = frame[y].to_numpy().astype(float)
    bases = np.ones(frame.height) if x is None else frame[x].to_numpy()
    used = frame.select(inside.fill_null(False) & (pl.col("w") != 0)).to_series().to_numpy()
    used = used & ~np.isnan(values + bases)
    values, bases, w = np.where(used, values, 0), np.where(used, bases, 0), frame["w"].to_numpy()
    ratio = w @ values / (w @ bases)
    return used, ratio, (values - ratio * bases) / (w @ bases), bases


def clusters_line(frame, inside, y, x=None):
    used, ratio, scores, bases = _side(frame, inside, y, x)
    w, n = frame["w"].to_numpy(), used.sum()
    se, se_srs = variance(frame, w * scores) ** 0.5, (w[used].sum() * (w @ scores**2) / (n - 1)) ** 0.5
    size = n / frame.filter(used).n_unique(["stratum", "psu"])
    return {
        "estimate": ratio,
        "se": se,
        "n": n,
        "weighted_n": w[used].sum(),
        "se_srs": se_srs,
        "sd": se_srs * n**0.5,
        "deft": se / se_srs,
        "roh": ((se / se_srs) ** 2 - 1) / (size - 1),
        "rse": se / abs(ratio),
        "cluster_size": size,
        "cv": variance(frame, w * bases) ** 0.5 / (w @ bases),
        "kish_loss": n * (w[used] @ w[used]) / w[used].sum() ** 2,
    }


def difference_line(frame, first, second, y, x=None):
    sides, w = [_side(frame, inside, y, x) for inside in (first, second)], frame["w"].to_numpy()
    a, b = (scores * (w[used].sum() / (used.sum() - 1)) ** 0.5 for used, _, scores, _ in sides)
    lines = [clusters_line(frame, inside, y, x) for inside in (first, second)]
    return {
        "estimate": sides[0][1] - sides[1][1],
        "se": variance(frame, w * (sides[0][2] - sides[1][2])) ** 0.5,
        "se_srs": (w @ (a - b) ** 2) ** 0.5,
        "n": (sides[0][0] | sides[1][0]).sum(),
        "cluster_size": 2 / sum(1 / line["cluster_size"] for line in lines),
        "cv": max(line["cv"] for line in lines),
    }


def stratum_line(frame, stratum):
    own = frame.filter(pl.col("stratum") == stratum)

    def spread(part):
        return np.average((part["y"] - np.average(part["y"], weights=part["w"])) ** 2, weights=part["w"])

    w, y = own["w"].to_numpy(), own["y"].to_numpy()
    psus = own.group_by("psu").agg(pl.col("w").sum(), m=pl.len(), mean=pl.col("y").mean(), s=pl.col("y").var(ddof=0))
    m, count = psus["m"].to_numpy().astype(float), psus.height
    msb, msw = m @ (psus["mean"].to_numpy() - y.mean()) ** 2 / (count - 1), m @ psus["s"].to_numpy() / (len(y) - count)
    size = (len(y) - m @ m / len(y)) / (count - 1)
    deff = variance(own, w * (y - np.average(y, weights=w)) / w.sum()) / spread(own) * (len(y) - 1)
    weighting, m_star = 1 + w.var() / w.mean() ** 2, (psus["w"] ** 2).sum() / (w @ w)
    return {
        "deff": deff,
        "delta": (w.sum() / frame["w"].sum()) ** 2 / (len(y) / frame.height) * spread(own) / spread(frame),
        "weighting": weighting,
        "m_star": m_star,
        "rho": (deff / weighting - 1) / (m_star - 1),
        "rho_anova": (msb - msw) / (msb + (size - 1) * msw),
    }


def clustered(rhos, psus=200, size=20, seed=0, variables=1):
    """Equal weights, and a stratum for each intraclass correlation. y and y1, y2, ... have variance 1."""
    rng = np.random.default_rng(seed)
    rho, count = np.repeat(rhos, psus * size), len(rhos) * psus
    values = [
        rho**0.5 * rng.normal(size=count).repeat(size) + (1 - rho) ** 0.5 * rng.normal(size=len(rho))
        for _ in range(variables)
    ]
    psu = np.arange(count).repeat(size)
    columns = {f"y{at or ''}": value for at, value in enumerate(values)}
    return pl.DataFrame({"stratum": psu // psus, "psu": psu, "w": 1.0, "u": rng.random(len(psu)), **columns})
