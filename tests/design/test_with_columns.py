"""A column that is added to a design gives what it would if the data had had it."""

import pickle

import polars as pl
import pytest

import halfsample as hs
from samples import build, declare, from_columns, refused, survey, with_replicates
from streams import assert_equal_tables

X, Y = pl.col("x"), pl.col("y")
FRAME = survey().with_columns(
    id=pl.int_range(pl.len()), y1=Y + X / 9, y2=Y - X / 9, y3=Y + 0.1, spare=1.0, answered=X < 2.7
)
NEW = {"high": Y > 10, "band": X.bin_intervals([1.5, 2.5], labels=["low", "mid", "top"])}
KINDS = {"kind": {"a": 2000, "b": 2000, "c": 2000}}
CELLS = {f"{kind}:{group}": 1000 for kind in "abc" for group in ("men", "women")}
SCORES = {"score": r"y\d"}


def table(design):
    return design.mean("y", by="band", where="high")


@pytest.mark.parametrize("method", ["taylor", "bootstrap", "supplied"])
def test_the_steps_the_replicates_and_the_subset_are_kept(method):
    def prepared(frame):
        return build(method, frame).adjust_nonresponse("answered").poststratify(KINDS).subset("kind <> 'a'")

    design = prepared(FRAME)
    wider = design.with_columns(NEW["high"].alias("high"), band=NEW["band"])
    assert repr(table(wider)) == repr(table(prepared(FRAME.with_columns(**NEW))))
    assert repr(wider) == repr(design)
    assert wider.weights().equals(design.weights())
    assert "high" not in design.data().columns


def test_a_later_column_uses_an_earlier_one():
    data = declare(FRAME).with_columns(double=2 * X, four=2 * pl.col("double"), one=1).data()
    assert data["four"].equals(4 * FRAME["x"])
    assert data["one"].sum() == FRAME.height


def test_a_column_can_be_text():
    data = declare(FRAME).with_columns(double="2 * x", middle="double > 3 & double < 5", copy="KIND").data()
    assert data["middle"].equals(FRAME["x"].is_between(1.5, 2.5))
    assert data["copy"].equals(FRAME["kind"])


def test_expressions_are_named_as_in_polars():
    expressions = [pl.col("spare") + 1, pl.col("y1", "y2") * 2, X.name.suffix("_again")]
    assert declare(FRAME).with_columns(expressions).data().equals(FRAME.with_columns(expressions))


@pytest.mark.parametrize("unnamed", ["x > 2", pl.when(X > 2).then(1).otherwise(0), pl.Series(range(FRAME.height)), 3])
def test_a_column_needs_a_name(unnamed):
    with refused("needs a name"):
        declare(FRAME).with_columns(unnamed)


def test_bad_definitions_are_refused():
    with refused("'a' twice"):
        declare(FRAME).with_columns(X.alias("a"), a=Y)
    with refused("new column 'a'.*no column is named 'z'"):
        declare(FRAME).with_columns(a=pl.col("z"))
    with refused("new column 'a' cannot hold"):
        declare(FRAME).with_columns(a=10**400)
    with refused("new column 'a' must give one column"):
        declare(FRAME).with_columns(a=pl.col("x", "y"))


def test_new_columns_serve_formulas_steps_and_files_of_weights(tmp_path):
    def uses(design, path):
        final = design.poststratify({"high": {True: 3000, False: 3000}})
        final.write_weights(path, keep=["band", "y"])
        stored = hs.read_design(path).with_columns(high=NEW["high"])
        return final.glm("x ~ high + band"), table(stored)

    added = uses(build("bootstrap", FRAME).with_columns(**NEW), tmp_path / "a.parquet")
    given = uses(build("bootstrap", FRAME.with_columns(**NEW)), tmp_path / "b.parquet")
    assert repr(added) == repr(given)


def stacked():
    copies = [FRAME.with_columns(copy=number, y=f"y{number}").drop("y1", "y2", "y3") for number in (1, 2, 3)]
    return declare(pl.concat(copies)).implicates("copy", key="id")


def stored(path):
    build("bootstrap", FRAME).write_weights(path / "weights.csv", keep="y")
    return hs.read_design(path / "weights.csv")


RESTS_ON = {
    "w stratum psu population": lambda _: declare(FRAME, population_size="population"),
    "w spare stratum group": lambda _: declare(
        FRAME, weight=pl.col("w") * pl.col("spare"), strata=["stratum", "group"]
    ),
    "stratum psu": lambda _: declare(FRAME, psu=pl.col("stratum", "psu"), strata=None),
    "id": lambda _: declare(FRAME, population_size="population", stages=[hs.Stage("id")]),
    "w rep_1 rep_50": lambda _: from_columns(with_replicates(FRAME, build("bootstrap", FRAME)), method="bootstrap"),
    "weight rep_7": stored,
    "x kind": lambda _: declare(FRAME).adjust_nonresponse(X < 2.7, classes="kind").jackknife(),
    "x spare": lambda _: declare(FRAME).adjust_nonresponse("X < 2.7 & spare == 1"),
    "w spare psu": lambda _: declare(FRAME, weight="W * spare", psu="PSU"),
    "kind group": lambda _: declare(FRAME).poststratify({"KIND:group": CELLS}),
    "answered": lambda _: declare(FRAME).adjust_nonresponse("answered"),
    "kind": lambda _: declare(FRAME).poststratify(KINDS),
    "x": lambda _: declare(FRAME).calibrate({"x": 12000}),
    "kind id": lambda _: declare(FRAME).calibrate(KINDS, household="id"),
    "group": lambda _: declare(FRAME).trim((None, 45), by="group"),
    "population": lambda _: declare(FRAME).sdr(24, order_by="population"),
    "score y1 y3": lambda _: declare(FRAME).plausible_values(SCORES),
    "y1 x": lambda _: declare(FRAME).plausible_values({"score": [pl.col("y1") * 2, X]}),
    "y copy id": lambda _: stacked(),
    "weight kind": lambda _: hs.SamplingPlan(hs.Selection(5, strata="kind")).draw(FRAME.drop("stratum", "psu"), seed=1),
}


@pytest.mark.parametrize("names", RESTS_ON)
def test_what_the_design_rests_on_cannot_be_replaced(names, tmp_path):
    design = RESTS_ON[names](tmp_path).with_columns(other=1).with_columns(other=2)
    for name in names.split():
        with refused(f"cannot replace '{name}', which the design uses for"):
            design.with_columns(**{name: 1})


def test_a_preset_s_columns_cannot_be_replaced():
    frame = FRAME.rename({"w": "WTMEC2YR", "stratum": "SDMVSTRA", "psu": "SDMVPSU"})
    design = hs.presets.nhanes(frame).with_columns(**NEW)
    assert_equal_tables(table(design), table(declare(FRAME.with_columns(**NEW))))
    with refused("'WTMEC2YR', which the design uses for its weight"):
        design.with_columns(WTMEC2YR=1)
    with refused("'WTMEC2YR', which the design uses for its weight"):
        design.with_columns(wtmec2yr=1)


@pytest.mark.parametrize("where", [X > 2, pl.col("score") > 5 * X])
def test_replacing_a_column_leaves_an_earlier_subset(where):
    design = declare(FRAME).plausible_values(SCORES).subset(where)
    assert repr(design.with_columns(x=-X).mean("y")) == repr(design.mean("y"))


@pytest.mark.parametrize("name", ["high", "spare"])
@pytest.mark.parametrize(
    ("make", "imputed"), [(lambda: declare(FRAME).plausible_values(SCORES), "score"), (stacked, "y")]
)
def test_a_column_of_an_imputed_variable_is_imputed(make, imputed, name):
    high = (pl.col(imputed) > 10).alias(name)
    design = make().with_columns(high, low=~pl.col(name))
    assert repr(design.mean(name)) == repr(make().mean(high))
    assert repr(design.mean("x", by="low")) == repr(make().mean("x", by=(~high).alias("low")))
    assert name not in design.data().columns
    with refused(f"'{name}', which is imputed"):
        design.adjust_nonresponse("answered", classes=name)
    assert repr(design.with_columns(X.alias(name)).mean(name)) == repr(make().mean(X.alias(name)))


def test_a_column_of_observed_variables_is_not_imputed():
    design = declare(FRAME).plausible_values(SCORES)
    assert "half" in design.subset("score > 10").with_columns(half=X / 2).data().columns
    assert "x_2" in design.with_columns((pl.col("x", "y") * 2).name.suffix("_2")).data().columns


def test_the_design_can_be_pickled():
    design = declare(FRAME).subset("x > 1.2").with_columns(**NEW)
    assert repr(table(pickle.loads(pickle.dumps(design)))) == repr(table(design))
