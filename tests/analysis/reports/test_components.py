import numpy as np
import polars as pl
import pytest

import halfsample as hs
from analysis.reports import slow
from samples import PSU, STRATUM, UNEVEN, assert_close, build, declare, refused, survey, warned

RHOS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5]


def uneven():
    return survey(UNEVEN, rows=20).filter(pl.col("x") < 2 + PSU / 5)


@pytest.mark.parametrize("shift", [0, 1e9])
def test_each_stratum_against_the_slow_version(shift):
    frame = uneven().with_columns(y=(pl.col("y") * 64).round() / 64)
    found = declare(frame).deff_components(pl.col("y") + shift)
    lines = pl.DataFrame([slow.stratum_line(frame, stratum) for stratum in range(len(UNEVEN))])
    for column in lines:
        assert_close(found.strata[column.name], column, rtol=1e-8)
    row, whole = found.to_polars().row(0, named=True), slow.clusters_line(frame, pl.lit(True), "y")
    model = (lines["delta"] * lines["deff"]).sum()
    assert_close([row["deff"], row["pcr"], row["eta"]], [whole["deft"] ** 2, model, whole["deft"] ** 2 / model], 1e-8)
    assert_close(row["stratification"] * row["weighting"] * row["clustering"], model, 1e-8)
    anova = (lines["delta"] * lines["weighting"] * (1 + (lines["m_star"] - 1) * lines["rho_anova"])).sum()
    assert_close([row["pcr_anova"], row["eta_anova"]], [anova, row["deff"] / anova], 1e-8)


def test_one_stratum_makes_the_models_one():
    frame = uneven().with_columns(psu=STRATUM * 10 + PSU, stratum=0)
    row = hs.Design(frame, weight="w", psu="psu").deff_components("y").to_polars().row(0, named=True)
    line, size = slow.stratum_line(frame, 0), frame.height / sum(UNEVEN)
    assert_close([row["eta"], row["stratification"], row["gabler"]], [1, 1, row["pcr_anova"]])
    assert_close([row["rho_gabler"], row["rho_anova"], row["m_star"]], [line["rho"], line["rho_anova"], line["m_star"]])
    assert_close(row["kish"], line["weighting"] * (1 + (size - 1) * line["rho_anova"]))
    assert_close(row["rho_kish"], (line["deff"] / line["weighting"] - 1) / (size - 1))


def test_missing_values_and_conditions_leave_rows_out():
    frame, kept = uneven(), (pl.col("kind") != "a") & (STRATUM != 1)
    expected = declare(frame.filter(kept)).deff_components("y")
    for found in (
        declare(frame).deff_components("y", where=kept),
        declare(frame).subset(kept).deff_components("y"),
        declare(frame).deff_components(pl.when(kept).then("y")),
    ):
        assert_close(found.to_polars().drop("variable"), expected.to_polars().drop("variable"))
        assert_close(found.strata.drop("variable"), expected.strata.drop("variable"))


@pytest.mark.parametrize("method", ["fay", "delete_one", "bootstrap"])
def test_the_design_effects_are_those_of_the_method(method):
    design = build(method, uneven()).poststratify({"group": {"men": 4000, "women": 5000}})
    found = design.deff_components(["y", "x"])
    assert_close(found.to_polars()["deff"], design.mean(["y", "x"], deff=True).to_polars()["deff"])
    assert_close(found.strata["deff"], design.mean(["y", "x"], by="stratum", deff=True).to_polars()["deff"])


def test_the_estimators_recover_a_known_rho():
    """Each lies within four of its own standard errors, by the variance of a mean square."""
    psus, size, rho = 3000, 10, np.array(RHOS)
    design = declare(slow.clustered(RHOS, psus, size))
    allowed = 4 * (1 + (size - 1) * rho) * (1 - rho) * (2 / (size * (size - 1) * psus)) ** 0.5
    found = design.deff_components("y")
    report = design.sampling_errors("y", by="stratum").to_polars()
    for estimates in (found.strata["rho"], found.strata["rho_anova"], report["roh"][:-1]):
        assert (np.abs(estimates.to_numpy() - rho) < allowed).all()
    assert_close(found.to_polars().select("rho_kish", "rho_gabler", "rho_anova"), rho.mean(), rtol=0.05)


def test_hwangs_study():
    """Samples from one finite population, with probabilities proportional to a noisy size."""
    rng, (psus, drawn, taken) = np.random.default_rng(4), (100, 50, 10)
    sizes = np.maximum(rng.gamma(2, 300, (6, psus)).round().astype(int), taken)
    noisy, rhos, strata = rng.gamma(sizes / 4, 4) + 1, [], []
    for own, rho, mean, sd in zip(sizes, RHOS, rng.normal(235, 5, 6), rng.normal(20, 2, 6), strict=True):
        effects = rng.normal(0, sd * rho**0.5, psus).repeat(own)
        values = mean + effects + rng.normal(0, sd * (1 - rho) ** 0.5, own.sum())
        strata.append(values)
        rhos.append(effects.var() / values.var())
    results = []
    for _ in range(60):
        parts = []
        for stratum, (values, own, p) in enumerate(zip(strata, sizes, noisy / noisy.sum(1)[:, None], strict=True)):
            chosen = rng.choice(psus, drawn, p=p).repeat(taken)
            y = values[own.cumsum()[chosen] - 1 - rng.integers(own[chosen])]
            w, psu = own[chosen] / p[chosen] / (drawn * taken), np.arange(drawn).repeat(taken)
            parts.append(pl.DataFrame({"stratum": stratum, "psu": psu, "w": w, "y": y}))
        results.append(declare(pl.concat(parts)).deff_components("y"))
    whole = pl.concat(result.to_polars() for result in results).mean()
    assert_close(whole.select("eta", "eta_anova"), 1, atol=0.02)
    for name in ("rho", "rho_anova"):
        assert_close(np.mean([result.strata[name] for result in results], axis=0), rhos, atol=0.02)


def test_a_lonely_stratum_borrows_rho():
    design = declare(survey((1, 4, 5)), lonely_psu="center")
    with warned("takes the ρ of all the strata for it .1 estimate: stratum=0"):
        found = design.deff_components("y")
    first = found.strata.row(0, named=True)
    assert (first["deff"], first["rho"], first["rho_anova"]) == (None, None, None)
    assert_close(first["clustering"], 1 + (first["m_star"] - 1) * found.to_polars()["rho_anova"][0])
    assert found.notes[0] in repr(found)
    assert "By stratum" in found._repr_html_()


def test_without_clusters_only_the_weights_and_strata_count():
    row = declare(uneven(), psu=None).deff_components("y").to_polars().row(0, named=True)
    assert (row["rho_kish"], row["rho_anova"], row["m_star"]) == (None, None, pytest.approx(1))
    assert_close([row["kish"], row["pcr_anova"]], [row["kish_loss"], row["stratification"] * row["weighting"]])


def test_what_has_no_components():
    with refused("deff_components.. needs strata and PSUs"):
        build("supplied", survey()).deff_components("y")
    with refused("names no column"):
        declare(survey()).deff_components([])
    with warned("does not vary"):
        row = declare(survey()).deff_components(pl.lit(0.1)).to_polars().row(0, named=True)
    assert (row["deff"], row["pcr"], row["rho_anova"]) == (None, None, None)
