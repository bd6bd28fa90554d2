"""A design that is written and read back gives the same numbers."""

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    ARGUMENTS,
    REPLICATING,
    SCHEMES,
    UNEVEN,
    VARIANTS,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    from_columns,
    refused,
    survey,
    warned,
    with_replicates,
)
from weighting.files.files import FRAME, TOTALS, every_format, metadata, round_trip, weighted

KEEP = ["y", "x", "kind", "group"]
BOOTSTRAP = weighted(build("bootstrap", FRAME))


def beaumont(_, **options):
    stages = [hs.Stage(probability=0.5)]
    design = declare(FRAME, weight=None, probability=0.07, stages=stages)
    return design.bootstrap(40, seed=1, kind="rao_wu_yue_beaumont", **options)


def supplied(design, **options):
    return from_columns(with_replicates(FRAME, design.brr()), scale=np.linspace(0, 0.2, 12), df=7.5, **options)


MAKERS = SCHEMES | {"beaumont": beaumont, "supplied": supplied}
SETTINGS = [(method, {"center": center}) for method in MAKERS for center in ("full", "mean")] + [
    (method, {"variant": variant, "center": center})
    for method in ("brr", "fay", "paired")
    for variant in VARIANTS[1:]
    for center in ("full", "mean")
    if (variant, center) != ("difference", "mean")
]
# The settings take these in turn, so that each scheme meets every format in both types.
FILES = [
    [("w.parquet", "float64", False), ("w.csv", "float32", False), ("w.dta", "float64", True)],
    [("w.parquet", "float32", True), ("w.csv", "float64", True), ("w.dta", "float32", False)],
]


def figures(design, estimators=ARGUMENTS):
    tables = (estimate(design, estimator).to_polars() for estimator in estimators)
    return np.vstack([table["estimate", "se", "lower", "upper", "df", "n"].to_numpy() for table in tables])


def assert_same_design(actual, expected):
    assert actual.df == expected.df
    assert_close(figures(actual), figures(expected))


@pytest.mark.parametrize(("method", "options"), SETTINGS, ids=str)
def test_every_scheme_variant_and_centre(method, options, tmp_path):
    design = weighted(MAKERS[method](declare(FRAME), **options))
    steps = [line for line in repr(design).splitlines() if line.startswith("step")]
    expected, weights = figures(design, ["total", "ratio"]), design.weights().to_numpy()
    for name, dtype, shuffle in FILES[SETTINGS.index((method, options)) % 2]:
        read = round_trip(design, tmp_path / name, keep=KEEP, dtype=dtype, shuffle=shuffle, seed=5 if shuffle else None)
        assert_close(figures(read, ["total", "ratio"]), expected, 1e-10 if dtype == "float64" else 2e-5)
        assert [line.split() for line in repr(read).splitlines()[-2:]] == [line.split() for line in steps]
        if not shuffle:
            assert np.array_equal(read.coefficients, design.coefficients)
            assert np.array_equal(read.weights().to_numpy().astype(dtype), weights.astype(dtype))


@pytest.mark.parametrize("method", REPLICATING)
@pytest.mark.filterwarnings("ignore:The paired jackknife's pseudovalues")
def test_pseudovalues_and_covariances(method, tmp_path):
    design = build(method, FRAME)
    actual, expected = (
        each.mean("y", by="group") for each in (round_trip(design, tmp_path / "w.csv", keep=KEEP), design)
    )
    assert_close(actual.pseudovalues(), expected.pseudovalues())
    assert_close(actual.vcov(), expected.vcov())


@pytest.mark.parametrize("interval", ["percentile", "normal", "logit", "wilson", "korn_graubard"])
def test_intervals(interval, tmp_path):
    read = round_trip(BOOTSTRAP, tmp_path / "w.parquet", keep=KEEP, shuffle=True)
    assert_same(*(each.proportion("kind", interval=interval, confidence=0.9) for each in (read, BOOTSTRAP)))


def test_the_naive_bootstrap_still_warns_of_its_percentile_interval(tmp_path):
    read = round_trip(build("naive", FRAME), tmp_path / "w.parquet", keep="y")
    with warned("too narrow"):
        read.mean("y", interval="percentile")


@every_format
@pytest.mark.parametrize("df", [3.5, float("inf")])
def test_a_df_that_was_set(suffix, df, tmp_path):
    design = build("brr", FRAME, df=df)
    assert_same_design(round_trip(design, tmp_path / f"w.{suffix}", keep=KEEP), design)


def test_every_domain_gets_the_df_of_the_file(tmp_path):
    design = build("fay", FRAME)
    read = round_trip(design, tmp_path / "w.parquet", keep=["y", "stratum"])
    actual, expected = (each.mean("y", where="stratum < 3") for each in (read, design))
    assert_same(actual, expected, ["estimate", "se"])
    assert (column(actual, "df"), column(expected, "df")) == (9, 3)


@every_format
@pytest.mark.parametrize("drop_zero", [False, True])
@pytest.mark.parametrize("rows", [4, 10, 54])
def test_blocks_leave_no_seams(suffix, drop_zero, rows, tmp_path, monkeypatch):
    # The non-respondents come first, so that whole blocks are dropped.
    frame = FRAME.sort("answered", "id")
    design = weighted(declare(frame).bootstrap(4, seed=1))
    monkeypatch.setattr("halfsample._weighting.files.table._WEIGHTS_PER_BLOCK", 5 * rows)
    read = round_trip(design, path := tmp_path / f"w.{suffix}", keep="id", drop_zero=drop_zero)
    written = frame["answered"] | (not drop_zero)
    assert read.weights().equals(design.weights().filter(written))
    assert hs.read(path)["id"].to_list() == frame["id"].filter(written).to_list()


@every_format
def test_drop_zero_keeps_a_row_that_only_a_replicate_weights(suffix, tmp_path):
    frame = pl.DataFrame({"w": [0, 0, 2, 2], "rep_1": [0, 1, 3, 0], "rep_2": [0, 0, 1, 3], "y": [1, 2, 4, 8]})
    design = from_columns(frame, method="brr")
    read = round_trip(design, tmp_path / f"w.{suffix}", keep="y", drop_zero=True)
    assert read.weights().height == 3
    assert_same(read.total("y"), design.total("y"))


@every_format
def test_negative_final_weights(suffix, tmp_path):
    with warned("negative"):
        design = build("fay", FRAME).calibrate(TOTALS | {"x": 8500})
    read = round_trip(design, tmp_path / f"w.{suffix}", keep=KEEP, drop_zero=True)
    assert read.weights()["weight"].min() < 0
    assert_same_design(read, design)


def test_a_read_design_can_be_weighted_further_and_written_over_its_file(tmp_path):
    path, totals = tmp_path / "w.parquet", {"kind": {"a": 1000, "b": 1100, "c": 900}}
    read = round_trip(round_trip(BOOTSTRAP, path, keep=KEEP).poststratify(totals), path, keep=KEEP)
    assert_same_design(read, BOOTSTRAP.poststratify(totals))
    assert [step["step"] for step in metadata(path)["steps"]] == ["nonresponse", "calibration", "poststratification"]


def order(design, path, **options):
    """The number that each written replicate had in the design."""
    in_design = [tuple(weights) for weights in design.weights()]
    return [in_design.index(tuple(weights)) for weights in round_trip(design, path, shuffle=True, **options).weights()][
        1:
    ]


def test_a_seed_gives_the_same_order_in_every_release(tmp_path):
    design, path = declare(FRAME).bootstrap(8, seed=3), tmp_path / "w.parquet"
    assert order(design, path, seed=3) == order(design, path) == [6, 5, 2, 3, 4, 8, 7, 1]
    assert order(design, path, seed=4) != order(design, path)


def test_without_any_seed_the_order_is_new_each_time(tmp_path):
    design, path = declare(FRAME).jackknife(), tmp_path / "w.parquet"
    assert order(design, path) != order(design, path)


def test_coefficients_follow_their_replicates(tmp_path):
    design, path = declare(survey(UNEVEN), population_size="population").jackknife(), tmp_path / "w.csv"
    places = np.array(order(design, path, seed=1)) - 1
    assert metadata(path)["coefficients"] == design.coefficients[places].tolist() != design.coefficients.tolist()


@every_format
def test_nothing_names_the_seed_the_strata_or_the_psus(suffix, tmp_path):
    seed = 918273645546372819
    frame = FRAME.with_columns(pl.format("Shire{}", "stratum").alias("stratum"), psu=pl.format("Town{}", "psu"))
    design = declare(frame).bootstrap(10, seed=seed)
    design = design.adjust_nonresponse("answered", classes="stratum", merge=[["Shire0", "Shire1"]])
    design = design.poststratify({"stratum": {f"Shire{at}": 300 for at in range(9)}}).trim(
        limits=(None, 70), by="stratum"
    )
    read = round_trip(design, path := tmp_path / f"w.{suffix}", keep="y", shuffle=True)
    assert hs.read(path).columns == ["y", "weight", *(f"rep_{at}" for at in range(1, 11))]
    assert read.seed is None
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    for secret in (b"Shire", b"Town", b"seed", str(seed).encode(), seed.to_bytes(8, "little")):
        assert secret not in stored


@every_format
def test_a_design_without_replicates_is_written_but_not_read(suffix, tmp_path):
    design, path = weighted(declare(FRAME)), tmp_path / f"w.{suffix}"
    with refused("has no replicate weights"):
        round_trip(design, path)
    assert hs.read(path).equals(design.weights())


@pytest.mark.parametrize(
    ("design", "name", "options", "message"),
    [
        (BOOTSTRAP, "w.xlsx", {}, "ends in .parquet or .csv or .dta"),
        (BOOTSTRAP, "absent/w.csv", {}, "no such folder"),
        (BOOTSTRAP, "w.csv", {"dtype": "float16"}, "dtype must be one of"),
        (BOOTSTRAP, "w.csv", {"seed": 1}, "goes with shuffle=True"),
        (BOOTSTRAP, "w.csv", {"shuffle": "no"}, "shuffle must be"),
        (BOOTSTRAP, "w.csv", {"keep": "knid"}, "Did you mean 'kind'"),
        (BOOTSTRAP, "w.csv", {"keep": pl.col("w").alias("weight")}, "has its own 'weight'"),
        (BOOTSTRAP, "w.csv", {"keep": pl.col("w").alias("rep_50")}, "has its own 'rep_50'"),
        (BOOTSTRAP, "w.csv", {"keep": pl.col("w").alias("=w")}, "formula"),
        (BOOTSTRAP, "w.parquet", {"keep": pl.concat_list("x", "y")}, "cannot write"),
        (BOOTSTRAP, "w.dta", {"keep": pl.col("w").alias("my weight")}, "Stata does not allow"),
        (BOOTSTRAP, "w.dta", {"keep": pl.col("w").alias("in")}, "Stata does not allow"),
        (BOOTSTRAP, "w.dta", {"keep": pl.col("w") / 0}, "infinite"),
        (BOOTSTRAP, "w.dta", {"keep": pl.col("kind") + "x" * 2045}, "limit for Stata"),
        (BOOTSTRAP.subset("y > 9"), "w.csv", {}, "before subset"),
        (declare(FRAME), "w.csv", {"shuffle": True}, "no replicates to shuffle"),
    ],
)
def test_bad_input_writes_nothing(design, name, options, message, tmp_path):
    with refused(message):
        design.write_weights(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
