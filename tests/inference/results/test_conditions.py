"""A printed result says which rows it is of, and what its columns of labels are."""

import pickle

import polars as pl
import pytest

import halfsample as hs
from samples import declare, survey

X = pl.col("x")
# Of the 216 rows, 108 are men, who have a null. Every fourth row is a pregnant woman.
FRAME = survey().sort("group", "stratum", "psu")
FRAME = FRAME.with_columns(
    pregnant=pl.when(pl.col("group") == "women").then(pl.int_range(pl.len()) % 2), y2=pl.col("y") + X
)
DESIGN = declare(FRAME)
WHERE = "pregnant != 1"
SAID = "pregnant != 1: 54 of 216 rows kept, 108 dropped for nulls"


def model(design, **where):
    return design.glm("y ~ x + kind", **where)


CALLS = {
    "mean": lambda design, **where: design.mean("y", by="kind", **where),
    "contrast": lambda design, **where: design.mean("y", by="kind", **where).contrast({"a": 1, "b": -1}),
    "crosstab": lambda design, **where: design.crosstab("kind", X > 2, **where),
    "row shares": lambda design, **where: design.crosstab("kind", X > 2, **where).row_shares,
    "t test": lambda design, **where: design.t_test("y", between="kind", **where),
    "median": lambda design, **where: design.quantile("y", 0.5, **where),
    "gini": lambda design, **where: design.gini("y", **where),
    "poverty": lambda design, **where: design.poverty_rate("y", share_of_median=0.9, **where),
    "model": model,
    "margins": lambda design, **where: model(design, **where).margins("kind"),
    "effects": lambda design, **where: model(design, **where).marginal_effects(),
    "predictions": lambda design, **where: model(design, **where).predict(FRAME.head(2)),
    "report": lambda design, **where: design.sampling_errors("y", **where),
    "components": lambda design, **where: design.deff_components("y", **where),
}


@pytest.mark.filterwarnings("ignore::halfsample.HalfsampleWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_result_gives_its_condition_and_its_counts(call):
    for role, result in (("where", call(DESIGN, where=WHERE)), ("subset", call(DESIGN.subset(WHERE)))):
        (line,) = (line for line in repr(result).splitlines() if SAID in line)
        assert line.lower().startswith(role)
        assert SAID in result._repr_html_()
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert "kept" not in repr(call(DESIGN))


def test_each_condition_counts_the_rows_that_the_one_before_it_kept():
    frame = pl.DataFrame({"y": range(8), "a": [1, 1, 1, 1, 1, 0, None, None], "b": [1, 1, 1, 0, None, None, None, 1]})
    design = hs.Design(frame.with_columns(early=pl.col("y") < 2)).subset("a = 1").subset(pl.col("b") > 0)
    assert repr(design.mean("y", where="early")).splitlines()[3:6] == [
        "Subset a = 1: 5 of 8 rows kept, 2 dropped for nulls.",
        "Subset b > 0: 3 of 5 rows kept, 1 dropped for nulls.",
        "Where early: 2 of 3 rows kept, 0 dropped for nulls.",
    ]
    assert "subset 2  b > 0: 3 of 5 rows kept" in repr(design)


def test_non_respondents_are_not_counted():
    respondents = DESIGN.adjust_nonresponse(pl.col("group") == "women")
    assert "54 of 108 rows kept, 0 dropped for nulls" in repr(respondents.mean("y", where=WHERE))


@pytest.mark.parametrize("as_subset", [False, True])
def test_counts_that_differ_between_imputations_are_a_range(as_subset):
    frame = pl.DataFrame({"y": range(6), "p1": [1, 1, 1, 0, 0, None], "p2": [1, 1, 1, 1, None, None]})
    design = hs.Design(frame).plausible_values({"p": ["p1", "p2"]})
    result = design.subset("p = 1").mean("y") if as_subset else design.mean("y", where="p = 1")
    assert "p = 1: 3 to 4 of 6 rows kept, 1 to 2 dropped for nulls, depending on the imputation." in repr(result)
    assert "Where y > 0: 5 of 6 rows kept, 0 dropped for nulls.\n" in repr(
        design.total(pl.col("p") + 9 * pl.col("y"), where="y > 0")
    )


@pytest.mark.parametrize("call", [CALLS["mean"], CALLS["report"]])
def test_a_condition_cannot_become_markup(call):
    name = "<b>\x1b[31m"
    result = call(declare(FRAME.with_columns((X > 1.1).alias(name))), where=name)
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "\x1b" not in repr(result)


def test_the_population_of_a_poverty_line_is_described():
    assert "of the median of x > 2;" in repr(DESIGN.poverty_rate("y", share_of_median=0.9, population=X > 2))


def heading(result):
    return [cell.strip() for cell in repr(result).splitlines()[0].split("  ") if cell]


def test_an_expression_of_by_keeps_its_name_and_prints_its_description():
    result = DESIGN.mean("y", by=[X > 2, pl.when(X > 1.5).then(1).otherwise(0), (X > 0).alias("any"), pl.col("group")])
    assert result.to_polars().columns[:4] == ["x", "literal", "any", "group"]
    assert heading(result)[:4] == ["x > 2", "if x > 1.5 then 1 else 0", "any", "group"]
    assert ">x &gt; 2</th>" in result._repr_html_()
    assert heading(result.contrast({"men": 1, "women": -1}))[0] == "x > 2"


def test_headings_follow_reserved_names_and_selectors():
    design = declare(FRAME.with_columns(n=X.round()))
    assert heading(design.mean("y", by=pl.col("n") > 2))[0] == "n > 2"
    assert heading(design.mean("y", by=pl.col("n")))[0] == "by_n"
    assert heading(design.mean("y", by=pl.col("n", "x") > 2))[:2] == ["n > 2", "x > 2"]


def test_the_rows_and_columns_of_a_table_are_described():
    table = DESIGN.crosstab(X > 2, pl.col("y") > 10, by=pl.col("group") == "men")
    assert table.to_polars().columns[:3] == table.row_shares.to_polars().columns[:3] == ["group", "x", "y"]
    assert heading(table)[:3] == ["group = 'men'", "x > 2", "y > 10"]
    assert heading(table.column_shares)[:3] == ["group = 'men'", "y > 10", "x > 2"]
    assert repr(table).count("group = 'men'") == 2


def test_differences_and_reports_describe_their_groups():
    flag = (X > 2).cast(pl.Int8)
    assert DESIGN.t_test("y", between=flag).to_polars()["contrast"].item() == "(x > 2)=1 - (x > 2)=0"
    assert "(x > 2) = 1: All cases" in repr(DESIGN.sampling_errors("y", by=flag))
