"""Whether an answer depends on the imputations follows from the columns that it reads, not from its words."""

import polars as pl

from halfsample._inference.imputation.completed import over_imputations
from inference.imputation.completed import by_hand, completed, numbers, stacked, wide
from samples import assert_close, assert_same, build, declare, warned

FRAMES = completed()


def test_a_label_that_is_spelt_like_an_imputed_variable():
    frames = [frame.with_columns(pl.col("kind").replace({"a": "v"})) for frame in FRAMES]
    design, plain = wide(frames), build("taylor", frames[0])
    assert design.glm("y ~ x", where="kind <> 'v'").aic == plain.glm("y ~ x", where="kind <> 'v'").aic
    assert design.deff_components("y", where="kind <> 'v'").to_polars().height == 1
    assert "se_sampling" not in design.sampling_errors("y", subclasses={"v": "kind = 'v'"}).to_polars().columns


def test_a_label_that_is_spelt_like_one_plausible_value():
    frame = FRAMES[0].with_columns(z1="y", z2="x", kind=pl.col("kind").replace({"a": "z1"}))
    design = declare(frame).plausible_values({"z": ["z1", "z2"]})
    assert_same(design.mean("y", where="kind = 'z1'"), declare(frame).mean("y", where="kind = 'z1'"))
    with warned("'z1': a plausible value on its own"):
        design.mean("y", where="z1 > 0")


def test_a_variable_that_is_reached_through_an_iterator_or_a_table():
    def ask(design):
        standard = pl.DataFrame({"variable": "band", "level": ["high", "low"], "total": [1, 3]})
        return design.mean("y", standardize=standard, by=iter(["group"]))

    assert_close(numbers(ask(wide(FRAMES))), by_hand([ask(build("taylor", frame)) for frame in FRAMES]))


def test_a_label_that_is_spelt_like_the_column_of_implicates_does_not_silence_the_warning():
    frame = stacked(FRAMES).rename({"version": "imp"}).with_columns(pl.col("kind").replace({"a": "imp"}))
    with warned("seems to number 4 stacked implicates"):
        declare(frame).total("y", where="kind = 'imp'")


def test_the_names_of_the_columns_are_listed_once_however_many_are_looked_up():
    lists = over_imputations(wide(FRAMES)._sample, lambda sample: (sample.frame.columns, sample.frame.columns))
    first, second = lists.parts[0]
    assert first is second
    assert {"y", "v"} <= set(first)
