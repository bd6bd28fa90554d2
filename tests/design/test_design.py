import copy
import pickle

import numpy as np
import polars as pl
import pytest

import halfsample as hs
from samples import (
    PSU,
    STRATUM,
    UNEVEN,
    assert_close,
    assert_same,
    build,
    column,
    declare,
    estimate,
    every_estimator,
    every_method,
    refused,
    survey,
    warned,
)


def test_by_default_each_row_is_a_psu_of_weight_1():
    frame = survey()
    result = hs.Design(frame).mean("y").to_polars()
    assert_close(result["estimate", "se", "df"].row(0), [frame["y"].mean(), frame["y"].std() / 216**0.5, 215])


def test_keys_may_be_composite_and_columns_computed():
    frame = survey()
    design = hs.Design(
        frame.with_columns(chance=1 / pl.col("w"), north=STRATUM // 3, east=STRATUM % 3),
        weight=1 / pl.col("chance"),
        strata=["north", "east"],
        psu=PSU.cast(pl.String),
    )
    assert_same(design.total("y"), declare(frame).total("y"))


@every_method
def test_subsets_and_where_all_apply(method):
    design, conditions = build(method, survey()), [pl.col("x") > 1.2, pl.col("kind") != "a", STRATUM > 0]
    nested = design.subset(conditions[0]).subset(conditions[1]).mean("y", where=conditions[2])
    assert_same(nested, design.mean("y", where=pl.all_horizontal(conditions)))


def test_a_subset_outlives_the_choice_of_replicates():
    design, men = declare(survey()), pl.col("group") == "men"
    assert_same(design.subset(men).pair_psus().brr().mean("y"), design.brr().mean("y", where=men))
    assert design.subset(men).brr().weights().equals(design.brr().weights())


def test_a_null_condition_is_false():
    design = declare(survey().with_columns(asked=pl.when(pl.col("x") > 1.5).then(True)))
    assert_same(design.mean("y", where="asked"), design.mean("y", where=pl.col("x") > 1.5))


def test_weights_are_in_the_order_of_the_rows():
    frame = survey()
    assert declare(frame).weights().equals(frame.select(weight="w"))
    weights = declare(frame).bootstrap(3, seed=1).weights()
    assert weights.columns == ["weight", "rep_1", "rep_2", "rep_3"]
    assert weights["weight"].equals(frame["w"])


def test_weights_too_large_for_memory_are_refused():
    with refused("GiB"):
        declare(survey(rows=100)).bootstrap(10**6, seed=1).weights()


def test_printing_shows_the_structure_and_the_method():
    design = declare(survey(UNEVEN)).subset(pl.col("group") == "men").bootstrap(200, seed=7, center="mean")
    lines = dict(map(str.strip, line.split("  ", 1)) for line in str(design).splitlines())
    assert (lines["strata"], lines["PSUs"], lines["df"]) == ("6", "23", "17")
    assert lines["rows"] == "276, of which 138 in the subset"
    for part in ("bootstrap", "200 replicates", "0.00502513", "mean of the replicates", "seed 7"):
        assert part in lines["variance"]


@pytest.mark.parametrize(
    ("method", "df"), [("taylor", 30), ("brr", 30), ("delete_one", 30), ("paired", 30), ("groups", 6), ("sdr", 23)]
)
def test_the_df_is_at_most_the_rank_of_the_scheme(method, df):
    design = build(method, survey((2,) * 30, rows=2))
    assert design.df == column(design.mean("y"), "df")[0] == df


def test_methods_leave_the_design_and_the_frame_as_they_were():
    frame = survey()
    design = declare(frame)
    before = repr(design), design.mean("y").to_polars()
    design.subset(STRATUM > 3).pair_psus().brr(fay=0.5).proportion("kind", by=(PSU + 1).alias("next"), deff=True)
    assert frame.equals(survey())
    assert repr(design) == before[0]
    assert design.mean("y").to_polars().equals(before[1])


def test_later_changes_to_the_frame_do_not_reach_the_design():
    frame = survey()
    design = declare(frame)
    frame[0, "w"], frame[1, "y"] = 1e6, 1e6
    frame.extend(frame.clone()).drop_in_place("x")
    assert_same(design.ratio("y", "x"), declare(survey()).ratio("y", "x"))


@pytest.mark.parametrize("name", ["df", "seed", "coefficients", "weight"])
def test_attributes_cannot_be_set(name):
    with pytest.raises(AttributeError):
        setattr(declare(survey()), name, 1)


@pytest.mark.parametrize("method", ["brr", "supplied"])
def test_what_is_handed_out_is_a_copy(method):
    design, fresh = build(method, survey()), build(method, survey()).mean("y")
    result = design.mean("y")
    for array in (design.coefficients, result.vcov(), result.replicates(), result.pseudovalues()):
        array[:] = 0
    result.to_polars()[0, "estimate"] = 0
    design.weights()[0, "weight"] = 0
    for each in (result, design.mean("y")):
        assert_same(each, fresh)
        assert np.array_equal(each.replicates(), fresh.replicates())


@every_method
@every_estimator
def test_designs_and_results_can_be_pickled(method, estimator):
    design = build(method, survey(), population_size="population").subset(pl.col("x") > 1.2)
    result = estimate(design, estimator, by="group")
    for again in (estimate(pickle.loads(pickle.dumps(design)), estimator, by="group"), copy.deepcopy(result)):
        assert again.to_polars().equals(result.to_polars())
    gap = pickle.loads(pickle.dumps(result)).contrast({"men": 1, "women": -1})
    assert_same(pickle.loads(pickle.dumps(gap)), result.contrast({"men": 1, "women": -1}), ["estimate", "se", "df"])


@pytest.mark.parametrize("kind", [hs.HalfsampleError, hs.HalfsampleWarning])
def test_errors_can_be_pickled(kind):
    assert type(pickle.loads(pickle.dumps(kind("cause")))) is kind


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight": "ww"}, "weight: no column is named 'ww'. Did you mean 'w'"),
        ({"strata": "strata"}, "strata: no column.*Did you mean 'stratum'"),
        ({"psu": pl.col("cluster") + 1}, "psu: no column is named 'cluster'"),
        ({"weight": "kind"}, "weight must be numeric.*'kind'"),
        ({"weight": ["w"]}, "weight must be a column name"),
        ({"weight": np.ones(216)}, "weight must be a column name"),
        ({"weight": pl.col("w", "x")}, "one column, and gives 2"),
        ({"weight": pl.col("w").head(5)}, "5 values for 216 rows"),
        ({"strata": 3}, "strata must be a column name"),
        ({"strata": STRATUM.replace(4, None)}, "'stratum' is missing in 24 rows"),
        ({"psu": PSU / PSU}, "'psu' is missing in 108 rows"),
        ({"psu": pl.concat_list("psu", "stratum")}, "cannot be grouped by 'psu'"),
        ({"population_size": 10, "sampling_fraction": 0.1}, "not both"),
        ({"population_size": -1}, "population_size"),
        ({"sampling_fraction": float("nan")}, "sampling_fraction"),
        ({"stages": ["group"]}, "Stage"),
        ({"stages": hs.Stage("group")}, "list of"),
        ({"lonely_psu": "adjust"}, "lonely_psu must be one of.*'center'"),
        ({"df": 0}, "df"),
        ({"df": "9"}, "df"),
    ],
)
def test_a_bad_declaration_is_refused(options, cause):
    with refused(cause):
        declare(survey(), **options)


def test_data_without_rows_is_refused():
    with refused("no rows"):
        declare(survey().clear())


def test_a_warning_points_at_the_callers_line():
    with warned("no rows") as caught:
        declare(survey()).mean("y", where=STRATUM < 0)
    assert [warning.filename for warning in caught] == [__file__]
