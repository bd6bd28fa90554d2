"""The models of Kish, of Gabler, and of Park, Chen and Rust, from totals by PSU."""

import numpy as np

from halfsample._analysis.reports import measure
from halfsample._analysis.reports.statistic import Classes
from halfsample._base.types import Codes, Floats

# Arrays of strata × variables, or with one row for the whole sample.
Figures = dict[str, Floats]


@np.errstate(all="ignore")
def fit(own: Figures, whole: Figures, statistic: Classes, psus: Codes) -> tuple[Figures, Figures]:
    """The figures of the strata and of the whole sample, from their sizes and standard errors."""
    sums = _cluster_sums(statistic.exact or statistic, psus)
    totals = {name: values.sum(axis=0) for name, values in sums.items()}
    n, loss, pooled = own["n"], own["kish_loss"], _anova(totals)
    shares = {"weight_share": own["weighted_n"] / whole["weighted_n"], "row_share": n / whole["n"]}
    # The variances between rows, with n as their divisor.
    spread, whole_spread = (np.where(one["n"] > 1, one["se_srs"] ** 2 * (one["n"] - 1), 0) for one in (own, whole))
    delta = np.where(n > 0, shares["weight_share"] ** 2 / shares["row_share"] * spread, 0) / whole_spread
    m_star, deff, rho_anova = sums["psu_squares"] / sums["row_squares"], (own["se"] / own["se_srs"]) ** 2, _anova(sums)
    # A stratum that cannot show its own ρ takes that of all the strata.
    clustering = np.where(np.isfinite(deff), deff / loss, _clustering(pooled, m_star))
    by_anova = _clustering(np.where(np.isfinite(rho_anova), rho_anova, pooled), m_star)
    weighted, contribution, anova = (np.where(delta == 0, 0, delta * loss * one) for one in (1, clustering, by_anova))
    parts = {"n": n, "psus": sums["psus"], **shares, "deff": deff, "delta": delta, "weighting": loss}
    parts |= {"clustering": clustering, "contribution": contribution, "m_star": m_star}
    parts |= {"rho": _inverted(deff / loss, m_star), "rho_anova": rho_anova}

    observed, model, kish_loss = (whole["se"] / whole["se_srs"]) ** 2, contribution.sum(axis=0), whole["kish_loss"]
    size, star = totals["n"] / totals["psus"], totals["psu_squares"] / totals["row_squares"]
    return parts, {
        "n": whole["n"],
        "deff": observed,
        "stratification": delta.sum(axis=0),
        "weighting": weighted.sum(axis=0) / delta.sum(axis=0),
        "clustering": model / weighted.sum(axis=0),
        "pcr": model,
        "eta": observed / model,
        "kish_loss": kish_loss,
        "cluster_size": size,
        "m_star": star,
        "rho_kish": _inverted(observed / kish_loss, size),
        "rho_gabler": _inverted(observed / kish_loss, star),
        "rho_anova": pooled,
        "kish": kish_loss * _clustering(pooled, size),
        "gabler": kish_loss * _clustering(pooled, star),
        "pcr_anova": anova.sum(axis=0),
        "eta_anova": observed / anova.sum(axis=0),
    }


def _cluster_sums(statistic: Classes, psus: Codes) -> Figures:
    """Sums over the PSUs of each stratum. The variable's sums of squares are unweighted."""
    count, terms = len(statistic.slots), (statistic.members, statistic.denominators[0], statistic.plain)
    strata, _, totals = measure.by_psu(statistic, psus, *np.concatenate(terms))
    rows, weights, values = np.split(totals, 3)

    def summed(by_psu: Floats) -> Floats:
        return np.stack([np.bincount(strata, one, count) for one in by_psu], axis=1).astype(np.float64)

    n, means, squares = summed(rows), values / np.maximum(rows, 1), statistic.sums[:, statistic.plain_squares]
    center = summed(values) / np.maximum(n, 1)
    between, within = summed(rows * (means - center[strata].T) ** 2), squares - summed(values * means)
    return {
        "n": n,
        "strata": np.sign(n),
        "psus": summed(np.sign(rows)),
        "psu_squares": summed(weights**2),
        "row_squares": statistic.sums[:, statistic.weight_squares],
        "size_squares": summed(rows**2) / np.maximum(n, 1),
        **{
            name: np.where(sums > 1e-13 * squares, sums, 0) for name, sums in (("between", between), ("within", within))
        },
    }


def _anova(sums: Figures) -> Floats:
    """(MSB − MSW) / (MSB + (K − 1) MSW), for PSUs within strata."""
    among, inside = sums["psus"] - sums["strata"], sums["n"] - sums["psus"]
    between, within, size = sums["between"] / among, sums["within"] / inside, (sums["n"] - sums["size_squares"]) / among
    return np.where((among > 0) & (inside > 0), (between - within) / (between + (size - 1) * within), np.nan)


def _inverted(clustering: Floats, size: Floats) -> Floats:
    return np.where(size > 1 + 1e-9, (clustering - 1) / (size - 1), np.nan)


def _clustering(rho: Floats, size: Floats) -> Floats:
    """Clusters of one row need no ρ."""
    return np.where(size <= 1 + 1e-9, 1, 1 + (size - 1) * rho)
