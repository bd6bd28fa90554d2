"""A result holds labels, numbers and a covariance, and no rows. A model also keeps its own columns."""

import copy
import gc
import pickle

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from halfsample._inference.totals import table
from halfsample._inference.variance import budget
from halfsample._inference.variance.spread import MatrixSpread
from samples import assert_close, assert_same, build, declare, survey

SECRET = "a name that no result may hold"
TOTALS = {"group": {"men": 1, "women": 1}}


def data(rows):
    """Weights that add up to about 2 whatever the rows, households of two, and columns that no estimate uses."""
    frame = survey(rows=rows).sort("stratum", "psu", "group")
    return frame.with_columns(
        w=2 * pl.col("w") / pl.col("w").sum(),
        home=pl.int_range(pl.len()) // 2,
        responded=pl.col("x") < 2.8,
        y2=pl.col("y") + (100 * pl.col("x")).sin() / 10,
        name=pl.lit(SECRET),
        unused=pl.col("y") * 7,
    )


def drawn(frame):
    plan = hs.SamplingPlan(hs.Selection(8, unit=["stratum", "psu"], method="pps", size="population"), prefix="drawn_")
    return plan.draw(frame, seed=1)


def every_step(design):
    adjusted = design.adjust_nonresponse("responded", classes="kind").trim((None, 0.1))
    return adjusted.poststratify(TOTALS).calibrate({"x": 3.9}, method="raking")


DESIGNS = {
    "taylor": declare,
    "bootstrap": lambda frame: build("bootstrap", frame),
    "supplied": lambda frame: build("supplied", frame),
    "steps": lambda frame: every_step(declare(frame)),
    "replicated steps": lambda frame: every_step(build("fay", frame)),
    "households": lambda frame: declare(frame).calibrate(TOTALS, household="home", average=True),
    "imputed": lambda frame: every_step(declare(frame.rename({"y": "y1"}))).plausible_values({"y": ["y1", "y2"]}),
    "drawn": drawn,
}
RESULTS = {
    "mean": lambda design: design.mean(["y", "x"], by="group", deff=True),
    "proportion": lambda design: design.proportion(["kind", "group"]),
    "standardised": lambda design: design.mean("y", standardize={"group": {"men": 1, "women": 2}}),
    "correlation": lambda design: design.correlation(["y", "x"], by="group"),
    "expression": lambda design: design.statistic_of_totals(pl.col("y") / pl.col("x"), by="group"),
    "quantile": lambda design: design.quantile("y", [0.4, 0.6]),
    "gini": lambda design: design.gini(pl.col("y") + 10, by="group"),
    "poverty": lambda design: design.poverty_rate("y", share_of_median=0.9, by="group"),
    "t test": lambda design: design.t_test("y", between="kind"),
    "crosstab": lambda design: design.crosstab(pl.col("y") > 10, "group"),
    "margins": lambda design: design.glm("y ~ x + group").margins("group"),
    "prediction": lambda design: design.glm("y ~ x").predict(pl.DataFrame({"x": [1.0, 2.0]})),
}
every_design = pytest.mark.parametrize("design", DESIGNS)


def first_estimate_doubled(result):
    return result.contrast(2 * np.eye(result.to_polars().height)[0])


@every_design
@pytest.mark.parametrize("name", RESULTS)
def test_a_copy_answers_as_the_result_does(design, name):
    result = RESULTS[name](DESIGNS[design](data(20)))
    for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert repr(again) == repr(result)
        assert_close(again.vcov(), result.vcov(), atol=1e-20)
        assert_same(first_estimate_doubled(again), first_estimate_doubled(result), ["estimate", "se", "df"])


@every_design
@pytest.mark.parametrize("name", RESULTS)
def test_a_pickle_does_not_grow_with_the_rows(design, name):
    small, large = (pickle.dumps(RESULTS[name](DESIGNS[design](data(rows)))) for rows in (40, 400))
    assert SECRET.encode() not in large
    # One number for each further row would take 52,000 bytes, and one flag 6,500.
    assert len(large) - len(small) < 2000


def reachable(root):
    """All the objects that can be reached from one."""
    seen, waiting = {}, [root]
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type) or type(thing).__name__ in ("function", "module"):
            continue
        seen[id(thing)] = thing
        if isinstance(thing, np.ndarray):
            waiting.append(thing.base)
        elif not isinstance(thing, pl.Series | pl.DataFrame):
            waiting += gc.get_referents(thing)
    return list(seen.values())


def longest_held(root):
    """The length of the longest array or column that can be reached from an object."""
    things = reachable(root)
    lengths = [length for thing in things if isinstance(thing, np.ndarray) for length in thing.shape]
    lengths += [len(thing) for thing in things if isinstance(thing, pl.Series | pl.DataFrame)]
    return max(lengths, default=0)


@every_design
@pytest.mark.parametrize("name", sorted(RESULTS.keys() - {"crosstab"}))
def test_a_result_lets_go_of_the_rows(design, name):
    frame = data(400)
    assert longest_held(RESULTS[name](DESIGNS[design](frame))) < frame.height / 4


@every_design
def test_a_crosstab_lets_go_of_the_rows_once_it_has_made_its_other_tables(design):
    frame = data(400)
    crosstab = RESULTS["crosstab"](DESIGNS[design](frame))
    assert longest_held(crosstab) > frame.height / 4
    again = pickle.loads(pickle.dumps(crosstab))
    assert longest_held(crosstab) < frame.height / 4
    fresh = RESULTS["crosstab"](DESIGNS[design](frame))
    assert again.tests.equals(fresh.tests)
    assert_same(again.row_shares, fresh.row_shares)
    assert_same(again.column_shares, fresh.column_shares)


@pytest.mark.parametrize("design", ["bootstrap", "supplied", "steps", "replicated steps", "drawn"])
@pytest.mark.parametrize("most_kept", [0, 2**25])
def test_a_covariance_that_comes_in_blocks(design, most_kept, monkeypatch):
    def ask():
        return RESULTS["mean"](DESIGNS[design](data(20)))

    expected = ask()
    monkeypatch.setattr(table, "BLOCK_VALUES", 8)
    monkeypatch.setattr(budget, "MAX_KEPT_REPLICATES", most_kept)
    stored = pickle.dumps(ask())
    assert SECRET.encode() not in stored
    assert_same(pickle.loads(stored), expected)
    assert_close(pickle.loads(stored).vcov(), expected.vcov())


def bytes_of_replicates(result):
    matrices = [thing.matrix for thing in reachable(result) if isinstance(thing, MatrixSpread)]
    return sum(matrix.nbytes for matrix in matrices)


def mean_of_four_imputations(design, y):
    return design.plausible_values({"v": [y + m / 100 for m in range(4)]}).mean("v", by="group")


# Two domains in the 50 replicates of each of four variables or imputations.
FOUR_PARTS = {
    "variables": lambda design: design.variance(["y", "y2", "x", "unused"], by="group"),
    "imputations": lambda design: mean_of_four_imputations(design, pl.col("y")),
    "centred": lambda design: mean_of_four_imputations(design, pl.col("y") + 1e9),
}


@pytest.mark.parametrize("block_values", [8, 2**22])
@pytest.mark.parametrize("name", FOUR_PARTS)
def test_the_parts_of_a_call_share_one_limit_on_their_replicates(name, block_values, monkeypatch):
    frame = data(400)
    design = DESIGNS["supplied"](frame)
    expected = FOUR_PARTS[name](design)
    monkeypatch.setattr(table, "BLOCK_VALUES", block_values)
    monkeypatch.setattr(budget, "MAX_KEPT_REPLICATES", 250)
    over_the_limit = FOUR_PARTS[name](design)
    assert bytes_of_replicates(over_the_limit) <= 8 * 250
    assert_close(over_the_limit.vcov(), expected.vcov())
    # Replicates that serve only for a moment take no room, so a result that just fits keeps no rows.
    monkeypatch.setattr(budget, "MAX_KEPT_REPLICATES", 400)
    assert longest_held(FOUR_PARTS[name](design)) < frame.height / 4


def test_a_crosstab_keeps_the_labels_of_its_domains_and_not_their_column():
    frame = data(400)
    crosstab = declare(frame).crosstab(pl.col("y") > 10, "group", by="kind")
    held = [thing for thing in reachable(crosstab) if isinstance(thing, pl.Series) and thing.name == "kind"]
    assert max(map(len, held)) == 3


@pytest.mark.parametrize("design", ["taylor", "supplied", "replicated steps"])
def test_the_tests_of_tables_that_blocks_cut_through(design, monkeypatch):
    def ask():
        return DESIGNS[design](data(40)).crosstab("kind", "group", by=pl.col("x") > 2).tests

    expected = ask()
    # Five cells of 50 replicates to a block, where a table has six.
    monkeypatch.setattr(table, "BLOCK_VALUES", 250)
    assert_close(ask()["statistic"], expected["statistic"])


MODELS = {
    "glm": lambda design: design.glm("y ~ x + group", where="unused > 0"),
    "multinomial": lambda design: design.multinomial("kind ~ y"),
    "cox": lambda design: design.cox("x", time="y", event=pl.col("kind") != "a"),
}


@every_design
@pytest.mark.parametrize("name", MODELS)
def test_a_model_keeps_only_its_own_columns(design, name):
    frame = data(20)
    wide = frame.with_columns(**{f"more_{number}": pl.col("x") + number for number in range(50)})
    model = MODELS[name](DESIGNS[design](frame))
    stored = pickle.dumps(MODELS[name](DESIGNS[design](wide)))
    assert SECRET.encode() not in stored
    assert len(stored) - len(pickle.dumps(model)) < 8 * frame.height
    for again in (pickle.loads(stored), copy.deepcopy(model)):
        assert again.compare().equals(model.compare())
        assert again.tests.equals(model.tests)
        assert again.r_squared == model.r_squared
