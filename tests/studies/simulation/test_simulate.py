"""A study's measures, its failures, its workers and its output."""

import os
import threading
import time
import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import halfsample as hs
from halfsample._base.errors import message_of, warn
from halfsample._base.messages import Argument, Message
from halfsample._studies.simulation.measures import performance_measures
from halfsample._studies.simulation.workers import map_on_processes
from processes import local_cluster

RANDOM = np.random.default_rng(1)
PEOPLE = pl.DataFrame({"h": np.arange(400) % 2, "x": RANDOM.normal(10, 2, 400), "rare": np.arange(400) < 16})
PEOPLE = PEOPLE.with_columns(y=2 * pl.col("x") + RANDOM.gamma(2, 2, 400))
PLAN = hs.SamplingPlan(hs.Selection(12, strata="h"))
MEAN = {"mean": lambda design: design.mean("y")}
BOOTSTRAP = {"bootstrap": lambda design, seed: design.bootstrap(40, seed=seed)}


def study(statistics=MEAN, **options):
    return hs.simulate(PEOPLE, PLAN, statistics, **{"samples": 12, "seed": 1} | options)


def calibrated(design):
    return design.calibrate({"x": PEOPLE["x"].sum(), "h": {0: 200, 1: 200}}, method="raking")


def test_the_measures_are_those_of_a_plain_loop():
    simulation = study(weightings={"raked": calibrated}, variances=["jackknife"], samples=30)
    rows = pl.concat(calibrated(simulation.sample(number)).jackknife().mean("y").to_polars() for number in range(1, 31))
    columns = ["estimate", "se", "lower", "upper"]
    assert_frame_equal(simulation.estimates().select(columns), rows.select(columns))
    (estimate, se, lower, upper), truth = rows.select(columns).to_numpy().T, PEOPLE["y"].mean()
    variance, covered = estimate.var(ddof=1), (lower < truth) & (truth < upper)
    expected = {
        "truth": truth,
        "samples": 30,
        "failed": 0,
        "mean": estimate.mean(),
        "bias": estimate.mean() - truth,
        "bias_mcse": np.sqrt(variance / 30),
        "relative_bias": estimate.mean() / truth - 1,
        "sd": np.sqrt(variance),
        "mse": np.mean((estimate - truth) ** 2),
        "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
        "variance_bias": np.mean(se**2) / variance - 1,
        "variance_rmse": np.sqrt(np.mean((se**2 - variance) ** 2)) / variance,
        "coverage": covered.mean(),
        "length": np.mean(upper - lower),
    }
    assert simulation.to_polars().select(*expected).row(0, named=True) == pytest.approx(expected, rel=1e-9)


def test_each_monte_carlo_error_is_the_spread_of_its_measure_over_studies():
    values = np.random.default_rng(1).gamma(4, 1, (1000, 1000, 6))
    estimate, se = values.mean(axis=2), values.std(axis=2) / 3
    found = performance_measures(np.stack([estimate, se, estimate - 2 * se, estimate + 2 * se]), np.full(1000, 3.8))
    for name in [name for name in found if not name.endswith("_mcse")]:
        assert found[f"{name}_mcse"].mean() == pytest.approx(found[name].std(), rel=0.07), name


def test_every_statistic_meets_every_weighting_and_variance_method():
    statistics = {"means": lambda d: d.mean("y", by="h"), "model": lambda d: d.glm("y ~ x")}
    weightings, variances = {"plain": lambda d: d, "raked": calibrated}, {"taylor": lambda d: d} | BOOTSTRAP
    simulation = study(statistics, weightings=weightings, variances=variances, percentile=True, samples=3)
    table = simulation.to_polars()
    assert table["label"].unique(maintain_order=True).to_list() == ["h=0, y", "h=1, y", "Intercept", "x"]
    assert table["variance"].to_list() == ["taylor", "bootstrap", "bootstrap, percentile"] * 8
    assert table.filter(label="x")["truth"][0] == pytest.approx(np.polyfit(PEOPLE["x"], PEOPLE["y"], 1)[0])
    asked = {"model": lambda d: d.glm("y ~ x", interval="percentile")}
    direct = study(asked, variances=BOOTSTRAP, truth={"model": None}, samples=3).estimates()
    shared_fit = simulation.estimates().filter(statistic="model", weighting="plain", variance="bootstrap, percentile")
    assert_frame_equal(shared_fit.select("lower", "upper"), direct.select("lower", "upper"))


def test_numbers_frames_and_given_truths():
    statistics = {
        "rows": lambda d: d.data().height,
        "ends": lambda d: {"low": d.data()["y"].min(), "high": d.data()["y"].max()},
        "frame": lambda d: d.total("y").to_polars().select("estimate", "se"),
        "unknown": lambda d: 1.0,
    }
    table = study(statistics, truth={"rows": 20, "ends": {"low": 0}, "unknown": None}).to_polars()
    assert table["truth"].to_list() == pytest.approx([20, 0, None, PEOPLE["y"].sum(), None])
    assert table["bias"][0] == 4
    assert table["variance_bias"].is_not_null().to_list() == [False, False, False, True, False]
    assert table["coverage"].null_count() == 5


def test_failures_are_counted_where_they_arise():
    weightings = {"plain": lambda d: d, "classes": lambda d: d.poststratify({"rare": {True: 16, False: 384}})}
    with pytest.warns(hs.HalfsampleWarning, match="of the 30 samples gave no estimate") as caught:
        simulation = study(MEAN | {"by": lambda d: d.total("y", by="rare")}, weightings=weightings, samples=30)
    lacking = [number for number in range(1, 31) if not simulation.sample(number).data()["rare"].any()]
    assert len(caught) == 1
    assert 3 < len(lacking) < 27
    assert simulation.to_polars()["failed"].to_list() == [0, len(lacking), 0, *[len(lacking)] * 3]
    errors = simulation.problems().filter(kind="error").drop("kind", "message")
    assert errors.rows() == [(None, "classes", None, len(lacking), lacking[0])]
    nulls = simulation.estimates().filter(pl.col("estimate").is_null(), statistic="mean")
    assert nulls["sample"].to_list() == lacking
    assert f"Error in {len(lacking)} samples (classes). Sample {lacking[0]}: " in repr(simulation)


def test_samples_without_an_interval_are_counted():
    def open_ended(design):
        lower = None if design.data()["rare"].any() else 0.0
        return design.mean("y").to_polars().with_columns(lower=pl.lit(lower, pl.Float64))

    with pytest.warns(hs.HalfsampleWarning, match="of the 12 samples gave no interval for: mean y"):
        simulation = study({"mean": open_ended})
    whole = sum(not simulation.sample(number).data()["rare"].any() for number in range(1, 13))
    assert simulation.to_polars().select("samples", "intervals").row(0) == (12, whole)


def test_separation_is_a_failure():
    frame = PEOPLE.with_columns(high=(pl.col("y") > 26).cast(pl.Int8), some=pl.int_range(400) < 70)
    with pytest.warns(hs.HalfsampleWarning, match="gave no estimate for: logit Intercept"):
        simulation = hs.simulate(
            frame, PLAN, {"logit": lambda d: d.glm("high ~ some", family="binomial")}, samples=15, seed=1
        )
    errors = simulation.problems().filter(pl.col("message").str.contains("separated"))
    assert 0 < errors["samples"].sum() <= simulation.to_polars()["failed"].max() < 15


def test_a_model_that_lacks_its_reference_level_is_a_failure():
    frame = PEOPLE.with_columns(g=pl.when("rare").then(0).otherwise(1 + pl.col("h")))
    with pytest.warns(hs.HalfsampleWarning, match="gave no estimate"):
        simulation = hs.simulate(frame, PLAN, {"model": lambda d: d.glm("y ~ C(g)")}, samples=10, seed=1)
    lacking = sum(not simulation.sample(number).data()["rare"].any() for number in range(1, 11))
    assert lacking
    assert simulation.to_polars()["failed"].to_list() == [lacking] * 3


def test_warnings_are_counted_and_given_once():
    def noisy(design):
        for _ in range(2):
            warnings.warn(f"Odd in {design.data()['rare'].sum()} rows: {design.data()['y'][0]}", stacklevel=1)
        return 1

    with pytest.warns(hs.HalfsampleWarning, match="warnings in 12 samples of 12") as caught:
        problems = study({"noisy": noisy}).problems()
    assert len(caught) == 1
    assert problems.drop("message").rows() == [("warning", "noisy", "design", "taylor", 12, 1)]


def troubled(design):
    """Each cause words its message differently in each sample, and two causes use the same words."""
    words = "".join(chr(97 + int(y)) for y in design.data()["y"][:4] % 26)

    class LocalWarning(UserWarning):
        pass

    for category in (RuntimeWarning, LocalWarning):
        warnings.warn(words, category, stacklevel=1)
    warnings.warn(words, RuntimeWarning, stacklevel=1)
    for topic in ("first", "second"):
        warn(words, topic)
    if design.data()["rare"].any():
        raise hs.HalfsampleError(words)
    if design.data()["y"][0] > 24:
        raise hs.HalfsampleError(words)
    return 1


def test_problems_are_grouped_by_their_cause_and_not_by_their_words():
    with pytest.warns(hs.HalfsampleWarning, match="gave no estimate"):
        simulation = study({"troubled": troubled}, truth={"troubled": 1}, samples=30)
    samples = [simulation.sample(number).data() for number in range(1, 31)]
    first = sum(sample["rare"].any() for sample in samples)
    second = sum(not sample["rare"].any() and sample["y"][0] > 24 for sample in samples)
    errors = [("error", count) for count in sorted([first, second], reverse=True)]
    assert simulation.problems().select("kind", "samples").rows() == [*errors, *[("warning", 30)] * 5]


def test_problems_are_grouped_alike_in_other_processes(tmp_path):
    wait, home, threads = meeting(tmp_path, 2), os.getpid(), threading.active_count()

    def patient(design):
        # The trial runs before any worker starts.
        if threading.active_count() > threads or os.getpid() != home:
            wait()
        return troubled(design)

    options = {"truth": {"troubled": 1}, "samples": 30}
    with pytest.warns(hs.HalfsampleWarning, match="gave no estimate"):
        assert_same(study({"troubled": patient}, workers=2, **options), study({"troubled": troubled}, **options))
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("truth", [None, {"a": 1}])
def test_an_error_that_is_passed_on_keeps_its_fields(truth):
    def refuse(design):
        raise hs.HalfsampleError(Message("Give {fay=0.5}."))

    with pytest.raises(hs.HalfsampleError, match=r"whole population|Every sample failed") as caught:
        study({"a": refuse}, truth=truth)
    assert Argument("fay", 0.5) in message_of(caught.value).parts


def test_replicates_without_the_seed_warn():
    with pytest.warns(hs.HalfsampleWarning, match="cannot be repeated"):
        study(variances={"bootstrap": lambda d: d.bootstrap(50)}, samples=2)


def test_a_seed_repeats_a_study_and_more_samples_extend_it():
    first = study(seed=None, variances=["bootstrap"], samples=4)
    longer = study(seed=first.seed, variances=["bootstrap"], samples=6)
    assert_frame_equal(first.estimates(), longer.estimates().head(4), check_exact=True)


def test_a_fault_in_a_function_ends_the_run():
    with pytest.raises(ZeroDivisionError, match="sample 1, in: odd; design; taylor"):
        study({"odd": lambda d: 1 / (d.data().height - 24)})


def meeting(folder, processes):
    """A function that holds up this process's second task until `processes` have each taken one."""
    home, calls = os.getpid(), []

    def wait():
        (folder / str(os.getpid())).touch()
        calls.append(None)
        deadline = time.monotonic() + 120
        while len(list(folder.iterdir())) < processes and (os.getpid() != home or len(calls) > 1):
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


def rough(**options):
    """A study with warnings, failures and random replicates."""
    weightings = {"classes": lambda d: d.poststratify({"rare": {True: 16, False: 384}}), "plain": lambda d: d}
    with pytest.warns(hs.HalfsampleWarning, match="gave no estimate"):
        return study(weightings=weightings, variances=BOOTSTRAP, percentile=True, **options)


def assert_same(one, other):
    for table in ("to_polars", "estimates", "problems"):
        assert_frame_equal(getattr(one, table)(), getattr(other, table)(), check_exact=True)


def test_the_result_is_the_same_for_any_number_of_workers(tmp_path):
    wait = meeting(tmp_path, 3)
    statistics = {"mean": lambda design: wait() or print("noise") or design.mean("y")}
    options = {"truth": {"mean": 24}, "samples": 20}

    def patient(design):
        # The trial runs before any worker starts.
        return (statistics if threading.active_count() > threads or os.getpid() != home else MEAN)["mean"](design)

    home, threads = os.getpid(), threading.active_count()
    assert_same(rough(statistics={"mean": patient}, workers=3, **options), rough(**options))
    assert len(list(tmp_path.iterdir())) == 3


def test_the_result_is_the_same_on_a_cluster_that_loses_workers(tmp_path):
    from distributed import Client

    home, calls = os.getpid(), []

    def fatal(design):
        """Ends a worker in mid-run, twice at most."""
        calls.append(None)
        if os.getpid() != home and len(calls) > 12 and len(list(tmp_path.iterdir())) < 2:
            (tmp_path / str(os.getpid())).touch()
            os._exit(1)
        return design.mean("y")

    with local_cluster(n_workers=2, threads_per_worker=2, silence_logs=50) as cluster, Client(cluster) as client:
        assert_same(rough(client=client), rough())
        assert_same(rough(statistics={"mean": fatal}, samples=40, client=client), rough(samples=40))
        assert list(tmp_path.iterdir())
        with pytest.raises(hs.HalfsampleError, match="not both"):
            study(client=client, workers=2)
    with pytest.raises(hs.HalfsampleError, match="no connection"):
        study(client=client)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [(lambda: {}["key"], KeyError, "In a worker process"), (lambda: os._exit(1), hs.HalfsampleError, "ended early")],
)
def test_a_workers_fault_reaches_the_caller(tmp_path, fault, error, message):
    wait, home = meeting(tmp_path, 2), os.getpid()
    with pytest.raises(error, match=message):
        list(map_on_processes(lambda task: wait() or os.getpid() == home or fault(), range(5), 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistics": MEAN["mean"]}, "dict of names and functions"),
        ({"statistics": {"a": "y"}}, "map text to functions"),
        ({"statistics": {"a": lambda d: "y"}}, "must give a result"),
        ({"statistics": {"a": lambda d: pl.DataFrame({"estimate": [1, 2]})}}, "the same labels"),
        ({"statistics": {"a": lambda d: d.mean("yy")}}, "whole population: .*Did you mean 'y'"),
        ({"weightings": {"a": lambda d: d.mean("y")}}, "must give a design"),
        ({"weightings": {"a": lambda d: d.calibrate({"yy": 1})}}, "Every sample failed"),
        ({"weightings": {"a": lambda d: d.jackknife()}}, "not Taylor's"),
        ({"variances": ["jacknife"]}, "must be one of"),
        ({"percentile": True}, "needs a bootstrap"),
        ({"percentile": True, "variances": {"a": lambda d: d.bootstrap(9, seed=1)}}, "needs 40 replicates"),
        ({"truth": {"Mean": 1}}, "Did you mean 'mean'"),
        ({"samples": 1}, "samples must be"),
        ({"workers": 2, "statistics": {"a": lambda d, lock=threading.Lock(): 1}}, "cannot be sent"),  # noqa: B008
    ],
)
def test_bad_input(options, message):
    with pytest.raises(hs.HalfsampleError, match=message):
        study(**options)


def test_a_terminal_shows_the_progress_of_the_study(monkeypatch, capsys):
    monkeypatch.setattr("halfsample._base.progress.DELAY", 0)
    monkeypatch.setattr("halfsample._base.progress._watched", lambda: True)
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    study()
    shown = capsys.readouterr().err
    assert "Simulating" in shown
    assert "100%" in shown


def test_it_prints_and_plots():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    simulation = study({"<b>$x^$": MEAN["mean"]}, weightings={"a": lambda d: d, "_b": calibrated}, variances=BOOTSTRAP)
    table = simulation.to_polars()
    assert f"{table['length'][1]:.3f} ({table['length_mcse'][1]:.3f})" in repr(simulation)
    assert "&lt;b&gt;" in simulation._repr_html_()
    figure = simulation.plot("coverage")
    figure.canvas.draw()
    (axis,) = figure.axes
    assert axis.containers[0].lines[0].get_xdata().tolist() == table["coverage"].to_list()
    assert axis.lines[-1].get_xdata() == [0.95, 0.95]
    assert len(simulation.plot("rmse", where="weighting = 'a'").axes[0].get_yticks()) == 1
    pyplot.close("all")
    with pytest.raises(hs.HalfsampleError, match="No row"):
        simulation.plot(where=pl.lit(False))
