"""Streamed data gives the estimates of the same data in memory."""

import os
import pickle
import re

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from halfsample._data.batches import sources
from samples import SCHEMES, build, declare, from_columns, refused, warned, with_replicates
from streams import FRAME, MARGINS, assert_equal_tables, is_streamed, write_files

Y = pl.col("y")
OF_TOTALS = {
    "mean": lambda design: design.mean(["y", "x"], by=["kind", "sparse"], deff=True),
    "total": lambda design: design.total(["gappy", (Y * 2).alias("twice")], where="x > 1.5", deff=True),
    "ratio": lambda design: design.ratio("gappy", "x", by="group", deff=True),
    "proportion": lambda design: design.proportion(["kind", "sparse", "flag"]),
    "subset": lambda design: design.subset(pl.col("kind") != "a").mean("y", by="kind"),
    "standardized": lambda design: design.mean("y", standardize={"kind": MARGINS["kind"]}),
    "crosstab": lambda design: design.crosstab("kind", "group").tests,
    "row shares": lambda design: design.crosstab("kind", "group").row_shares,
    "t test": lambda design: design.t_test("y", between="sparse"),
    "variance": lambda design: design.variance("gappy", by="group"),
    "correlation": lambda design: design.correlation(["gappy", "x"], given="age"),
    "own": lambda design: design.statistic_of_totals(Y / pl.col("x"), by="kind"),
    "contrast": lambda design: design.mean("y", by="group").contrast({"men": 1, "women": -1}),
    "large values": lambda design: design.mean(Y + 1e9),
    "selector": lambda design: design.mean([pl.col("x", "y"), pl.col("^a.e$") * 2]),
}
OF_ALL_ROWS = {
    "quantile": lambda design: design.quantile("gappy", [0.3, 0.5], by="group", where="x > 1.2"),
    "gini": lambda design: design.gini("y", by="kind"),
    "poverty": lambda design: design.poverty_gap("y", line=9.0),
    "shares": lambda design: design.quintile_share_ratio("y"),
    "centred": lambda design: design.mean(Y - Y.mean().over("group"), by="kind"),
    "ranked": lambda design: design.mean("y", by=(pl.col("x").rank() > 200).alias("high")),
}


@pytest.fixture(scope="module")
def supplied(tmp_path_factory):
    frame = with_replicates(FRAME, build("fay", FRAME))
    return frame, write_files(frame, tmp_path_factory.mktemp("supplied"))


def pair(method, files, supplied):
    if method == "supplied":
        return [from_columns(data, method="brr", fay=0.7) for data in supplied[::-1]]
    return [build(method, data) for data in (files, FRAME)]


@pytest.mark.parametrize("method", ["taylor", "bootstrap", "supplied"])
@pytest.mark.parametrize("question", OF_TOTALS | OF_ALL_ROWS)
def test_the_estimates_are_those_in_memory(question, method, files, supplied):
    streamed, held = pair(method, files, supplied)
    assert is_streamed(streamed)
    ask = (OF_TOTALS | OF_ALL_ROWS)[question]
    # The derivatives of a user's formula are differences, which magnify rounding.
    assert_equal_tables(ask(streamed), ask(held), 1e-9 if question == "own" else 1e-12)


@pytest.mark.parametrize("question", OF_TOTALS)
def test_statistics_of_totals_never_load_a_column(question, files, monkeypatch):
    monkeypatch.delattr(sources.Stream, "read")
    assert OF_TOTALS[question](build("bootstrap", files)) is not None


def test_a_quantile_loads_only_its_own_columns(files, monkeypatch):
    read, names = sources.Stream.read, set()
    monkeypatch.setattr(sources.Stream, "read", lambda self, some: names.update(some) or read(self, some))
    declare(files).quantile("y", by="kind")
    assert names == {"stratum", "psu", "w", "y", "kind"}


@pytest.mark.parametrize("method", SCHEMES)
def test_a_seed_gives_the_same_factors(method, files):
    assert build(method, files).weights().equals(build(method, FRAME).weights())


@pytest.mark.parametrize(
    "options",
    [
        {"population_size": "population"},
        {"strata": None, "psu": ["stratum", "psu"], "weight": None},
        {"strata": pl.col("stratum") // 2, "psu": pl.format("{}/{}", "stratum", "psu")},
        {"population_size": "population", "stages": [hs.Stage("home", sampling_fraction=0.5)]},
        {"weight": None, "probability": 2 / pl.col("population")},
        {"strata": pl.col("stratum") + 100 * (pl.col("stratum") == 3) * pl.col("psu"), "lonely_psu": "collapse"},
    ],
)
def test_the_structure_is_that_in_memory(options, files):
    streamed, held = declare(files, **options), declare(FRAME, **options)
    assert is_streamed(streamed)
    assert re.sub("data +streamed\n", "", repr(streamed)) == repr(held)
    assert_equal_tables(streamed.total("y", by="kind"), held.total("y", by="kind"))


def test_psus_can_be_paired_and_ordered(files):
    streamed, held = (declare(data, strata=None, psu=["stratum", "psu"]) for data in (files, FRAME))
    for change in (lambda design: design.pair_psus(order_by="x").brr(), lambda design: design.sdr(8, order_by="x")):
        assert change(streamed).weights().equals(change(held).weights())


@pytest.mark.parametrize("options", [{"psu": None}, {"population_size": pl.len().over("stratum")}])
def test_a_design_that_gains_nothing_from_streaming_is_loaded(options, files):
    assert not is_streamed(declare(files, **options))
    assert_equal_tables(declare(files, **options).mean("y"), declare(FRAME, **options).mean("y"))


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["c", "b", "a", "z"])])
def test_labels_keep_their_type_and_order(kind, tmp_path):
    frame = FRAME.with_columns(pl.col("kind").cast(kind), day=pl.date(2020, 1, pl.col("age")))
    streamed, held = declare(write_files(frame, tmp_path)), declare(frame)
    assert_equal_tables(streamed.total("y", by=["kind", "day"]), held.total("y", by=["kind", "day"]))
    assert_equal_tables(streamed.proportion("kind"), held.proportion("kind"))


def test_files_may_differ_in_a_columns_type_and_place(tmp_path):
    FRAME[:200].with_columns(pl.col("psu").cast(pl.Int8)).write_parquet(tmp_path / "a.parquet")
    FRAME[200:].with_columns(pl.col("age") + 0.5)[:, ::-1].write_parquet(tmp_path / "b.parquet")
    path = tmp_path / "*.parquet"
    assert_equal_tables(declare(path).mean("age"), declare(hs.read(path)).mean("age"))


def test_a_query_is_streamed(files):
    query = pl.scan_parquet(files).filter(pl.col("x") > 1.1).with_columns(z=Y * Y.mean())
    streamed, held = build("bootstrap", query), build("bootstrap", query.collect())
    assert is_streamed(streamed)
    assert_equal_tables(streamed.mean("z", by="kind"), held.mean("z", by="kind"))
    assert_equal_tables(streamed.quantile("z"), held.quantile("z"))


def test_a_query_whose_order_changes_is_refused_only_where_order_matters():
    design = declare(FRAME.lazy().sort(pl.col("id").shuffle()))
    assert_equal_tables(design.mean("y", by="kind"), declare(FRAME).mean("y", by="kind"))
    # A quantile's variable is loaded in the same run of the query as the design's columns.
    assert_equal_tables(OF_ALL_ROWS["quantile"](design), OF_ALL_ROWS["quantile"](declare(FRAME)))
    for ask in (lambda one: one.statistic_of_weights(lambda rows, w: w @ rows["y"].to_numpy()), OF_ALL_ROWS["centred"]):
        with refused("another order each time"):
            ask(design)


def test_weights_are_not_given_by_position_for_a_query_whose_order_changes(tmp_path):
    design = declare(FRAME.lazy().sort(pl.col("id").shuffle())).brr()
    for ask in (design.weights, lambda: design.write_weights(tmp_path / "w.parquet")):
        with refused("another order each time"):
            ask()
    assert not list(tmp_path.iterdir())
    design.write_weights(tmp_path / "w.parquet", keep="id")
    expected = FRAME.select("id").hstack(declare(FRAME).brr().weights())
    assert pl.read_parquet(tmp_path / "w.parquet").sort("id").equals(expected.sort("id"))


@pytest.mark.parametrize("other", [{"w": pl.col("w") * 3}, {"group": pl.lit("men")}])
def test_a_query_that_picks_other_rows_each_time_is_refused(other):
    twice = pl.concat([FRAME, FRAME.with_columns(**other)]).lazy()
    query = twice.sort(pl.col("id").shuffle()).unique("id", keep="first")
    with refused(f"other values of '{next(iter(other))}' each time"):
        declare(query).calibrate(MARGINS).bootstrap(20, seed=1).mean("y", by="group")


def test_a_query_may_round_its_floats_differently_each_time():
    rounding = 1 + pl.col("id").shuffle() % 2 * 2.0**-52
    query = FRAME.lazy().with_columns(pl.col("w") * rounding, nothing=None, several=pl.concat_list("x", "y"))
    design = declare(query).calibrate(MARGINS)
    assert_equal_tables(design.mean("y"), declare(FRAME).calibrate(MARGINS).mean("y"))
    assert design.data().columns == query.collect_schema().names()


def test_only_the_chosen_columns_of_parquet_files_are_seen(tmp_path):
    names = ["y", "w", "psu", "stratum"]
    FRAME[:200].write_parquet(tmp_path / "a.parquet")
    FRAME[200:].with_columns(x=pl.concat_list("x")).write_parquet(tmp_path / "b.parquet")
    design = declare(hs.scan(tmp_path / "*.parquet", columns=names))
    assert is_streamed(design)
    assert design.data().equals(FRAME.select(names))


@pytest.mark.parametrize("psu", [pl.lit(1), pl.col("stratum", "psu")])
def test_units_may_be_labelled_without_naming_one_column(psu, tmp_path):
    frame = FRAME.with_columns(several=pl.concat_list("x", "y"))
    designs = (
        declare(data, strata=None, psu=psu, lonely_psu="certainty") for data in (write_files(frame, tmp_path), frame)
    )
    assert_equal_tables(*(design.total("y") for design in designs))


def test_a_domain_in_one_psu_is_found_from_supplied_weights(supplied):
    with warned("lie in one PSU"):
        result = from_columns(supplied[1], method="brr", fay=0.7).mean("y", where="stratum = 1 and psu = 0")
    assert result.to_polars()["se"].to_list() == [None]


def test_no_row_meets_the_condition(files):
    with warned("No row meets"):
        assert build("bootstrap", files).mean("y", by="kind", where="x > 9").to_polars().is_empty()


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("w", None, "'w' is missing in 180 rows"),
        ("w", -1.0, "negative in 180 rows"),
        ("psu", None, "psu 'psu' is missing in 180 rows"),
        ("y", np.inf, "'y' has values that are infinite"),
        ("population", 1, "varies within"),
    ],
)
def test_faults_are_counted_over_all_the_batches(name, value, message, tmp_path):
    frame = FRAME.with_columns(pl.when(pl.col("id") % 3 == 0).then(value).otherwise(name).alias(name))
    with refused(message):
        declare(write_files(frame, tmp_path), population_size="population").mean("y")


def test_a_misspelt_column_gets_the_nearest(files):
    for variable in ("gapy", pl.col("gapy") + 1):
        with refused("Did you mean 'gappy'"):
            declare(files).mean(variable)


def test_a_file_that_changes_or_goes_is_refused(tmp_path):
    design = declare(write_files(FRAME, tmp_path))
    FRAME[:99].write_parquet(tmp_path / "0.parquet")
    with refused("0[.]parquet: The data has changed"):
        design.mean("y")
    (tmp_path / "0.parquet").unlink()
    with refused("Cannot read .*0.parquet"):
        design.mean("y")


def test_a_file_that_changes_while_it_is_read_is_refused(tmp_path):
    FRAME[:200].write_parquet(path := tmp_path / "a.parquet")
    design = declare(path)

    def touching(values):
        if len(values):
            os.utime(path, (0, 0))
        return values

    with refused("a[.]parquet: The data has changed"):
        design.total(Y.map_batches(touching, pl.Float64, is_elementwise=True))


def test_a_column_may_have_no_name(tmp_path):
    frame = FRAME.rename({"kind": ""})
    design = declare(write_files(frame, tmp_path))
    assert_equal_tables(design.mean("y", by=""), declare(frame).mean("y", by=""))
    assert design.data().equals(frame)


def test_a_streamed_design_can_be_pickled(files):
    design = build("bootstrap", files).calibrate(MARGINS).subset("x > 1.5")
    assert pickle.loads(pickle.dumps(design)).mean("y").to_polars().equals(design.mean("y").to_polars())
