"""The producers' figures through presets alone."""

import polars as pl
import pytest

from halfsample import presets
from published.figures import only_row, printed, survey_file
from samples import warned


def figures(result, scale=1):
    row = only_row(result)
    return scale * row["estimate"], scale * row["se"]


def test_pisa_2003_mathematics_in_the_netherlands():
    found = figures(presets.pisa(survey_file("pisa2003_nld.parquet")).mean("PVMATH"))
    assert found == (printed("538"), printed("3.1"))
    assert found == (printed("537.823"), printed("3.1302"))


@pytest.mark.parametrize(
    ("subject", "published", "by_r"),
    [("ASMMAT", ("508", "2.6"), ("508.311", "2.6401")), ("ASSSCI", ("532", "2.8"), ("531.502", "2.8474"))],
)
def test_timss_2011_in_austria(subject, published, by_r):
    found = figures(presets.timss(survey_file("timss2011_aut_g4.parquet"), year=2011).mean(subject))
    assert found == tuple(map(printed, published))
    assert found == tuple(map(printed, by_r))


def test_acs_2015_owner_occupied_homes_in_washington():
    found = presets.acs(survey_file("acs2015_wa_housing.parquet")).total(pl.col("TEN").is_in([1, 2]))
    assert figures(found) == (printed("1,705,159"), printed("10,411"))


def test_recs_2015_homes_heated_by_natural_gas():
    design = presets.recs(survey_file("recs2015.parquet"))
    found = design.total(pl.col("heat_type") == "Natural gas from underground pipes")
    assert figures(found) == (printed("57,667,485"), printed("1,317,409"))


def test_nhanes_2015_to_2018_high_total_cholesterol():
    design = presets.nhanes(survey_file("nhanes2015_2018_tchol.parquet"), cycles="pooled")
    found = design.mean(pl.col("LBXTC") >= 240, where="RIDAGEYR between 40 and 59")
    assert figures(found, 100) == (printed("15.7"), printed("1.1"))


def test_dhs_fertility_at_15_to_19():
    found = presets.dhs(survey_file("dhs_AWIR70_births_exposure.csv")).ratio(
        "births", "exposure_years", where="age5 = 15"
    )
    assert figures(found, 1000) == (printed("111.102"), printed("7.689"))


@pytest.mark.parametrize("strata", ["mv023", ["mv024", "mv025"]])
@pytest.mark.parametrize(
    ("variable", "level", "published"),
    [("mv025", "urban", "0.035"), ("mv106", "no education", "0.027"), ("mv501", "never in union", "0.022")],
)
def test_dhs_model_report_errors_for_men(strata, variable, level, published):
    design = presets.dhs(survey_file("ZZMR61FL.DTA"), strata=strata)
    _, se = figures(design.mean(pl.col(variable) == level, where="mv012 < 50"))
    assert se == printed(published)


def test_dhs_model_file_warns_that_its_usual_strata_are_not_the_reports():
    with warned("mv022 and mv023 give different strata"):
        design = presets.dhs(survey_file("ZZMR61FL.DTA"), lonely_psu="center")
    _, se = figures(design.mean(pl.col("mv025") == "urban", where="mv012 < 50"))
    assert se != printed("0.035")
