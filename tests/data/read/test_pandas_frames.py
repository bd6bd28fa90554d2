"""The frames that pandas makes: their categories, and the columns that polars cannot hold."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from samples import assert_close, assert_same, column, refused

Y = [1.0, 2, 9, 10, 3, 4]
CODES = [1, 1, 2, 2, 3, 3]


def design_of(g, **others):
    return hs.Design(pd.DataFrame({"y": Y, "g": g, **others}))


def labels(result, name):
    return result.to_polars()[name].to_list()


def test_integer_categories_are_categories_in_a_formula():
    model = design_of(pd.Categorical(CODES)).glm("y ~ g")
    assert labels(model, "term") == ["Intercept", "g[T.2]", "g[T.3]"]
    assert_close(column(model, "estimate"), [1.5, 8, 2])
    assert_close(column(model.predict(pd.DataFrame({"g": [3, 2]})), "estimate"), [3.5, 9.5])


def test_integer_categories_are_still_numbers_elsewhere():
    design, plain = design_of(pd.Categorical(CODES)), design_of(CODES)
    totals = {"g": {1: 10, 2: 20, 3: 30}}
    for question in (
        lambda each: each.mean("y", where="g == 1"),
        lambda each: each.mean("g", where=pl.col("g") > 1),
        lambda each: each.calibrate(totals).mean("y"),
        lambda each: each.mean("y", by="g"),
        lambda each: each.glm("y ~ I(g > 1)"),
        lambda each: each.glm("g ~ y"),
    ):
        assert question(design).to_polars().equals(question(plain).to_polars())


def test_numeric_categories_keep_their_order():
    design = design_of(pd.Categorical(CODES, [3, 1, 2], ordered=True), half=[0, 1] * 3)
    means = design.mean("y", by="g")
    assert labels(means, "g") == labels(design.proportion("g"), "level") == [3, 1, 2]
    assert_close(column(means, "estimate"), [3.5, 1.5, 9.5])
    assert_close(column(design.glm("y ~ g"), "estimate"), [3.5, -2, 6])
    assert labels(design.ordinal("g ~ half"), "term")[1:] == ["3|1", "1|2"]
    assert labels(design.total("y", by=["half", "g"]), "g") == [3, 1, 2] * 2


def test_the_event_is_the_last_category_unless_they_are_0_and_1():
    for values, categories, share in (([1, 2], [1, 2], 1 / 3), ([1, 2], [2, 1], 2 / 3), ([0, 1], [1, 0], 1 / 3)):
        response = pd.Categorical(np.repeat(values, [4, 2]), categories)
        model = design_of(response).glm("g ~ 1", family="binomial")
        assert_close(column(model, "estimate"), [np.log(share / (1 - share))], rtol=1e-6)


def test_categories_outlast_implicates_and_sampling():
    frame = pd.DataFrame({"y": Y, "g": pd.Categorical(CODES)})
    stacked = pd.concat([frame.assign(m=1), frame.assign(m=2, y=frame.y + 0.01)])
    sample = hs.SamplingPlan(hs.Selection(30)).draw(pd.concat([frame] * 10), seed=1)
    assert_close(column(hs.Design(stacked).implicates("m").glm("y ~ g"), "estimate")[1:], [8, 2])
    assert labels(sample.glm("y ~ g"), "term") == ["Intercept", "g[T.2]", "g[T.3]"]


def test_added_columns_keep_their_categories():
    design = design_of(pd.Categorical(CODES))
    for variable in (pd.Series(CODES, dtype="category"), "g", pl.col("g")):
        assert_close(column(design.with_columns(h=variable).glm("y ~ h"), "estimate"), [1.5, 8, 2])
    assert labels(design.with_columns(g="g * 2").glm("y ~ g"), "term") == ["Intercept", "g"]


def test_intervals_print_as_pandas_prints_them():
    bands = pd.cut([5, 10, 20, 30, 100, 110], [0, 18, 99, 120])
    design = design_of(bands, fifth=pd.qcut(Y, 2))
    means = design.mean("y", by="g")
    assert labels(means, "g") == ["(0, 18]", "(18, 99]", "(99, 120]"]
    assert labels(design.glm("y ~ g"), "term")[1] == "g[T.(18, 99]]"
    assert labels(design.mean("y", by="fifth"), "fifth") == ["(0.999, 3.5]", "(3.5, 10.0]"]
    assert_close(column(means.contrast({bands[2]: 1, bands[0]: -1}), "estimate"), [8])


def test_intervals_and_periods_that_are_not_categories():
    quarters = pd.period_range("2020", periods=3, freq="Q").repeat(2)
    design = design_of(quarters, band=np.asarray(pd.cut(Y, [0, 5, 10])))
    assert labels(design.mean("y", by="g"), "g") == ["2020Q1", "2020Q2", "2020Q3"]
    assert labels(design.mean("y", by="band"), "band") == ["(0, 5]", "(5, 10]"]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_partly_labelled_column(tmp_path, kind):
    write, read = (pyreadstat.write_dta, pd.read_stata) if kind == "dta" else (pyreadstat.write_sav, pd.read_spss)
    path = tmp_path / f"data.{kind}"
    write(pd.DataFrame({"y": Y, "g": np.array(CODES, float)}), path, variable_value_labels={"g": {1: "low", 3: "high"}})
    frame = read(path)
    design = hs.Design(frame)
    means = design.mean("y", by="g")
    assert dict(zip(labels(means, "g"), labels(means, "estimate"), strict=True)) == {"low": 1.5, "2": 9.5, "high": 3.5}
    for totals in (frame.g.value_counts() * 2, {"g": {"low": 4, 2.0: 4, "high": 4}}):
        assert_close(column(design.poststratify(totals).total("y"), "estimate"), [58])


def test_missing_values_that_read_stata_keeps(tmp_path):
    pd.DataFrame({"y": [1.0, np.nan, 3]}).to_stata(tmp_path / "data.dta")
    mean = hs.Design(pd.read_stata(tmp_path / "data.dta", convert_missing=True)).mean("y")
    assert (labels(mean, "estimate"), labels(mean, "n")) == ([2], [2])


def test_the_bytes_of_read_sas_are_text(tmp_path):
    text = ["north", "north", "süd", "süd", "", ""]
    pyreadstat.write_xport(pd.DataFrame({"y": Y, "g": text}), tmp_path / "data.xpt", file_format_version=5)
    design = hs.Design(pd.read_sas(tmp_path / "data.xpt", encoding=None))
    assert labels(design.mean("y", by="g"), "g") == ["north", "süd", None]
    assert_same(design.mean("y", where="g = 'north'"), design.mean("y", where=pl.col("g") == b"north"))
    assert design_of(["süd".encode("cp1252")] * 6).data()["g"][0] == "süd"


@pytest.mark.parametrize(
    "odd",
    [[1, "a"] * 3, ["a", 1] * 3, [1j] * 6, [object()] * 6, [2**70, "x"] * 3, pd.Categorical([1, "1"] * 3)],
    ids=["mixed", "text_first", "complex", "objects", "huge", "same_label"],
)
def test_a_column_that_cannot_be_converted_matters_only_if_it_is_used(odd):
    design = design_of(CODES, odd=odd)
    assert_same(design.mean("y", where="g > 1"), design_of(CODES).mean("y", where="g > 1"))
    assert design.data().height == 6
    for use in (lambda: design.mean("odd"), lambda: design.mean("y", by="odd"), lambda: design.glm("y ~ odd")):
        with refused("'odd' cannot be used"):
            use()
    with refused("'odd' cannot be used"):
        design.mean("y", where="odd = 1")


def test_a_repeated_name_matters_only_if_it_is_used():
    design = hs.Design(pd.DataFrame([[1, 2, 3], [4, 5, 6]], columns=["y", "x", "x"]))
    assert labels(design.mean("y"), "estimate") == [2.5]
    with refused("'x' cannot be used: the frame has 2 columns of that name"):
        design.mean("x")


def test_pandas_is_not_imported_for_other_data():
    program = (
        "import sys, polars as pl, halfsample as hs; frame = pl.DataFrame({'y': [1., 2, 3, 5], 'g': [1, 1, 2, 2]});"
        "hs.Design(frame).poststratify({'g': {1: 5, 2: 7}}).mean(frame['y'], by='g').contrast({1: 1, 2: -1});"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
