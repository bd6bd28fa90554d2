"""Plans: their probabilities, their allocations, their seeds, and the designs that they give."""

import hashlib
import re

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import halfsample as hs
from halfsample import _core

METHODS = ["srs", "srs_with_replacement", "systematic", "pps", "pps_with_replacement", "pps_systematic"]


def people():
    """Three strata of eight PSUs, whose labels recur. The last PSU of the first stratum is very large."""
    rows = [(h, psu, i) for h in "abc" for psu in range(8) for i in range(4 + psu)]
    frame = pl.DataFrame(rows, ["h", "psu", "id"], orient="row")
    size = pl.when(h="a", psu=7).then(90).otherwise(3 + pl.col("psu"))
    return frame.with_columns(x=size, y=np.random.default_rng(1).gamma(2, 5, frame.height))


def two_stages(method, **options):
    size = "x" if method.startswith("pps") else None
    first = hs.Selection(3, unit="psu", strata="h", method=method, size=size)
    return hs.SamplingPlan(first, hs.Selection(2, unit="id"), **options)


def counts(selection, frame):
    return hs.SamplingPlan(selection).draw(frame, seed=1).data()["h"].value_counts().sort("h")["count"].to_list()


@pytest.mark.parametrize("method", METHODS)
def test_rows_are_drawn_as_often_as_their_weights_say(method):
    # Each copy of the frame is sampled on its own, so one draw holds many samples.
    copies, size = 4000, "x" if method.startswith("pps") else None
    frame = people().join(pl.DataFrame({"copy": range(copies)}), how="cross")
    first = hs.Selection(3, unit="psu", strata=["copy", "h"], method=method, size=size)
    second = hs.Selection(3, method=method, size=size and pl.col("id") + 1)
    rows = hs.SamplingPlan(first, second).draw(frame, seed=1).data()
    found = rows.group_by("h", "psu", "id").agg(pl.len(), pl.first("weight"), kinds=pl.n_unique("weight"))
    assert found.height == people().height
    assert (found["kinds"] == 1).all()
    chances = 1 / found["weight"].to_numpy()
    variances = chances * (1 + chances if "replacement" in method else 1 - chances) / copies
    assert (np.abs(found["len"].to_numpy() / copies - chances) <= 4 * np.sqrt(variances)).all()


def test_the_rows_carry_their_probabilities_and_population_sizes():
    rows = two_stages("pps").draw(people(), seed=1).data()
    first = pl.when(x=90).then(1).when(h="a").then(2 * pl.col("x") / 42).otherwise(3 * pl.col("x") / 52)
    expected = rows.select(*people().columns).with_columns(
        weight=(4 + pl.col("psu")) / 2 / first,
        probability_1=first,
        population_size_1=pl.lit(8, pl.Int64),
        probability_2=2 / (4 + pl.col("psu")),
        population_size_2=4 + pl.col("psu"),
    )
    assert_frame_equal(rows, expected)
    assert rows.filter(x=90).height == 2
    assert rows.join(people(), on=people().columns).height == 18


@pytest.mark.parametrize(
    ("method", "fpc", "declared"),
    [
        ("srs", True, {"population_size": 8, "stages": [hs.Stage("id", population_size="population_size_2")]}),
        ("srs", False, {}),
        ("pps_with_replacement", True, {"psu": "draw_1"}),
        (
            "pps",
            False,
            {"weight": None, "probability": "probability_1", "stages": [hs.Stage("id", probability="probability_2")]},
        ),
    ],
)
def test_a_drawn_design_is_the_one_that_its_rows_declare(method, fpc, declared):
    drawn = two_stages(method, fpc=fpc).draw(people(), seed=3)
    again = hs.Design(drawn.data(), **{"weight": "weight", "strata": "h", "psu": "psu"} | declared)
    assert_frame_equal(drawn.mean("y", by="h").to_polars(), again.mean("y", by="h").to_polars(), rel_tol=1e-12)


def test_the_bootstrap_for_unequal_probabilities_is_that_of_the_declared_design():
    drawn, second = two_stages("pps").draw(people(), seed=3), hs.Stage("id", probability="probability_2")
    # A drawn design numbers its units in the order of selection.
    rows = drawn.data().with_columns(psu=pl.struct("h", "psu").rle_id(), id=pl.int_range(pl.len()))
    again = hs.Design(rows, strata="h", psu="psu", probability="probability_1", stages=[second])
    one, two = (design.bootstrap(20, seed=1, kind="rao_wu_yue_beaumont").weights() for design in (drawn, again))
    assert_frame_equal(one, two)


def test_replicates_with_one_fraction_for_unequal_probabilities_warn_of_what_they_miss():
    random = np.random.default_rng(1)
    frame = pl.DataFrame({"x": random.choice([1, 8], 4000), "y": random.normal(size=4000)})
    selection = hs.Selection(1500, method="pps", size="x")
    design = hs.SamplingPlan(selection).draw(frame, seed=1)
    with pytest.warns(hs.HalfsampleWarning, match=r"jackknife\(\) gives a stratum one sampling fraction") as heard:
        missed = 1 - design.jackknife().total("y").vcov()[0, 0] / design.total("y").vcov()[0, 0]
    assert int(re.search(r"(\d+)% too small", str(heard[0].message))[1]) / 100 == pytest.approx(missed, abs=0.03)
    assert missed > 0.4
    assert hs.SamplingPlan(selection, fpc=False).draw(frame, seed=1).jackknife().total("y").vcov() > 0


def test_every_kind_of_estimate_has_the_variance_for_unequal_probabilities():
    frame = people()
    design = hs.SamplingPlan(hs.Selection(30, strata="h", method="pps", size="x")).draw(frame, seed=1)
    mean = design.mean("y").to_polars()
    residual = (pl.col("y") - mean["estimate"][0]) / design.data()["weight"].sum()
    assert design.total(residual).to_polars()["se"][0] == pytest.approx(mean["se"][0])
    assert design.glm("y ~ 1").to_polars()["se"][0] == pytest.approx(mean["se"][0])
    scaled = design.calibrate({"x": frame["x"].sum()})
    assert scaled.total("x").to_polars()["se"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_the_rows_does_not_matter(method):
    plan = two_stages(method, nonresponse=hs.Nonresponse(0.7))
    shuffled = people().sample(fraction=1, shuffle=True, seed=1)
    assert_frame_equal(plan.draw(people(), seed=5).data(), plan.draw(shuffled, seed=5).data(), check_exact=True)


# Each row's PSU and person, with a minus for no response.
FIXED = {
    "srs": "7.8 7.1 6.2 6.6 2.5 2.2 0.2 0.3- 7.2- 7.10 3.3- 3.0 3.6- 3.1 2.4 2.2 0.3 0.2",
    "srs_with_replacement": "7.8 7.1 2.1 2.3 2.5 2.2 0.2 0.3- 7.2- 7.10 4.3 4.0 3.6- 3.1 2.4 2.2 0.3 0.2",
    "systematic": "0.2- 0.0 3.1- 3.4- 6.9- 6.4 1.2 1.3- 4.1 4.7- 6.4 6.0- 0.3 0.0 2.4 2.2 5.6 5.5",
    "pps": "4.6 4.0- 0.0 0.2- 7.5 7.4 5.5- 5.7 7.2- 7.10 6.4 6.0- 7.3 7.2- 6.8 6.4- 2.4 2.3",
    "pps_with_replacement": "7.8 7.1 7.2 7.6 6.9- 6.4 0.2 0.3- 7.2- 7.10 5.4 5.0 5.8 5.2- 4.6 4.3 1.4- 1.3",
    "pps_systematic": "2.4 2.0- 5.1 5.5 7.5 7.4 2.3- 2.4 5.1- 5.8 7.5 7.0- 0.3 0.0 4.6 4.3 6.7 6.6",
}


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_the_same_sample_in_every_release(method):
    rows = two_stages(method, nonresponse=hs.Nonresponse(0.7)).draw(people(), seed=2024).data()
    found = rows.select("psu", "id", "responded").rows()
    assert " ".join(f"{psu}.{id_}{'' if responded else '-'}" for psu, id_, responded in found) == FIXED[method]


# The first eight hex digits of the SHA-256 of the drawn rows' numbers, in their order and joined by spaces.
DIGESTS = {
    "srs": "6910123a",
    "srs_with_replacement": "bbdb2d66",
    "systematic": "14ee2b9a",
    "pps": "7184ae7c",
    "pps_with_replacement": "9a663e1e",
    "pps_systematic": "88d41de4",
}


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_the_same_large_sample_in_every_release(method):
    # Text labels, an allocation, certain units and a sorted list, at a size where groups go to several threads.
    row = pl.int_range(2**20 + 1, eager=True)
    size = pl.when(pl.col("row") % 50_000 == 0).then(1e6).otherwise(1 + pl.col("row") % 97 / 7)
    frame = pl.DataFrame({"row": row, "h": (row * row % 23).cast(pl.String)}).with_columns(x=size, y=row % 1009)
    options = {"size": "x" if "pps" in method else None, "order_by": "y" if "systematic" in method else None}
    selection = hs.Selection(300, strata="h", method=method, allocation="neyman", optimize="y", **options)
    rows = hs.SamplingPlan(selection).draw(frame, seed=2**64 - 1).data()["row"]
    assert hashlib.sha256(" ".join(map(str, rows)).encode()).hexdigest()[:8] == DIGESTS[method]


def test_a_sample_without_a_seed_gets_one_that_repeats_it_and_is_not_published(tmp_path):
    plan = two_stages("srs", fpc=False)
    design, other = plan.draw(people()).bootstrap(20, seed=5), plan.draw(people())
    assert design.seed == 5
    assert design.sample_seed != other.sample_seed
    assert_frame_equal(plan.draw(people(), seed=design.sample_seed).data(), design.data())
    assert str(design.sample_seed) in str(design)
    design.sampling_errors("y").write_html(tmp_path / "errors.html")
    design.write_weights(tmp_path / "weights.csv")
    assert not any(str(design.sample_seed) in path.read_text(encoding="utf-8") for path in tmp_path.iterdir())
    assert hs.Design(design.data()).sample_seed is None


def test_a_study_has_the_same_seeds_in_every_release():
    assert [_core.sample_seed(2024, number) for number in (1, 1000)] == [5884880755010386630, 8255090399752234268]


def test_a_systematic_sample_runs_down_the_sorted_list():
    frame = pl.DataFrame({"rank": np.random.default_rng(1).permutation(100)})
    for method, size in (("systematic", None), ("pps_systematic", pl.lit(1))):
        plan = hs.SamplingPlan(hs.Selection(20, method=method, size=size, order_by="rank"))
        assert plan.draw(frame, seed=1).data()["rank"].diff().drop_nulls().to_list() == [5] * 19


@pytest.mark.parametrize("method", [method for method in METHODS if "systematic" not in method])
def test_successive_differences_take_no_credit_for_the_order_of_a_frame(method):
    frame = pl.DataFrame({"y": np.arange(20_000.0), "x": 1})
    plan = hs.SamplingPlan(hs.Selection(500, method=method, size="x" if "pps" in method else None))
    design = plan.draw(frame, seed=1)
    assert design.sdr().mean("y").vcov() == pytest.approx(design.mean("y").vcov(), rel=0.25)


def test_allocations():
    spreads = {"a": (100, 1), "b": (300, 2), "c": (600, 0.5)}
    rows = [(h, spread * (-1) ** i) for h, (size, spread) in spreads.items() for i in range(size)]
    frame = pl.DataFrame(rows, {"h": pl.String, "y": pl.Float64}, orient="row")

    def drawn(n=None, **options):
        return counts(hs.Selection(n, strata="h", **options), frame)

    assert drawn(7) == [7, 7, 7]
    assert drawn({"c": 4, "a": 2, "b": 3}) == [2, 3, 4]
    assert drawn(pl.len().over("h") // 50) == [2, 6, 12]
    assert drawn(sampling_fraction=0.012) == [2, 4, 7]
    assert drawn(sampling_fraction=0.012, minimum=1) == [1, 4, 7]
    assert drawn(50, allocation="equal") == [17, 17, 16]
    assert drawn(600, allocation="equal") == [100, 250, 250]
    assert drawn(50, allocation="proportional") == [5, 15, 30]
    assert drawn(50, allocation="proportional", minimum=14) == [14, 14, 22]
    assert drawn(50, allocation="proportional", method="pps", size=pl.col("y").abs()) == [5, 30, 15]
    assert drawn(50, allocation="neyman", optimize="y") == [5, 30, 15]
    assert drawn(700, allocation="neyman", optimize="y") == [100, 300, 300]


def test_neyman_allocation_under_pps_follows_what_the_size_leaves_unexplained():
    frame = pl.DataFrame({"h": ["a"] * 50 + ["b"] * 50, "x": np.arange(1.0, 101)})
    frame = frame.with_columns(y=pl.when(h="a").then(1).otherwise(100 * pl.col("x")))
    selection = hs.Selection(20, strata="h", method="pps", size="x", allocation="neyman", optimize="y")
    assert counts(selection, frame) == [18, 2]


def test_a_later_stage_allocates_within_each_unit_and_takes_all_of_a_small_one():
    frame = people().with_columns(odd=pl.col("id") % 2)
    second = hs.Selection(6, strata="odd", allocation="equal")
    rows = hs.SamplingPlan(hs.Selection(8, unit="psu", strata="h"), second).draw(frame, seed=1).data()
    assert (
        rows.filter(h="b").group_by("psu", "odd").len().sort("psu", "odd")["len"].to_list() == [2, 2, 3, 2] + [3] * 12
    )


def test_lonely_units_follow_the_rule_of_the_plan():
    frame, selection = people(), hs.Selection(1, unit="psu", strata="h", method="pps")
    with pytest.raises(hs.HalfsampleError, match=r"only one PSU in 3 strata.*h='a'"):
        hs.SamplingPlan(selection).draw(frame, seed=1).total("y")
    design = hs.SamplingPlan(selection, lonely_psu="collapse").draw(frame, seed=1)
    totals = design.data().group_by("h").agg(pl.col("y").dot("weight"), 1 - pl.first("probability_1"))
    z, rest = totals.drop("h").to_numpy().T
    assert design.total("y").vcov()[0, 0] == pytest.approx(1.5 * rest @ (z - np.average(z, weights=rest)) ** 2)


def test_units_respond_with_their_own_probabilities():
    frame = pl.DataFrame({"p": [0.0, 0.2, 0.9, 1.0] * 20_000, "y": 1.0})
    plan = hs.SamplingPlan(hs.Selection(40_000), nonresponse=hs.Nonresponse("p", known="p"), fpc=False)
    design = plan.draw(frame, seed=1)
    rates = design.data().group_by("p").agg(pl.mean("responded"), pl.len()).to_numpy()
    assert all(abs(rate - p) <= 3.5 * np.sqrt(p * (1 - p) / count) for p, rate, count in rates)
    assert design.data()["y"].is_not_null().equals(design.data()["responded"])
    assert design.adjust_nonresponse("responded").total("y").to_polars()["estimate"][0] == pytest.approx(80_000)


@pytest.mark.parametrize(("unit", "keys"), [("psu", ["h", "psu"]), ("pair", ["h", "psu", "pair"])])
def test_the_rows_of_a_unit_respond_as_one(unit, keys):
    frame = people().with_columns(pair=pl.col("id") // 2)
    plan = hs.SamplingPlan(hs.Selection(8, unit="psu", strata="h"), nonresponse=hs.Nonresponse(0.5, unit=unit))
    with pytest.warns(hs.HalfsampleWarning, match="non-response adds: about 100% of the whole"):
        rows = plan.draw(frame, seed=1).data()
    assert rows.group_by(keys).agg(pl.n_unique("responded"))["responded"].max() == 1
    # Units that share a label are still apart.
    assert rows.group_by(unit).agg(pl.n_unique("responded"))["responded"].max() == 2


def test_the_warning_gives_the_share_of_the_variance_that_is_missed():
    # Each copy is a sample of 20 from 40, and its variable is noise.
    copies = 4000
    frame = pl.DataFrame({"y": np.random.default_rng(1).normal(size=40 * copies)}).with_columns(
        copy=pl.int_range(pl.len()) // 40
    )
    plan = hs.SamplingPlan(hs.Selection(20, strata="copy"), nonresponse=hs.Nonresponse(0.6))
    with pytest.warns(hs.HalfsampleWarning, match="about 29% of the whole"):
        design = plan.draw(frame, seed=1)
    totals = design.total(pl.col("y").fill_null(0) / 0.6, by="copy").to_polars()
    errors = totals["estimate"].to_numpy() - frame["y"].to_numpy().reshape(copies, 40).sum(axis=1)
    assert 1 - (totals["se"] ** 2).mean() / np.mean(errors**2) == pytest.approx(0.29, abs=0.04)


def test_a_prefix_keeps_the_new_columns_apart():
    frame = people().rename({"y": "weight"})
    with pytest.raises(hs.HalfsampleError, match=r"already has: 'weight'.*prefix="):
        hs.SamplingPlan(hs.Selection(5)).draw(frame, seed=1)
    rows = hs.SamplingPlan(hs.Selection(5), prefix="s_").draw(frame, seed=1).data()
    assert rows.columns == [*frame.columns, "s_weight", "s_probability_1", "s_population_size_1"]


def test_doubtful_sample_sizes_warn():
    with pytest.warns(hs.HalfsampleWarning, match="leave out: h='b'"):
        assert counts(hs.Selection({"a": 2, "b": 0, "c": 3}, strata="h"), people()) == [2, 3]
    with pytest.warns(hs.HalfsampleWarning, match="all of them are taken, in: h='a'"):
        assert counts(hs.Selection({"a": 70, "b": 2, "c": 3}, strata="h"), people()) == [60, 2, 3]
    with pytest.warns(hs.HalfsampleWarning, match="n is 200, and the frame has only 180 units"):
        assert counts(hs.Selection(200, strata="h", allocation="equal"), people()) == [60, 60, 60]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either n or sampling_fraction"),
        ({"n": 2.5}, "whole number"),
        ({"n": pl.lit(2.5)}, "whole number of units, and is 2.5"),
        ({"n": "psu", "strata": "h"}, "must be constant"),
        ({"n": {"a": 2}, "strata": "h"}, "no number for 2 strata: 'b'; 'c'"),
        ({"n": dict.fromkeys("abcd", 2), "strata": "h"}, "frame lacks: 'd'"),
        ({"n": {"a": 2}}, "needs strata="),
        ({"sampling_fraction": 1.5}, "sampling_fraction must be"),
        ({"n": 2, "method": "sampford"}, "method must be one of"),
        ({"n": 2, "size": "x"}, "size= goes with"),
        ({"n": 2, "order_by": "x"}, "order_by= goes with"),
        ({"n": 2, "minimum": 2}, "minimum= goes with"),
        ({"n": 2, "allocation": "equal"}, "needs strata="),
        ({"n": 5, "strata": "h", "allocation": "equal"}, "it takes 6"),
        ({"n": 9, "strata": "h", "allocation": "neyman"}, "needs optimize="),
        ({"n": 2, "method": "pps"}, "needs size="),
        ({"n": 2, "method": "pps", "size": "id"}, "above 0, and is 0"),
        ({"n": 2, "method": "pps", "size": "y", "unit": "psu"}, "must be constant"),
        ({"n": 2, "unit": []}, "names no column"),
        ({"n": 10**9, "method": "srs_with_replacement"}, "Lower n"),
        ({"n": 2, "method": "pps", "size": pl.lit(1e308)}, "has no chance"),
        ({"n": 2, "unit": "psus"}, "Did you mean 'psu'"),
        ({"n": 2, "strata": pl.when(h="a").then(1)}, "is missing in 120 rows"),
    ],
)
def test_bad_selections(options, message):
    with pytest.raises(hs.HalfsampleError, match=message):
        hs.SamplingPlan(hs.Selection(**options)).draw(people(), seed=1)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda: hs.SamplingPlan([hs.Selection(2)]), "as separate arguments"),
        (lambda: hs.SamplingPlan(hs.Selection(2), hs.Selection(2)), "needs unit="),
        (lambda: hs.SamplingPlan(hs.Selection(2, unit="psu"), hs.Selection(pl.lit(0))), "at least 1 at stage 2"),
        (lambda: hs.SamplingPlan(hs.Selection(2), nonresponse=0.8), "halfsample.Nonresponse"),
        (lambda: hs.SamplingPlan(hs.Selection(2), nonresponse=hs.Nonresponse("x")), "from 0 to 1"),
        (lambda: hs.SamplingPlan(hs.Selection(2), nonresponse=hs.Nonresponse(1, unit="h")), "unit of a stage"),
    ],
)
def test_bad_plans(plan, message):
    with pytest.raises(hs.HalfsampleError, match=message):
        plan().draw(people(), seed=1)
