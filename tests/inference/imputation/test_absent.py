"""Domains and levels that some imputations lack."""

import numpy as np
import polars as pl
import pytest

from inference.imputation.completed import by_hand, completed, numbers, rubin, wide
from samples import assert_close, build, column, refused, warned

RARE = (pl.col("id") % 4 == 0) & (pl.col("x") > 1.3)
# The second and third imputations have a level that sorts between the others.
FRAMES = [
    one.with_columns(band=pl.when(RARE & (place in (1, 2))).then(pl.lit("inner")).otherwise("band"))
    for place, one in enumerate(completed())
]
LEVELS = ["high", "inner", "low"]
# A level that comes and goes varies far more between the imputations than within them.
pytestmark = pytest.mark.filterwarnings("ignore:Most of the variance lies between")
both_methods = pytest.mark.parametrize("method", ["taylor", "fay"])


def indicators(of=1):
    return [((pl.col("band") == level) * of).alias(level) for level in LEVELS]


@both_methods
def test_a_total_is_0_where_its_domain_is_absent(method):
    found, expected = wide(FRAMES, method).total("y", by="band"), wide(FRAMES, method).total(indicators(pl.col("y")))
    assert list(column(found, "band")) == LEVELS
    assert_close(numbers(found)[:2], numbers(expected)[:2])
    assert_close(found.vcov(), expected.vcov())
    assert_close(column(found.contrast([1, 1, 1]), "se"), column(wide(FRAMES, method).total("y"), "se"))
    assert column(found, "n")[1] == round(FRAMES[0].filter(RARE).height / 2)


@both_methods
def test_a_share_is_0_where_its_level_is_absent(method):
    found, expected = (
        wide(FRAMES, method).proportion("band", by="group"),
        wide(FRAMES, method).mean(indicators(), by="group"),
    )
    assert list(column(found, "level")) == 2 * LEVELS
    assert_close(numbers(found), numbers(expected))
    assert_close(column(found, "n"), column(expected, "n"))
    assert_close(found.vcov(), expected.vcov(), atol=1e-15)


@both_methods
def test_a_table_is_that_of_declared_levels(method):
    declared = [one.cast({"band": pl.Enum(LEVELS)}) for one in FRAMES]
    found, expected = (wide(frames, method).crosstab("group", "band") for frames in (FRAMES, declared))
    assert_close(numbers(found), numbers(expected))
    assert_close(numbers(found.row_shares), numbers(expected.row_shares))
    assert_close(found.tests[1:].select("statistic", "p_value"), expected.tests[1:].select("statistic", "p_value"))


def test_a_cell_that_no_imputation_has():
    frames = [FRAMES[0].with_columns(u=(pl.col("id") % 3)), FRAMES[1].with_columns(u=(pl.col("id") % 2))]
    table = wide(frames).crosstab("band", "u").to_polars()
    assert table.height == 9
    assert table.filter(band="inner", u=2)["estimate"].item() == 0
    assert_close(table["estimate"].sum(), 1)


@both_methods
def test_a_mean_is_pooled_over_the_imputations_that_have_it(method):
    with warned(r"only some of the 4 imputations.*1 estimate: band='inner'") as caught:
        found = wide(FRAMES, method).mean("v", by="band")
    assert len(caught) == 1
    parts = [build(method, one).mean("v", where="band = 'inner'") for one in FRAMES[1:3]]
    assert_close(np.array(numbers(found))[:, 1:2], by_hand(parts))
    assert_close(np.diag(found.vcov()), column(found, "se") ** 2)
    with warned("only some"), warned("In some imputations"):
        assert_close(numbers(wide(FRAMES, method).mean("v", where="band = 'inner'")), by_hand(parts))


def test_no_standard_error_from_one_imputation_or_without_the_first():
    for design in (wide(FRAMES[:2]), wide(FRAMES, sampling_variance="first")):
        with warned("pooled over those, with no standard error"):
            row = design.mean("v", by="band").to_polars().row(1, named=True)
        assert row["estimate"] > 0
        assert (row["se"], row["lower"]) == (None, None)


def test_a_total_that_the_first_imputation_lacks_has_too_little_variance():
    with warned("first imputation has no sampling variance.*band='inner'"):
        wide(FRAMES, sampling_variance="first").total("y", by="band")


@both_methods
def test_an_imputation_with_no_rows_at_all(method):
    with warned("No row meets"):
        found = wide(FRAMES, method).total("y", by="group", where="band = 'inner'")
    part = build(method, FRAMES[1]).total("y", by="group", where=RARE)
    present = np.array([[0], [1], [1], [0]])
    expected = rubin(present * column(part, "estimate"), present * column(part, "se") ** 2, column(part, "df"))
    assert_close(numbers(found), expected)
    assert_close(column(found.contrast([1, -1]), "se") ** 2, [1, -1] @ found.vcov() @ [1, -1])


def test_a_domain_that_an_imputation_lacks_has_no_table_test():
    with warned("only some"):
        table = wide(FRAMES).crosstab("group", pl.col("x") > 2, by="band")
    with warned("1 domain: band='inner'"):
        assert table.tests.filter(test="wald")["p_value"].is_null().to_list() == [False, True, False]


@pytest.mark.parametrize("ask", [lambda one: one.glm("y ~ band"), lambda one: one.multinomial("band ~ x")])
def test_models_whose_levels_differ_are_refused(ask):
    with refused(r"Imputations 1 and 2 differ in .*\(inner\)"):
        ask(wide(FRAMES))


def test_a_reference_level_that_differs_is_refused():
    frames = [FRAMES[0], FRAMES[3].with_columns(pl.col("band").replace("high", "great"))]
    with refused(r"levels of 'band' \(great; high\)"):
        wide(frames).glm("y ~ band")


def test_margins_cover_the_values_of_every_imputation():
    frames = [one.with_columns(u=(pl.col("id") + place) % (3 + place)) for place, one in enumerate(FRAMES[:2])]
    parts = [build("taylor", one).glm("v ~ u").margins("u", at=[0, 1, 2, 3]) for one in frames]
    assert_close(numbers(wide(frames).glm("v ~ u").margins("u")), by_hand(parts))
