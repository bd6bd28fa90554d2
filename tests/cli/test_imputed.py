"""Presets and imputed values on the command line."""

import io

import numpy as np
import polars as pl
import pytest

from inference.imputation.completed import completed, stacked, wide
from published.figures import printed, survey_file
from samples import assert_close, column, declare, survey

FRAMES, DESIGN = completed(), "--weight w --strata stratum --psu psu"


def table(done):
    assert (done.status, done.err) == (0, "")
    return pl.read_csv(io.StringIO(done.out))


def assert_shows(done, result):
    for name in ("estimate", "se", "df"):
        assert_close(table(done)[name], column(result, name))


@pytest.fixture(autouse=True)
def files(run):
    stacked(FRAMES).sort("v").write_parquet("long.parquet")
    FRAMES[0].drop("v").hstack([one["v"].alias(f"v{m}") for m, one in enumerate(FRAMES, 1)]).write_csv("wide.csv")


def test_plausible_values(run):
    line = rf"wide.csv {DESIGN} --plausible-values v=v\d --format csv"
    assert_shows(run(f"estimate {line} --ratio v/x"), wide(FRAMES).ratio("v", "x"))
    assert_shows(run(f"estimate {line} --total v>15"), wide(FRAMES).total(pl.col("v") > 15))
    done = run(f"fit {line} --sampling-variance first --method brr --formula v~x")
    assert_shows(done, wide(FRAMES, "brr", "first").glm("v~x"))


def test_implicates(run):
    line = f"estimate long.parquet {DESIGN} --implicates version --implicate-key id --method jackknife --format csv"
    assert_shows(run(f"{line} --total y --by band"), wide(FRAMES, "delete_one").total("y", by="band"))


def test_a_preset_with_a_method_of_choice(run):
    frame = survey().with_columns(v005=pl.col("w") * 1e6, v021="psu", v023="stratum")
    frame.write_parquet("dhs.parquet")
    done = run("estimate dhs.parquet --preset dhs --strata v023 --method brr --fay 0.5 --total y --format csv")
    assert_shows(done, declare(frame).brr(fay=0.5).total("y"))


def test_hfcs_from_its_files_of_implicates_and_of_replicates(run):
    for place, one in enumerate(FRAMES, 1):
        one.select("v", SA0010="id", IM0100=place, HW0010="w").write_csv(f"h{place}.csv")
    weights = (
        declare(FRAMES[0]).bootstrap(1000, seed=1).weights().drop("weight").rename(lambda name: f"wr{name[4:]:0>4}")
    )
    weights.with_columns(SA0010=FRAMES[0]["id"]).write_parquet("w.parquet")
    done = run("estimate h?.csv --join w.parquet --key SA0010 --preset hfcs --mean v --format csv")
    expected = wide(FRAMES).bootstrap(1000, seed=1, center="mean").mean("v")
    assert_close(table(done)["se"], column(expected, "se"))
    assert np.array_equal(table(done)["n"], [FRAMES[0].height])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--preset pisa --weight w", "--weight cannot be used with --preset pisa"),
        ("--preset acs --method brr", "--method cannot be used with --preset acs"),
        ("--preset nhanes --psu psu", "--psu cannot be used with --preset nhanes"),
        ("--preset acs --replicate-weights v.", "--replicate-weights cannot be used with --preset acs"),
        ("--preset timss", "Give --year"),
        ("--year 2011", "--year needs --preset"),
        ("--sampling-variance first", "--sampling-variance needs"),
        ("--implicate-key id", "--implicate-key needs --implicates"),
        ("--plausible-values v", "NAME=PATTERN"),
    ],
)
def test_options_that_do_not_fit(run, options, message):
    done = run(f"estimate wide.csv --mean y {options}")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("name", "options", "estimate", "se"),
    [
        ("pisa2003_nld.parquet", "pisa --mean PVMATH", "537.823", "3.1302"),
        ("timss2011_aut_g4.parquet", "timss --year 2011 --mean ASMMAT", "508.311", "2.6401"),
        ("timss2011_aut_g4.parquet", "timss --year 2011 --mean ASSSCI", "531.502", "2.8474"),
        ("acs2015_wa_housing.parquet", "acs --total TEN<=2", "1,705,159", "10,411"),
        ("recs2015.parquet", "recs --total starts_with(heat_type,'Natural')", "57,667,485", "1,317,409"),
        (
            "nhanes2015_2018_tchol.parquet",
            "nhanes --cycles pooled --mean LBXTC>=240 --where RIDAGEYR>=60",
            "0.114",
            "0.008",
        ),
        ("dhs_AWIR70_births_exposure.csv", "dhs --ratio births/exposure_years --where age5=15", "0.111102", "0.007689"),
    ],
)
def test_published_figures(run, name, options, estimate, se):
    found = table(run(f"estimate --format csv --preset {options}", str(survey_file(name))))
    assert found.select("estimate", "se").row(0) == (printed(estimate), printed(se))


def test_a_folder_of_weights_declares_itself(run):
    design = declare(FRAMES[0]).brr()
    design.write_weights("parts", keep="y", partitioned=True)
    assert_close(table(run("estimate parts --mean y --format csv"))["se"], column(design.mean("y"), "se"))


def test_a_scheduler_does_the_work(run, cluster):
    frame = survey().with_columns(v005=pl.col("w") * 1e6, v021="psu", v022="stratum")
    frame.write_parquet("dhs.parquet")
    done = run("estimate dhs.parquet --preset dhs --total y --format csv --scheduler", cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > 0
    assert_shows(done, declare(frame).total("y"))
