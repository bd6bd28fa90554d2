"""Models of a design effect, from totals by PSU. L = n Σw² / (Σw)² is Kish's loss from weighting.

    Kish (1965):                  deff = L (1 + (m − 1) ρ), with m the mean size of a cluster.
    Gabler and others (1999):     the same with m* = Σᵢ (Σⱼ wᵢⱼ)² / Σw² for m.
    Park (2015), and
    Chen and Rust (2017):         deff = Σₕ δₕ Lₕ (1 + (m*ₕ − 1) ρₕ) over the strata.

Here δₕ = (Aₕ² / aₕ)(Sₕ² / S²), where Aₕ is the stratum's share of the weights and aₕ its share of the rows. ρ either
inverts an observed design effect, or comes from an analysis of variance. η is the observed deff over the model's.
"""

import numpy as np

from halfsample._analysis.reports import measure
from halfsample._analysis.reports.layers import ClassTotals
from halfsample._base.types import Codes, Floats

# Named arrays of strata × variables, or with one row for the whole sample.
NamedFigures = dict[str, Floats]

# A sum of squares below this share of Σy² is rounding.
_ROUNDING = 1e-13
# Clusters whose mean size is no more than this have one row each, but for rounding.
_ONE_ROW = 1 + 1e-9


@np.errstate(all="ignore")
def fit(
    strata: NamedFigures, overall: NamedFigures, totals: ClassTotals, psu_of_unit: Codes
) -> tuple[NamedFigures, NamedFigures]:
    """The models' figures for the strata and for the whole sample, from the sizes and standard errors of both."""
    sums = _cluster_sums(totals, psu_of_unit)
    overall_sums = {name: values.sum(axis=0) for name, values in sums.items()}
    overall_rho = _anova_rho(overall_sums)

    n, loss = strata["n"], strata["kish_loss"]
    weight_share = strata["weighted_n"] / overall["weighted_n"]
    row_share = n / overall["n"]
    delta = np.where(n > 0, weight_share**2 / row_share * _element_variance(strata), 0) / _element_variance(overall)
    m_star = sums["squared_psu_weights"] / sums["squared_weights"]
    deff = (strata["se"] / strata["se_srs"]) ** 2
    rho_anova = _anova_rho(sums)
    # A stratum that cannot show its own ρ takes that of all the strata.
    clustering = np.where(np.isfinite(deff), deff / loss, _clustering(overall_rho, m_star))
    clustering_by_anova = _clustering(np.where(np.isfinite(rho_anova), rho_anova, overall_rho), m_star)

    def by_stratum_with(clustering_factor: Floats | float) -> Floats:
        return np.where(delta == 0, 0, delta * loss * clustering_factor)

    by_stratum = {
        "n": n,
        "psus": sums["psus"],
        "weight_share": weight_share,
        "row_share": row_share,
        "deff": deff,
        "delta": delta,
        "weighting": loss,
        "clustering": clustering,
        "contribution": by_stratum_with(clustering),
        "m_star": m_star,
        "rho": _implied_rho(deff / loss, m_star),
        "rho_anova": rho_anova,
    }

    observed = (overall["se"] / overall["se_srs"]) ** 2
    model = by_stratum["contribution"].sum(axis=0)
    model_by_anova = by_stratum_with(clustering_by_anova).sum(axis=0)
    without_clustering = by_stratum_with(1).sum(axis=0)
    overall_loss = overall["kish_loss"]
    cluster_size = overall_sums["n"] / overall_sums["psus"]
    overall_m_star = overall_sums["squared_psu_weights"] / overall_sums["squared_weights"]
    return by_stratum, {
        "n": overall["n"],
        "deff": observed,
        "stratification": delta.sum(axis=0),
        "weighting": without_clustering / delta.sum(axis=0),
        "clustering": model / without_clustering,
        "pcr": model,
        "eta": observed / model,
        "kish_loss": overall_loss,
        "cluster_size": cluster_size,
        "m_star": overall_m_star,
        "rho_kish": _implied_rho(observed / overall_loss, cluster_size),
        "rho_gabler": _implied_rho(observed / overall_loss, overall_m_star),
        "rho_anova": overall_rho,
        "kish": overall_loss * _clustering(overall_rho, cluster_size),
        "gabler": overall_loss * _clustering(overall_rho, overall_m_star),
        "pcr_anova": model_by_anova,
        "eta_anova": observed / model_by_anova,
    }


def _element_variance(figures: NamedFigures) -> Floats:
    """S², the variance between the rows, with n as its divisor."""
    return np.where(figures["n"] > 1, figures["se_srs"] ** 2 * (figures["n"] - 1), 0)


def _cluster_sums(totals: ClassTotals, psu_of_unit: Codes) -> NamedFigures:
    """Sums over the PSUs of each stratum. The variable's sums of squares are unweighted."""
    statistic = totals.statistic
    terms = np.concatenate([statistic.count_terms, statistic.denominators, totals.unweighted_terms])
    stratum_of_psu, _, psu_totals = measure.by_psu(totals, psu_of_unit, *terms)
    rows, weights, values = np.split(psu_totals, 3)

    def by_stratum(by_psu: Floats) -> Floats:
        """From variables × PSUs to strata × variables."""
        sums = [np.bincount(stratum_of_psu, of_variable, statistic.rows.slot_count) for of_variable in by_psu]
        return np.stack(sums, axis=1).astype(np.float64)

    n = by_stratum(rows)
    psu_means = values / np.maximum(rows, 1)
    stratum_means = by_stratum(values) / np.maximum(n, 1)
    squares = totals.overall_totals[:, totals.unweighted_square_terms]
    between = by_stratum(rows * (psu_means - stratum_means[stratum_of_psu].T) ** 2)
    within = squares - by_stratum(values * psu_means)
    return {
        "n": n,
        "strata": np.sign(n),
        "psus": by_stratum(np.sign(rows)),
        "squared_psu_weights": by_stratum(weights**2),
        "squared_weights": totals.overall_totals[:, totals.squared_weight_terms],
        "squared_sizes_over_n": by_stratum(rows**2) / np.maximum(n, 1),
        "between": np.where(between > _ROUNDING * squares, between, 0),
        "within": np.where(within > _ROUNDING * squares, within, 0),
    }


def _anova_rho(sums: NamedFigures) -> Floats:
    """(MSB − MSW) / (MSB + (K − 1) MSW), for PSUs within strata. K is the usual mean of unequal cluster sizes."""
    df_between = sums["psus"] - sums["strata"]
    df_within = sums["n"] - sums["psus"]
    msb = sums["between"] / df_between
    msw = sums["within"] / df_within
    k = (sums["n"] - sums["squared_sizes_over_n"]) / df_between
    return np.where((df_between > 0) & (df_within > 0), (msb - msw) / (msb + (k - 1) * msw), np.nan)


def _clustering(rho: Floats, size: Floats) -> Floats:
    """1 + (m − 1) ρ. Clusters of one row need no ρ."""
    return np.where(size <= _ONE_ROW, 1, 1 + (size - 1) * rho)


def _implied_rho(clustering: Floats, size: Floats) -> Floats:
    return np.where(size > _ONE_ROW, (clustering - 1) / (size - 1), np.nan)
