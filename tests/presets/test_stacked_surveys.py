"""Files that hold several cycles, rounds or samples, and files whose design is in doubt."""

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from halfsample import Design, presets
from halfsample._cli import app
from samples import assert_close, assert_same, column, declare, refused, survey, warned

CYCLE = pl.col("stratum") // 3
IS_LAST = CYCLE == 2
NHANES = survey().with_columns(SDMVSTRA="stratum", SDMVPSU="psu", SDDSRVYR=(CYCLE + 8).replace(10, 66))


def under_two_names(two_year, pre_pandemic):
    return NHANES.with_columns(
        pl.when(~IS_LAST).then("w").alias(two_year), pl.when(IS_LAST).then("w").alias(pre_pandemic)
    )


@pytest.mark.parametrize(
    ("frame", "weight"),
    [
        (under_two_names("WTMEC2YR", "WTMECPRP"), None),
        (under_two_names("WTMEC2YR", "WTMECPRP").fill_null(float("nan")), "WTMECPRP"),
        (under_two_names("wtsaf2yr", "wtsafprp"), "WTSAF2YR"),
        (under_two_names("WTDRD1", "WTDRD1PP"), "WTDRD1"),
        (NHANES.with_columns(WTINT2YR="w"), None),
    ],
)
def test_nhanes_cycles_count_by_their_length(frame, weight):
    expected = declare(frame, weight=pl.col("w") * pl.when(IS_LAST).then(3.2 / 7.2).otherwise(2 / 7.2))
    assert_same(presets.nhanes(frame, weight=weight, cycles="pooled").total("y"), expected.total("y"))


def test_nhanes_from_1999_to_march_2020():
    frame = under_two_names("WTMEC2YR", "WTMECPRP")
    frame = frame.with_columns(SDDSRVYR=(CYCLE + 1).replace(3, 66), WTMEC4YR=pl.col("WTMEC2YR") / 3)
    weight = pl.when(IS_LAST).then(pl.col("w") * 3.2 / 7.2).otherwise(pl.col("WTMEC4YR") * 4 / 7.2)
    assert_same(presets.nhanes(frame, cycles="pooled").total("y"), declare(frame, weight=weight).total("y"))


def test_nhanes_cycles_on_their_own_take_either_name():
    frame = under_two_names("WTMEC2YR", "WTMECPRP")
    expected = declare(frame).total("y", by="SDDSRVYR")
    assert_same(presets.nhanes(frame, cycles="separate").total("y", by="SDDSRVYR"), expected)
    assert_same(presets.nhanes(frame.filter(IS_LAST)).total("y"), declare(frame.filter(IS_LAST)).total("y"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda design: design.total("y", where="SDDSRVYR = 9"),
        lambda design: design.total("y", by="period"),
        lambda design: design.subset("SDDSRVYR < 66").jackknife().total("y", where="x > 1.2"),
        lambda design: design.total(["y", "asked_once"]),
        lambda design: design.total(pl.col("SDDSRVYR") == 9),
    ],
)
def test_a_total_of_some_pooled_cycles_has_a_note(ask):
    frame = NHANES.with_columns(WTMEC2YR="w", period=CYCLE, asked_once=pl.when(IS_LAST).then("y"))
    with warned("only some of the cycles in SDDSRVYR"):
        assert ask(presets.nhanes(frame, cycles="pooled")).notes


def test_means_and_totals_of_all_the_cycles_have_no_note():
    design = presets.nhanes(NHANES.with_row_index().with_columns(WTMEC2YR="w"), cycles="pooled")
    assert not design.mean("y", by="SDDSRVYR").notes
    assert not design.total("y", by="kind").notes
    assert not design.total(pl.col("index") < 2).notes


def cps(flags=(0, 1)):
    """Rows of 2014 whose two samples each add up to 1,000, and rows of 2015."""
    rng = np.random.default_rng(0)
    sizes = (50, 30, 40)
    weights = np.repeat(1000 / np.array(sizes), sizes)
    replicates = {f"REPWTP{number}": weights * rng.uniform(0.5, 1.5, 120) for number in range(1, 161)}
    flag = [flags[0]] * 50 + [flags[1]] * 30 + [None] * 40
    years = np.repeat([2014, 2014, 2015], sizes)
    return pl.DataFrame(
        {"YEAR": years, "HFLAG": flag, "ASECWT": weights, "one": 1, "y": rng.normal(size=120)} | replicates
    )


def scaled(frame):
    factors = pl.Series(np.repeat([5 / 8, 3 / 8, 1], (50, 30, 40)))
    return frame.with_columns(frame[name] * factors for name in frame.columns if "WT" in name)


def as_it_is(frame):
    return Design.from_replicates(frame, weight="ASECWT", replicates=r"REPWTP\d+", method="sdr")


@pytest.mark.parametrize(
    "frame",
    [
        cps(),
        cps().fill_null(0),
        cps().drop("YEAR"),
        cps(("5/8 file", "3/8 file")).cast({"HFLAG": pl.Enum(["5/8 file", "3/8 file"])}),
        cps((0.0, 1.0)).fill_null(float("nan")),
    ],
)
def test_cps_samples_of_2014_count_by_their_size(frame):
    with warned("multiplied by 5/8 and 3/8"):
        design = presets.cps_asec(frame)
    assert_close(column(design.total("one"), "estimate"), 2000)
    assert_same(design.mean("y"), as_it_is(scaled(frame)).mean("y"))
    assert_same(presets.cps_asec(frame, hflag="pooled").total("y"), design.total("y"))


def test_cps_samples_of_2014_on_their_own():
    frame = cps()
    assert_close(column(presets.cps_asec(frame, hflag="separate").total("one", by="HFLAG"), "estimate"), 1000)
    assert_close(column(presets.cps_asec(frame.filter(HFLAG=1)).total("one"), "estimate"), 1000)
    pooled = presets.cps_asec(frame, hflag="pooled")
    assert_close(column(pooled.total("one", by="YEAR"), "estimate"), 1000)
    with warned("only some of the samples of 2014"):
        pooled.total("one", where=pl.col("HFLAG") == 0)


def test_cps_flag_in_doubt():
    with warned("pooled already"):
        assert_close(column(presets.cps_asec(scaled(cps())).total("one"), "estimate"), 2000)
    with warned("Add the column HFLAG"):
        presets.cps_asec(cps().drop("HFLAG"))
    with refused("needs the column 'HFLAG'"):
        presets.cps_asec(cps().drop("HFLAG"), hflag="pooled")
    with refused("HFLAG must be 0, 1 or blank"):
        presets.cps_asec(cps((1, 2)))


DHS = survey().with_columns(v000=pl.lit("SN7"), v005=pl.col("w") * 1e6, v021="psu", v022="stratum")


def test_dhs_strata_in_doubt():
    frame = DHS.with_columns(v023=CYCLE, v024=CYCLE, v025=pl.col("stratum") % 3)
    with warned(r"v022 and v023 give different strata.*strata=\['v024', 'v025'\]"):
        assert_same(presets.dhs(frame).total("y"), declare(frame).total("y"))
    for strata in ("v022", ["V024", "v025"]):
        assert_same(presets.dhs(frame, strata=strata).total("y"), declare(frame).total("y"))


@pytest.mark.parametrize("v023", [100 - pl.col("stratum"), 0, None])
def test_dhs_strata_in_no_doubt(v023):
    presets.dhs(DHS.with_columns(v023=v023))


@pytest.mark.parametrize(
    ("date", "first", "second"), [("v007", 2017, 2019), ("v007", 2018, 2019), ("v008", 1410, 1420)]
)
def test_dhs_rounds_with_the_same_code(date, first, second):
    frame = pl.concat([DHS.with_columns(**{date: first}), DHS.with_columns(pl.col("y") * 2, **{date: second})])
    frame = frame.with_columns(round=date)
    with warned(f"dates of interview in {date}.*survey="):
        presets.dhs(frame)
    expected = declare(frame, strata=["round", "stratum"]).total("y")
    assert_same(presets.dhs(frame, survey="round").total("y"), expected)
    assert_same(presets.dhs(frame, strata=["round", "v022"]).total("y"), expected)
    assert_same(presets.dhs(frame.with_columns(v000=pl.col("round").cast(pl.String))).total("y"), expected)


def test_dhs_fieldwork_over_the_new_year_is_one_survey():
    presets.dhs(DHS.with_columns(v007=2017 + pl.col("psu") % 2))
    after_new_year = pl.int_range(pl.len()) % 2
    presets.dhs(DHS.with_columns(v007=2017 + after_new_year, v008=1416 + after_new_year))


ZONE, HALF = pl.col("IDSCHOOL") // 2, pl.col("IDSCHOOL") % 2
SCHOOLS = survey().head(40).with_row_index("IDSCHOOL").with_columns(SCHWGT="w", JKCZONE=ZONE, JKCREP=HALF)


@pytest.mark.parametrize("preset", [presets.timss, presets.pirls])
@pytest.mark.parametrize(("year", "variant"), [(2011, "half"), (2019, "sum")])
@pytest.mark.parametrize(("weight", "expected_weight"), [(None, "w"), ("schwgt", "w"), ("STOTWGTU", "x")])
def test_school_files(preset, year, variant, weight, expected_weight):
    design = preset(SCHOOLS.with_columns(STOTWGTU="x"), year=year, weight=weight)
    expected = Design(SCHOOLS, weight=expected_weight, strata=ZONE, psu=HALF).jackknife(kind="paired", variant=variant)
    assert_same(design.mean("y"), expected.mean("y"))


def test_schools_joined_to_their_students():
    students = pl.concat([SCHOOLS, SCHOOLS]).with_columns(TOTWGT=pl.int_range(1, 81), JKZONE=ZONE // 2, JKREP=HALF)
    alone = students.drop("SCHWGT", "JKCZONE", "JKCREP")
    assert_same(presets.timss(students, year=2019).mean("y"), presets.timss(alone, year=2019).mean("y"))
    with warned("each school counts once for every row"):
        assert presets.timss(students, year=2019, weight="SCHWGT").df == 20


def test_the_options_are_flags_too(tmp_path):
    def total(frame, variable, *flags):
        frame.write_parquet(tmp_path / "data.parquet")
        arguments = ["estimate", str(tmp_path / "data.parquet"), "--total", variable, *flags]
        outcome = CliRunner().invoke(app, [*arguments, "--output", str(tmp_path / "out.parquet")])
        assert (outcome.exit_code, outcome.stderr.count("Warning")) == (0, 0)
        return pl.read_parquet(tmp_path / "out.parquet")

    assert_close(total(cps(), "one", "--preset", "cps_asec", "--hflag", "separate")["estimate"][0], 3000)
    rounds = pl.concat(DHS.with_columns(v007=year, v024=CYCLE, v025=pl.col("stratum") % 3) for year in (2017, 2019))
    found = total(rounds, "y", "--preset", "dhs", "--survey", "v007", "--strata", "v024", "--strata", "v025")
    assert_close(found["se"][0], column(declare(rounds, strata=["v007", "stratum"]).total("y"), "se"))
