"""Small versions of the studies in examples/studies and benches/studies.py."""

import warnings

import polars as pl
import pytest

import halfsample as hs
from studies import METHODS, SCHEMES, coverages, example


def test_intervals_for_a_mean_cover_under_every_scheme_and_method_of_selection():
    found = coverages(samples=40, variables=100)
    assert list(found) == [*SCHEMES, *METHODS]
    for name, (share, error) in found.items():
        assert abs(share - 0.95) < 3 * error < 0.015, name


def test_hwangs_model_holds_and_recovers_each_rho():
    script = example("hwang")
    frame, y = script.population(), pl.col("y")
    rows = script.study(frame, samples=100).to_polars().rows_by_key("label", named=True, unique=True)
    assert rows["eta"]["mean"] == pytest.approx(1, abs=0.02)
    for label in ("deff", *(f"rho_anova {stratum}" for stratum in range(1, 7))):
        assert abs(rows[label]["bias"]) < 3 * rows[label]["bias_mcse"], label
    for stratum, rho in enumerate(script.RHOS, 1):
        inverted, own = rows[f"rho {stratum}"], frame.filter(stratum=stratum)
        between = own.select(y.mean().over("psu").var() / y.var()).item()
        assert between == pytest.approx(rho, rel=0.25)
        # Even unrelated rows leave 1 / M of the variance between PSUs of M rows.
        assert inverted["truth"] == pytest.approx(between - (1 - between) * own["psu"].n_unique() / len(own), abs=3e-4)
        # The thesis too finds this estimator a little low: by 4% where ρ is greatest.
        assert abs(inverted["bias"]) < 3 * inverted["bias_mcse"] + 0.04 * rho


def test_the_weights_repair_the_slope_after_selection_on_y():
    script = example("pannekoek")
    unweighted, weighted = script.study(script.population(), "y", samples=30).to_polars().rows(named=True)
    assert unweighted["relative_bias"] < -0.4
    assert unweighted["coverage"] == 0
    assert abs(weighted["bias"]) < 3 * weighted["bias_mcse"]


def test_paulses_study_has_six_weightings_and_four_intervals_of_22_terms(capsys):
    script = example("paulse")
    frame = script.population()
    assert (frame.height, frame["household"].n_unique(), frame["psu"].n_unique()) == (25_893, 17_541, 283)
    with warnings.catch_warnings(action="ignore", category=hs.HalfsampleWarning):
        simulation = script.study(frame, samples=2, replicates=40)
    table = simulation.to_polars()
    assert [table[key].n_unique() for key in ("label", "weighting", "variance")] == [22, 6, 4]
    assert table["intervals"].to_list() == [2] * 528
    assert table.filter(label="age")["mean"].n_unique() == 6
    script.show(simulation)
    assert "RR_ph" in capsys.readouterr().out
