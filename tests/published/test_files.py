"""The producers' files are read as they are."""

import pandas as pd
import polars as pl
import pytest

import halfsample as hs
from published.figures import only_row, printed, survey_file
from samples import assert_close, refused, warned


def read_transport(path):
    """pandas reads a 0 in a SAS transport file as 16⁻⁶⁵, the least positive number of that format."""
    return pd.read_sas(path).replace(16.0**-65, 0.0)


def read_stata(path):
    """Stata's 32-bit floats, as the decimals that numpy prints for them."""
    frame = pd.read_stata(path, convert_categoricals=False)
    floats = frame.select_dtypes("float32")
    return frame.assign(**{name: floats[name].to_numpy().astype(str).astype(float) for name in floats})


# Readers that share no code with ours. pandas reads SPSS files as we do, so that one is compared with its SAS twin.
OTHERS = {
    ".csv": pd.read_csv,
    ".parquet": pd.read_parquet,
    ".dta": read_stata,
    ".sas7bdat": lambda path: pd.read_sas(path, encoding="infer"),
    ".sav": lambda path: pd.read_sas(path.with_suffix(".sas7bdat")),
    ".xpt": read_transport,
}

FILES = [
    "acs2015_wa_housing.parquet",
    "acs2015_wa_housing_published.csv",
    "DEMO_I.xpt",
    "DEMO_J.xpt",
    "DEMO_L.xpt",
    "dhs_AWIR70_births_exposure.csv",
    "formats/hadley.sas7bdat",
    "herbst_psu_totals.csv",
    "mfh_clusters.csv",
    "nhanes2.dta",
    "nhanes2015_2018_tchol.parquet",
    "nhanes2brr.parquet",
    "ohc.sas7bdat",
    "ohc.sav",
    "pisa2003_nld.parquet",
    "recs2015.parquet",
    "TCHOL_J.xpt",
    "timss2011_aut_g4.parquet",
    "ZZMR61FL.DTA",
]


@pytest.mark.parametrize("name", FILES)
def test_a_file_has_the_values_that_pandas_finds(name):
    path = survey_file(name)
    ours, theirs = hs.read(path, codes=True), pl.from_pandas(OTHERS[path.suffix.lower()](path))
    assert ours.columns == theirs.columns
    for one, other in zip(ours, theirs, strict=True):
        if one.dtype.is_numeric():
            assert_close(*(each.cast(float).fill_nan(None).fill_null(-1e99) for each in (one, other)), 1e-13)
        else:
            assert one.cast(str).equals(other.cast(str)), one.name


@pytest.mark.parametrize("name", ["ohc.sav", "ohc.sas7bdat"])
def test_the_occupational_health_survey(name):
    row = only_row(hs.Design(survey_file(name), strata="STRATUM", psu="CLUSTER").mean("PHYS", where="SEX = 1"))
    assert (row["estimate"], row["se"] ** 2) == (printed("0.4595"), printed("2.775e-4"))
    assert only_row(hs.Design(survey_file(name), strata="stratum", psu="cluster").mean("phys", where="sex = 1")) == row


def test_the_labels_in_a_sas_catalog():
    data, catalog = survey_file("formats/hadley.sas7bdat"), survey_file("formats/formats.sas7bcat")
    frame = hs.read(data, catalog=catalog)
    assert frame["workshop"].dtype == pl.Enum(["R", "SAS"])
    assert frame["workshop"].to_list() == ["R", "SAS"] * 4
    assert frame["gender"].to_list() == [*["Female"] * 3, None, *["Male"] * 4]
    assert hs.read(data, catalog=catalog, codes=True).equals(hs.read(data))
    assert hs.read(data, catalog=catalog, missing={"workshop": "SAS"})["workshop"].null_count() == 4
    with refused("as a catalog"):
        hs.read(data, catalog=data)
    with warned("gives no labels.*WORKSHOP"):
        hs.read(survey_file("TCHOL_J.xpt"), catalog=catalog)


def test_the_labels_of_a_stata_file():
    design = hs.Design(survey_file("nhanes2.dta"), weight="finalwgt", strata="strata", psu="psu")
    assert only_row(design.mean("age"))["estimate"] == printed("42.25264")
    assert design.proportion("region").to_polars()["level"].to_list() == ["NE", "MW", "S", "W"]


@pytest.mark.parametrize("name", ["ohc.sav", "ohc.sas7bdat", "nhanes2.dta", "TCHOL_J.xpt"])
def test_a_download_that_broke_off(tmp_path, name):
    content = survey_file(name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 160 * 80])
    with refused("cut short"):
        hs.read(tmp_path / name)


def test_cycles_whose_columns_differ():
    paths = [survey_file("DEMO_I.xpt"), survey_file("DEMO_J.xpt")]
    design = hs.presets.nhanes(paths, weight="WTMEC2YR", cycles="pooled")
    stacked = pd.concat(map(read_transport, paths))
    expected = (stacked.RIDAGEYR * stacked.WTMEC2YR).sum() / stacked.WTMEC2YR.sum()
    assert only_row(design.mean("RIDAGEYR"))["estimate"] == pytest.approx(expected, rel=1e-12)
    with refused("'DMDHRAGE' is not in 1 file: .*DEMO_J.xpt"):
        design.mean("DMDHRAGE")
