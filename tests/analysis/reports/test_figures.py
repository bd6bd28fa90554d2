"""The figures of a report, against a slow version and against the estimators."""

import pickle

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from analysis.reports import slow
from samples import PSU, STRATUM, UNEVEN, assert_close, build, declare, every_method, refused, survey, warned

MEN, WOMEN, BIG = pl.col("group") == "men", pl.col("group") == "women", pl.col("x") > 1.6
SUBCLASSES = {"men": MEN, "big": BIG, "women": WOMEN, "north": STRATUM < 4}
DIFFERENCES = [("men", "women"), ("big", "men"), ("north", "all")]


def holed(sizes=(2,) * 9):
    """With nulls, NaN and weights of 0."""
    frame, row = survey(sizes, rows=60), pl.int_range(pl.len())
    return frame.with_columns(
        z=pl.when(row % 7 == 0).then(None).when(row % 11 == 0).then(float("nan")).otherwise(pl.col("y") * pl.col("x")),
        w=pl.when(row % 13 == 0).then(0).otherwise("w"),
    )


def lines(table, subclass):
    return table.filter(pl.col("subclass") == subclass)


def test_every_figure_against_the_slow_version():
    frame, wanted = holed(UNEVEN), {"y": ("y",), "z": ("z",), "z/x": ("z", "x")}
    options = {"by": "kind", "where": "x < 2.8", "subclasses": SUBCLASSES, "differences": DIFFERENCES}
    table = declare(frame).sampling_errors(["y", "z"], ratios=[("z", "x")], **options).to_polars()
    assert table.height == 4 * 8 * 3
    for row in table.iter_rows(named=True):
        domain = (pl.col("x") < 2.8) & (row["overall"] or pl.col("kind") == row["kind"])
        classes = [domain & SUBCLASSES.get(name, True) for name in row["subclass"].split(" - ")]
        line = slow.clusters_line if len(classes) == 1 else slow.difference_line
        expected = line(frame, *classes, *wanted[row["variable"]])
        assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_the_columns_and_their_order():
    table = declare(holed()).sampling_errors(["y", "x"], by="kind", subclasses={"men": MEN}).to_polars()
    assert " ".join(table.columns) == (
        "kind overall subclass variable estimate se n weighted_n se_srs sd deft roh rse lower upper cluster_size cv "
        "df psus kish_loss class_type flag"
    )
    assert table.select("kind", "overall").rows()[::4] == [("a", False), ("b", False), ("c", False), (None, True)]
    assert table.select("subclass", "variable").rows()[:4] == [("all", "y"), ("all", "x"), ("men", "y"), ("men", "x")]
    assert declare(holed()).sampling_errors("y").to_polars().columns[0] == "subclass"


@every_method
@pytest.mark.parametrize("adjusted", [False, True])
def test_it_agrees_with_the_estimators(method, adjusted):
    design = build(method, holed())
    if adjusted:
        design = design.adjust_nonresponse(pl.col("x") < 2.8, classes="group")
        design = design.calibrate({"kind": {"a": 9000, "b": 10000, "c": 11000}}, method="raking")
    design = design.subset(pl.col("x") > 1.1)
    subclasses, pairs = {"men": MEN, "women": WOMEN, "big": BIG}, [("men", "women")]
    report = design.sampling_errors(["y", "z"], by="kind", subclasses=subclasses, differences=pairs, confidence=0.9)
    for overall, by in ((False, ["kind"]), (True, [])):
        table = report.to_polars().filter(pl.col("overall") == overall).with_columns(deff=pl.col("deft") ** 2)
        for name, where in {"all": None, **subclasses}.items():
            expected = design.mean(["y", "z"], by=by, where=where, deff=True, confidence=0.9).to_polars()
            for column in ("estimate", "se", "lower", "upper", "df", "n", "deff"):
                assert_close(lines(table, name)[column], expected[column], rtol=1e-9)
        expected = design.mean(["y", "z"], by=[*by, "group"], confidence=0.9).contrast({"men": 1, "women": -1})
        for column in ("estimate", "se", "lower", "upper", "df"):
            assert_close(lines(table, "men - women")[column], expected.to_polars()[column], rtol=1e-8)
        totals = design.total((pl.col("z") * 0 + 1), by=by, where=BIG).to_polars()
        assert_close(lines(table, "big")["cv"].gather_every(2, 1), totals["se"] / totals["estimate"], rtol=1e-8)


def test_proportions_have_the_figures_and_intervals_of_proportion():
    design = declare(holed().with_columns(kind=pl.when(pl.col("x") < 2.9).then("kind")))
    table = design.sampling_errors("y", proportions="kind").to_polars().slice(1)
    expected = design.proportion("kind", deff=True).to_polars()
    assert table["variable"].to_list() == ["kind=a", "kind=b", "kind=c"]
    for column in ("estimate", "se", "lower", "upper", "n"):
        assert_close(table[column], expected[column])
    assert_close(table["deft"] ** 2, expected["deff"])


def test_the_interval_of_a_variable_of_0_and_1_stays_within_them_and_has_a_width():
    frame = survey(rows=40).with_columns(rare=pl.int_range(pl.len()) == 3, zero=0)
    design, subclasses = declare(frame), {"without": ~pl.col("rare")}
    table = design.sampling_errors(["rare", "zero"], subclasses=subclasses, differences=[("without", "all")])
    rare, zero, without, _, difference, _ = table.to_polars().select("lower", "upper").rows()
    mean = design.mean("rare").to_polars()
    assert mean["lower"][0] < 0
    assert_close(rare, [0, mean["upper"][0]])
    assert_close(without, [0, 1 - 0.025 ** (1 / (frame.height - 1))])
    assert zero == (0, 0)
    assert difference[0] < 0


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["c", "b", "a"])])
def test_a_column_gives_a_subclass_for_each_level(kind):
    design = declare(holed().with_columns(pl.col("kind").cast(kind)))
    table = design.sampling_errors("y", subclasses=["kind", {"men": "\"group\" = 'men'"}]).to_polars()
    expected = design.mean("y", by="kind").to_polars()
    assert table["subclass"].to_list() == ["all", *(f"kind={level}" for level in expected["kind"]), "men"]
    assert_close(table["se"][1:4], expected["se"])


def test_many_subclasses_that_all_overlap():
    frame = holed()
    marks = np.random.default_rng(1).random((24, frame.height)) < 0.5
    design = declare(frame.hstack([pl.Series(f"s{at}", mark) for at, mark in enumerate(marks)]))
    table = design.sampling_errors("z", subclasses={f"s{at}": f"s{at}" for at in range(24)}).to_polars()
    assert_close(table["se"][1:], [design.mean("z", where=f"s{at}").to_polars()["se"][0] for at in range(24)])


@pytest.mark.parametrize("method", ["taylor", "fay", "paired", "bootstrap"])
@pytest.mark.parametrize("adjusted", [False, True])
def test_three_methods_side_by_side(method, adjusted):
    def made(name):
        design = build(name, holed())
        return design.poststratify({"kind": {"a": 9000, "b": 10000, "c": 11000}}) if adjusted else design

    options = {"by": "kind", "subclasses": {"men": MEN, "big": BIG}, "differences": [("men", "big")]}
    table = made(method).sampling_errors("z", compare=True, **options).to_polars()
    used = {"se": method, "se_taylor": "taylor", "se_brr": "fay" if method == "fay" else "brr"}
    for column, name in (used | {"se_jackknife": "paired" if method == "paired" else "delete_one"}).items():
        assert_close(table[column], made(name).sampling_errors("z", **options).to_polars()["se"])
    assert not np.allclose(table["se_taylor"], table["se_brr"], rtol=1e-4)


def test_two_stages():
    design = declare(holed(), population_size="population", stages=[hs.Stage("kind", sampling_fraction=0.3)])
    with warned("replicates the PSUs alone"):
        row, brr = design.sampling_errors("y", compare=True).to_polars().row(0, named=True), design.brr()
    assert row["se"] == pytest.approx(design.mean("y").to_polars()["se"][0])
    assert row["se_brr"] == pytest.approx(brr.mean("y").to_polars()["se"][0])
    assert (row["psus"], row["cluster_size"]) == (18, row["n"] / 18)


def test_supplied_replicates_have_no_cluster_size():
    design = build("supplied", holed())
    report = design.sampling_errors("y", subclasses={"men": MEN})
    assert report.to_polars().select("roh", "cluster_size", "psus", "class_type").null_count().row(0) == (2,) * 4
    assert report.to_polars().select("deft", "cv").null_count().row(0) == (0, 0)
    assert "do not show the PSUs" in report.notes[0]
    with refused("compare=True needs strata and PSUs"):
        design.sampling_errors("y", compare=True)


def test_class_types():
    frame = slow.clustered([0.1, 0.1], psus=40)
    u, even = pl.col("u"), PSU % 2 == 0
    subclasses = {"half": u < 0.5, "rare": u < 0.02, "even": even, "some": u < pl.when(even).then(0.85).otherwise(0.15)}
    table = declare(frame).sampling_errors("y", by="stratum", subclasses=subclasses).to_polars()
    within = ["cross-class", "cross-class", "segregated", "mixed"]
    assert table["class_type"].to_list() == ["segregated", *within, "segregated", *within, None, *within]
    assert hs.Design(frame).sampling_errors("y", subclasses=subclasses).to_polars()["class_type"].is_null().all()


def test_flags():
    frame = slow.clustered([0.1], psus=100)
    subclasses = {"thin": pl.col("u") < 0.2, "third": PSU % 3 == 0, "tenth": PSU % 10 == 0}
    report = declare(frame).sampling_errors("y", subclasses=subclasses)
    assert report.to_polars()["flag"].to_list() == [None, "b<6", "cv>0.1", "cv>0.2"]
    assert "b<6: With fewer than 6 cases" in repr(report)


@every_method
def test_a_subclass_in_one_psu_or_in_none(method):
    subclasses = {"one": (STRATUM == 0) & (PSU == 0), "none": pl.col("x") > 9}
    with warned("lie in one PSU"), warned("no rows with a value"), warned("their difference has none"):
        report = build(method, holed()).sampling_errors("y", subclasses=subclasses, differences=[("one", "all")])
    table = report.to_polars()
    assert table["estimate"].is_null().to_list() == [False, False, True, False]
    assert table.select("se", "deft", "lower", "roh").slice(1).null_count().row(0) == (3,) * 4
    assert all("note" in flag for flag in table["flag"][1:])
    assert "subclass='one', variable='y'" in " ".join(report.notes)


def test_replicates_that_lack_a_subclass_are_told():
    subclasses = {"two": (STRATUM < 2) & (PSU == 0)}
    with warned("^The class is empty .* in some replicates"):
        build("brr", holed()).sampling_errors("y", subclasses=subclasses)
    with warned("^Under BRR: the class is empty"):
        declare(holed()).sampling_errors("y", subclasses=subclasses, compare=True)


@every_method
@pytest.mark.parametrize("shift", [pl.lit(1e9), pl.when(pl.col("kind") == "a").then(1e9).otherwise(0.0)])
def test_large_values_keep_their_precision(method, shift):
    frame = holed().with_columns(y=(pl.col("y") * 64).round() / 64)
    options = {"by": "kind", "subclasses": {"men": MEN, "big": BIG}, "differences": [("men", "big")]}
    small, large = (
        build(method, data).sampling_errors("y", **options).to_polars().filter(~pl.col("overall"))
        for data in (frame, frame.with_columns(pl.col("y") + shift))
    )
    for column in ("se", "se_srs"):
        assert_close(large[column], small[column], rtol=1e-9)
    assert_close(lines(large, "men - big")["estimate"], lines(small, "men - big")["estimate"], atol=1e-11)


@pytest.mark.parametrize("method", ["taylor", "bootstrap", "supplied"])
def test_what_does_not_vary_has_no_error_and_no_deft(method):
    variables = [MEN, pl.lit(0.1).alias("tenth"), pl.lit(0).alias("zero")]
    options = {"subclasses": {"men": MEN, "same": MEN}, "differences": [("men", "same")]}
    report = build(method, holed()).sampling_errors(variables, ratios=[(pl.col("x") / 3, "x")], **options)
    table = report.to_polars().slice(1)
    assert (table["se"] == 0).all()
    assert (table["se_srs"] == 0).all()
    assert table["deft"].is_null().all()


def test_a_control_has_no_error():
    design = declare(holed()).poststratify({"kind": {"a": 9000, "b": 10000, "c": 11000}})
    table = design.sampling_errors(proportions="kind").to_polars()
    assert table.select("se", "deft", "cv").rows() == [(0, 0, 0)] * 3


def test_rescaled_weights_change_only_the_weighted_n():
    first, second = (
        declare(holed(), weight=pl.col("w") * scale).sampling_errors("z", subclasses=SUBCLASSES).to_polars()
        for scale in (1, 1e6)
    )
    for column in ("se", "se_srs", "roh", "cv", "kish_loss"):
        assert_close(second[column], first[column])


def test_by_columns_keep_their_type_their_nulls_and_their_names_apart():
    levels = pl.Enum(["c", "a", "b"])
    frame = holed().with_columns(sd=pl.when(pl.col("kind") != "b").then(pl.col("kind").cast(levels)), domain=1)
    report = declare(frame).sampling_errors("y", by=["sd", "domain"])
    assert report.to_polars()["by_sd"].dtype == levels
    assert report.to_polars().select("by_sd", "overall").rows() == [
        ("c", False),
        ("a", False),
        (None, False),
        (None, True),
    ]
    assert report.factors(over="class").columns[:3] == ["by_sd", "domain", "overall"]
    assert pickle.loads(pickle.dumps(report)).to_polars().equals(report.to_polars())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": None}, "at least one variable"),
        ({"variables": "kind"}, "must be numeric"),
        ({"ratios": ("y", "x")}, "ratios must be a list of pairs"),
        ({"ratios": {"y": ("y", "x")}}, "variables are named 'y'"),
        ({"proportions": "x"}, "has 216 levels"),
        ({"subclasses": {"all": MEN}}, "is the whole sample"),
        ({"subclasses": {"men": "x"}}, "The subclass 'men' must be true or false"),
        ({"subclasses": ["kind", "kind"]}, "subclasses are named 'kind=a'"),
        ({"subclasses": 3}, "must be a column name"),
        ({"subclasses": {"men": MEN}, "differences": [("man", "all")]}, "Did you mean 'men'"),
        ({"subclasses": {"men": MEN}, "differences": ("men", "all")}, "differences must be a list of pairs"),
        ({"differences": [("all", "all")]}, "compared with itself"),
        ({"groups": ["y"]}, "groups must be a dict"),
        ({"groups": {"g": ["x"]}}, "no variable 'x'"),
        ({"groups": {"g": ["y"], "h": "y"}}, "in both 'g' and 'h'"),
        ({"groups": {"y": ["y"]}}, "the name of a variable"),
        ({"by": "kind", "where": "x > 9"}, "No row meets"),
        ({"where": "x > 9"}, "No row meets"),
        ({"compare": "brr"}, "True or False"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_bad_input(options, message):
    with refused(message):
        declare(survey()).sampling_errors(**{"variables": "y"} | options)
