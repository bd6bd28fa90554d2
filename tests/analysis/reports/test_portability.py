"""Summaries, factors, carried errors and plans."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from analysis.reports import slow
from halfsample import planning
from samples import PSU, STRATUM, assert_close, build, declare, refused, survey, warned

U, NAMES = pl.col("u"), ["y", "y1", "y2", "y3"]
CROSS = {"half": U < 0.5, "rest": U >= 0.5, "third": U > 2 / 3, "thin": U < 0.1}
SEGREGATED = {"first": STRATUM == 0, "second": STRATUM == 1}


@pytest.fixture(scope="module")
def frame():
    weights = 1 + np.random.default_rng(9).random(48_000)
    return slow.clustered([0.1, 0.1], psus=600, size=40, variables=4).with_columns(w=weights)


@pytest.fixture(scope="module")
def report(frame):
    options = {"subclasses": CROSS | SEGREGATED, "differences": [("half", "rest")], "groups": {"like": NAMES[:3]}}
    return declare(frame).sampling_errors(NAMES, **options)


def figures(report, column, subclasses, variables=NAMES[:3]):
    """Subclasses × variables."""
    table = report.to_polars().with_columns(deff=pl.col("deft") ** 2)
    return np.array(
        [[table.filter(subclass=one, variable=name)[column][0] for name in variables] for one in subclasses]
    )


def by_route(table, column="se"):
    return dict(table.select("route", column).rows())


def test_the_summary_leaves_out_unstable_rohs_and_differences(report):
    whole, stable = figures(report, "roh", ["all"]), figures(report, "roh", ["half", "rest", "third", *SEGREGATED])
    row = report.summary().row(0, named=True)
    assert report.summary().select("variable_group", "variables").rows() == [("like", 3), ("other", 1)]
    assert_close([row["deff"], row["roh"]], [figures(report, "deff", ["all"]).mean(), whole.mean()])
    assert_close([row["subclass_roh"], row["roh_ratio"]], [stable.mean(), stable.mean() / whole.mean()])
    assert_close(report.summary(over="variable")["roh_ratio"][:3], stable.mean(axis=0) / whole[0])


def test_factors_are_those_of_the_formulas_and_near_1(report):
    pooled = report.factors().filter(variable_group="like")
    assert pooled.select("class_type", "classes", "variables").rows() == [("cross-class", 4, 3), ("segregated", 2, 3)]
    k = planning.fit_k(figures(report, "deff", ["all"]), figures(report, "deff", SEGREGATED))
    factor = planning.fit_lambda(figures(report, "roh", ["all"]), figures(report, "roh", ["half", "rest", "third"]))
    assert_close([pooled["k"][1], pooled["lambda"][0]], [k, factor])
    assert_close([k, factor], 1, rtol=0.1)
    one = report.factors(over="class").filter(subclass="first", variable_group="like")
    assert_close(one["k"], planning.fit_k(figures(report, "deff", ["all"]), figures(report, "deff", ["first"])))


def test_each_route_by_hand(report):
    whole = report.to_polars().row(0, named=True)
    deff, loss = whole["deft"] ** 2, whole["kish_loss"]
    table = report.carry("y", n=12_000, sd=2, k=0.5, lambda_=1.2)
    expected = {
        "direct": whole["se"] ** 2 * 48_000 / 4,
        "deff": 1 + 0.5 * (deff - 1),
        "roh": 1 + 1.2 * whole["roh"] * 9,
        "share": loss * (1 + (deff / loss - 1) / 4),
        "lower_bound": loss,
        "upper_bound": deff,
    }
    assert by_route(table, "deff") == pytest.approx(expected)
    assert_close(table["se"], 2 * (table["deff"] / 12_000).sqrt())
    assert_close(table["effective_n"], 12_000 / table["deff"])
    assert by_route(report.carry("y", n=12_000, k=3), "flag")["deff"] == "outside bounds"
    assert_close(report.carry("like", n=900, proportion=0.2)["se"], report.carry("like", n=900, sd=0.4)["se"])


def test_fitted_factors_are_the_default_and_then_the_usual_ones(frame, report):
    fitted = report.factors().filter(variable_group="like")
    assert_close(by_route(report.carry("y", n=900), "factor")["roh"], fitted["lambda"][0])
    used = by_route(report.carry("y", n=900, class_type="segregated"), "factor")
    assert used["lower_bound"] < used["deff"] == pytest.approx(fitted["k"][1])
    used = by_route(declare(frame).sampling_errors("y").carry("y", n=900), "factor")
    assert (used["deff"], used["roh"]) == (1, 1.2)


def test_carried_errors_come_near_those_computed_afterwards(frame, report):
    cross, whole_psus, other = U.is_between(0.3, 0.55), PSU % 2 == 0, U > 0.75
    subclasses = {"cross": cross, "psus": whole_psus, "other": other}
    actual = declare(frame).sampling_errors("y", subclasses=subclasses, differences=[("cross", "other")]).to_polars()
    n, se = actual["n"], actual["se"]
    carried = by_route(report.carry("y", n=n[1]))
    assert_close([carried["roh"], carried["share"]], se[1], rtol=0.06)
    assert_close(by_route(report.carry("y", n=n[2], class_type="segregated"))["deff"], se[2], rtol=0.06)
    bounds = by_route(report.carry_difference("y", n_a=n[1], n_b=n[3]))
    # The two classes share their PSUs' effects in full, so the difference has none of them.
    assert_close(bounds["lower_bound"], se[4], rtol=0.06)
    assert_close(bounds["upper_bound"], np.hypot(se[1], se[3]), rtol=0.06)


def test_the_check_is_what_carrying_from_a_report_without_the_class_gives(frame):
    design, ratios = declare(frame), {"direct": [], "deff": [], "roh": [], "share": []}
    full = design.sampling_errors(NAMES, subclasses=CROSS)
    for name in CROSS:
        others = design.sampling_errors(NAMES, subclasses={key: one for key, one in CROSS.items() if key != name})
        for row in full.to_polars().filter(subclass=name).iter_rows(named=True):
            carried = by_route(
                others.carry(row["variable"], n=row["n"], sd=row["sd"], cluster_size=row["cluster_size"])
            )
            for route, found in ratios.items():
                found.append(carried[route] / row["se"])
    check = full.check_portability().filter(new="class")
    for route, found in ratios.items():
        errors = np.abs(np.array(found) - 1)
        expected = [16, np.median(found), np.median(errors), np.quantile(errors, 0.9)]
        assert_close(
            check.filter(route=route).select("estimates", "median_ratio", "median_error", "p90_error")[0], [expected]
        )
    assert set(check["route"][:2]) == {"roh", "share"}


def test_the_check_of_a_new_variable_uses_only_the_others(frame):
    design = declare(frame)
    full, ratios = design.sampling_errors(NAMES, subclasses=SEGREGATED), []
    for row in full.to_polars().filter(class_type="segregated").iter_rows(named=True):
        others = design.sampling_errors([name for name in NAMES if name != row["variable"]], subclasses=SEGREGATED)
        carried = others.carry("all", n=row["n"], sd=row["sd"], class_type="segregated")
        ratios.append(by_route(carried)["deff"] / row["se"])
    check = full.check_portability().filter(new="variable", class_type="segregated", route="deff")
    assert_close(check["median_ratio"], np.median(ratios))


def test_the_check_of_differences(report):
    rows = report.to_polars().filter(subclass="half - rest").iter_rows(named=True)
    sizes, ratios, inside = figures(report, "n", ["half", "rest"])[:, 0], [], []
    for row in rows:
        deffs = by_route(report.carry_difference(row["variable"], n_a=sizes[0], n_b=sizes[1]), "deff")
        ratios.append(deffs["midpoint"] ** 0.5 / row["deft"])
        inside.append(deffs["lower_bound"] <= row["deft"] ** 2 <= deffs["upper_bound"])
    check = report.check_portability().filter(route="midpoint")
    assert_close(check.select("median_ratio", "within_bounds"), [[np.median(ratios), np.mean(inside)]])


def test_the_check_keeps_each_model_to_the_classes_that_it_is_for(frame, report):
    pairs = [("half", "rest"), ("rest", "third"), ("first", "second"), ("half", "all")]
    check = declare(frame).sampling_errors(NAMES, subclasses=CROSS | SEGREGATED, differences=pairs).check_portability()
    assert check.filter(route="midpoint").equals(report.check_portability().filter(route="midpoint"))
    assert set(check.filter(route="share")["class_type"]) == {"cross-class"}


def test_a_class_of_all_the_rows_counts_in_no_factor(frame):
    design = declare(frame).subset(PSU < 100)
    plain, padded = (design.sampling_errors("y", subclasses=CROSS | more) for more in ({}, {"everyone": U < 2}))
    assert padded.to_polars()["class_type"][-1] is None
    for table in ("factors", "summary"):
        assert_frame_equal(getattr(padded, table)(), getattr(plain, table)())


def test_a_plan_of_the_same_size_is_the_report(report):
    for plan in (report.plan(psus=1200), report.plan(n=48_000, cluster_size=40), report.plan(n=48_000, psus=1200)):
        assert_close(plan["se"], report.to_polars()["se"])
    assert_close(report.plan(psus=300)["se"], 2 * report.to_polars()["se"])


def test_a_plan_foretells_a_sample_of_smaller_clusters(frame, report):
    smaller = frame.filter(pl.int_range(pl.len()).over("psu") < 10)
    actual = declare(smaller).sampling_errors(NAMES, subclasses={"half": CROSS["half"]}).to_polars()
    plan = report.plan(cluster_size=10).head(8)
    assert_close(plan["se"], actual["se"], rtol=0.06)
    assert_close(plan["effective_n"], actual["n"] / actual["deft"] ** 2, rtol=0.12)


def test_a_negative_roh_is_not_carried_to_larger_clusters(frame):
    balanced = declare(frame).sampling_errors(pl.col("y") - 0.9 * pl.col("y").mean().over("psu"))
    assert balanced.to_polars()["roh"][0] < 0
    assert_close(balanced.plan(cluster_size=400)["deff"], balanced.to_polars()["deft"] ** 2)
    with warned("no cluster size is best for: y"):
        assert balanced.best_cluster_size(psu_cost=9, row_cost=1, budget=1e4)["se"][0] is None


@pytest.mark.parametrize("cluster_size", [None, 15])
def test_the_sample_size_meets_its_target(report, cluster_size):
    needed = report.sample_size(se=0.005, cluster_size=cluster_size)
    for row in (0, 5, 13, 29):
        assert 0.00499 < report.plan(n=needed["total_n"][row], cluster_size=cluster_size)["se"][row] <= 0.005
    assert_close(needed["total_psus"], np.ceil(needed["total_n"] / (cluster_size or 40)))
    assert_close(report.sample_size(margin=0.0196)["se"], 0.01, rtol=1e-4)
    assert_close(report.sample_size(rse=0.1)["se"], 0.1 * report.to_polars()["estimate"].abs())


def test_no_other_cluster_size_does_better_for_the_money(frame):
    report = declare(frame).sampling_errors(pl.when(U < 0.7).then("y"))
    best = report.best_cluster_size(psu_cost=300, row_cost=10, budget=1e7).row(0, named=True)
    sizes = np.arange(5, 60, 0.5)
    errors = [report.plan(psus=1e7 / (300 + 10 * size), cluster_size=size)["se"][0] for size in sizes]
    assert abs(best["cluster_size"] - sizes[np.argmin(errors)]) <= 0.5
    assert_close(best["se"], min(errors), rtol=1e-3)


def test_the_variance_function_of_a_simple_random_sample(frame):
    shares = [(pl.col(name) > cut).alias(f"{name}>{cut}") for name in NAMES for cut in (0, 1)]
    design = declare(frame, weight=pl.lit(50), psu=None, strata=None)
    fitted = design.sampling_errors(
        [*shares, "y", U * 1e-12], subclasses=CROSS, differences=[("half", "rest")]
    ).variance_function()
    assert (fitted.estimates, fitted.b, fitted.a) == (40, pytest.approx(50, 1e-3), pytest.approx(-1 / 48_000, 1e-3))
    assert_close(fitted.proportion_se(0.5, 50 * 2500), 0.01, rtol=1e-3)
    assert_close(fitted.se(50 * 24_000), 50 * 48_000**0.5 / 2, rtol=1e-3)


def test_supplied_replicates_carry_and_plan_without_roh():
    report = build("supplied", survey(rows=40)).sampling_errors(["y", "x"], subclasses="group")
    assert [route for route, se in by_route(report.carry("y", n=100)).items() if se is None] == ["roh"]
    with warned("no stable roh"):
        report.carry("y", n=100, lambda_=2)
    assert set(report.check_portability()["route"]) == {"direct", "deff", "share", "srs"}
    assert_close(report.plan(n=4 * 720)["se"], report.to_polars()["se"] / 2)
    assert report.sample_size(rse=0.01)["total_psus"].is_null().all()
    for call in (lambda: report.plan(psus=9), lambda: report.plan(n=900, cluster_size=9)):
        with refused("not show"):
            call()


def test_a_bare_report_has_empty_summaries():
    report = declare(survey()).sampling_errors("y")
    assert report.factors().is_empty()
    assert report.check_portability().is_empty()
    assert report.summary()["subclass_roh"].to_list() == [None]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda report: report.carry("lik", n=9), "Did you mean 'like'"),
        (lambda report: report.carry("like", n=9), "Give sd= or proportion="),
        (lambda report: report.carry("y", n=9, sd=1, proportion=0.5), "not both"),
        (lambda report: report.carry("y", n=9, proportion=50), "proportion must be"),
        (lambda report: report.carry("y", n=1e6), "n must be"),
        (lambda report: report.carry("y", n=9, class_type="mixed"), "give its cluster_size"),
        (lambda report: report.carry_difference("y", n_a=30_000, n_b=30_000), "more than n"),
        (lambda report: report.plan(), "one or two"),
        (lambda report: report.plan(n=9, psus=10), "n / psus"),
        (lambda report: report.sample_size(se=1, rse=1), "one of se="),
        (lambda report: report.best_cluster_size(psu_cost=9, row_cost=1, budget=5), "does not pay"),
        (lambda report: report.variance_function(), "at least three proportions"),
        (lambda report: report.variance_function(group="x"), "no group named"),
        (lambda report: report.summary(over="class"), "over must be"),
    ],
)
def test_bad_input(report, call, message):
    with refused(message):
        call(report)
