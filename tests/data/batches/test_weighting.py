"""Weighting steps and weight files, from streamed data."""

import polars as pl
import pytest

import halfsample as hs
from halfsample._data.batches import sources
from halfsample._inference.sample import step
from samples import build, declare, from_columns, refused, warned, with_replicates
from streams import FRAME, MARGINS, assert_equal_tables, is_streamed, write_files

STREAMING = {
    "non-response": lambda design: design.adjust_nonresponse("responded", classes="kind", merge=[["a", "c"]]),
    "unweighted": lambda design: design.adjust_nonresponse("responded", classes="group", rate="unweighted"),
    "post-stratified": lambda design: design.poststratify({"kind": MARGINS["kind"]}),
    "numeric": lambda design: design.calibrate(MARGINS | {"age": 367_000}),
    "bounded": lambda design: design.calibrate(MARGINS, method="logit", bounds=(0.2, 4)),
    "both": lambda design: design.adjust_nonresponse("responded", classes="kind").calibrate(MARGINS, method="raking"),
}
LOADING = {
    "limits": lambda design: design.calibrate(MARGINS, method="raking", limits=(6, 55)),
    "trimmed": lambda design: design.trim(limits=(None, 45), by="group"),
    "households": lambda design: design.calibrate(MARGINS, household="home", average=True),
}


@pytest.mark.parametrize("method", ["taylor", "bootstrap"])
@pytest.mark.parametrize("steps", STREAMING | LOADING)
def test_the_weights_and_estimates_are_those_in_memory(steps, method, files):
    streamed, held = ((STREAMING | LOADING)[steps](build(method, data)) for data in (files, FRAME))
    assert is_streamed(streamed) == (steps != "households")
    assert_equal_tables(streamed.weights(), held.weights())
    assert_equal_tables(streamed.mean(["y", "gappy"], by="group"), held.mean(["y", "gappy"], by="group"))
    assert_equal_tables(streamed.quantile("y"), held.quantile("y"))


@pytest.mark.parametrize("steps", STREAMING)
def test_steps_and_their_report_never_load_a_column(steps, files, monkeypatch, tmp_path):
    expected = STREAMING[steps](build("bootstrap", FRAME)).weighting_report()
    monkeypatch.delattr(sources.Stream, "read")
    design = STREAMING[steps](declare(files))
    assert design.mean("y").to_polars()["se"].item() > 0
    design = design.bootstrap(50, seed=1)
    design.write_weights(tmp_path / "w.parquet", keep="id")
    report = design.weighting_report()
    assert "<svg" in report._repr_html_()
    for name in ("weights", "factors", "controls"):
        assert_equal_tables(getattr(report, name), getattr(expected, name))


def test_supplied_replicates_are_adjusted(tmp_path):
    frame = with_replicates(FRAME, build("fay", FRAME))
    streamed, held = (
        STREAMING["both"](from_columns(data, method="brr")) for data in (write_files(frame, tmp_path), frame)
    )
    assert_equal_tables(streamed.mean("y", by="kind"), held.mean("y", by="kind"))


def test_too_many_patterns_are_solved_from_the_rows(files, monkeypatch):
    monkeypatch.setattr(step, "_MOST_TOTALS", 10)
    assert_equal_tables(*(STREAMING["numeric"](build("bootstrap", data)).weights() for data in (files, FRAME)))


@pytest.mark.parametrize(
    "steps",
    [
        lambda design: design.adjust_nonresponse(pl.col("gappy") > 9),
        lambda design: design.adjust_nonresponse(pl.col("kind") != "b", classes="kind"),
        lambda design: design.calibrate({"sparse": MARGINS["group"]}),
        lambda design: design.calibrate({"kind": {"a": 1, "b": 2}}),
        lambda design: design.calibrate(MARGINS, bounds=(0.99, 1.01)),
    ],
)
def test_the_errors_are_those_in_memory(steps, files):
    messages = []
    for data in (files, FRAME):
        with refused(".") as caught:
            steps(build("bootstrap", data))
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("suffix", ["parquet", "csv", "dta"])
def test_a_written_file_is_that_from_memory(suffix, files, tmp_path):
    paths = [tmp_path / f"{name}.{suffix}" for name in ("streamed", "held")]
    for path, data in zip(paths, (files, FRAME), strict=True):
        design = STREAMING["both"](build("bootstrap", data))
        design.write_weights(path, keep=["y", "kind", "flag"], drop_zero=True, shuffle=True)
    streamed, held = map(hs.read_design, paths)
    assert is_streamed(streamed) == (suffix == "parquet")
    assert_equal_tables(streamed.data(), held.data())
    assert_equal_tables(
        streamed.mean("y", by="kind"), design.mean("y", by="kind").to_polars().with_columns(df=9.0), 1e-11
    )


@pytest.mark.parametrize("steps", ["post-stratified", "both"])
def test_trimming_a_written_file_warns_of_the_totals_that_it_met(steps, tmp_path):
    STREAMING[steps](build("fay", FRAME)).write_weights(tmp_path / "w.parquet")
    with warned("off their control totals"):
        hs.read_design(tmp_path / "w.parquet").trim(limits=(None, 45))
