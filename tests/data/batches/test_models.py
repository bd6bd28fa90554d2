"""Models on streamed data, against the same data in memory."""

import pickle
import tracemalloc
import warnings

import numpy as np
import polars as pl
import pytest

from analysis.models.slow import RESPONSES, fit, people
from halfsample._data.batches import sources
from halfsample._inference.fitting import fit as fitting
from samples import build, declare, from_columns, refused, with_replicates
from streams import MARGINS, assert_equal_tables, is_streamed, write_files

# Sorted by `kind`, so that batches lack some of its levels.
DATA = people((2,) * 6, rows=35).sort("kind", maintain_order=True).with_row_index("id")
DATA = DATA.with_columns(gappy=pl.when(pl.col("id") % 7 > 0).then("x"), responded=pl.col("id") % 5 > 0)
STREAMING = [model for model in RESPONSES if model not in ("efron", "breslow")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_files(DATA, tmp_path_factory.mktemp("people"), cuts=(100, 100))


@pytest.fixture(autouse=True)
def two_batches(short_batches, monkeypatch):
    monkeypatch.setattr(sources, "BATCH_ROWS", 220)


@pytest.fixture
def nothing_loads(monkeypatch):
    monkeypatch.delattr(sources.Stream, "read")


@pytest.fixture
def loaded(monkeypatch):
    read, names = sources.Stream.read, set()
    monkeypatch.setattr(sources.Stream, "read", lambda self, some: names.update(some) or read(self, some))
    return names


def assert_alike(ask, method, data, frame=DATA, rtol=1e-12):
    """A p value magnifies the rounding of its statistic."""
    design = build(method, data)
    assert is_streamed(design)
    tables = [
        one if isinstance(one, pl.DataFrame) else one.to_polars() for one in (ask(design), ask(build(method, frame)))
    ]
    assert_equal_tables(*(table.drop("p_value", strict=False) for table in tables), rtol)


@pytest.mark.usefixtures("nothing_loads")
@pytest.mark.parametrize(
    ("model", "method"),
    [*zip(STREAMING, ["taylor", "bootstrap"] * 4, strict=False), ("logit", "taylor"), ("ordinal", "fay")],
)
def test_every_model_streams(model, method, path):
    assert_alike(lambda design: fit(design, model, "gappy + kind", deff=True), method, path)


ASKED = {
    "batches without rows": lambda design: fit(design, "logit", "x + group", where="kind = 'b'"),
    "terms": lambda design: design.glm(
        "np.log(cost) ~ I(x**2):group + C(grade) + I(kind == 'c')", reference={"grade": 2}
    ),
    "labels as the response": lambda design: design.glm("group ~ 0 + x + y", family="binomial"),
    "offset": lambda design: fit(design, "poisson", "1", offset=pl.col("x").log()),
    "calibrated": lambda design: fit(design.adjust_nonresponse("responded").calibrate(MARGINS), "logit", "x"),
    "comparison": lambda design: fit(design, "gamma", "x").compare(),
    "margins": lambda design: fit(design, "logit", "x + count").margins("x", at=[1, 2]),
    "measures": lambda design: pl.DataFrame({"r": [(one := design.glm("count ~ x")).r_squared], "aic": [one.aic]}),
    "pickled": lambda design: pickle.loads(pickle.dumps(fit(design, "logit", "x"))).predict(DATA[:3]),
}


@pytest.mark.usefixtures("nothing_loads")
@pytest.mark.parametrize(
    ("question", "method"),
    [*((one, "taylor") for one in ASKED), ("batches without rows", "bootstrap"), ("calibrated", "fay")],
)
def test_options_and_results_stream(question, method):
    # The slopes of a margin are taken by differences.
    assert_alike(ASKED[question], method, DATA.lazy(), rtol=1e-10 if question == "margins" else 1e-12)


@pytest.mark.usefixtures("nothing_loads")
def test_effects_and_firths_penalty_stream():
    """Both take derivatives by differences, which magnify rounding."""
    assert_alike(lambda design: fit(design, "ordinal").marginal_effects(), "fay", DATA.lazy(), rtol=1e-9)
    assert_alike(lambda design: fit(design, "logit", "x", firth=True), "fay", DATA.lazy(), rtol=1e-9)


@pytest.mark.usefixtures("nothing_loads")
def test_a_query_with_supplied_replicates():
    frame = with_replicates(DATA, build("fay", DATA))
    held, streamed = (fit(from_columns(data, method="brr", fay=0.7), "logit") for data in (frame, frame.lazy()))
    assert_equal_tables(streamed, held)


def test_many_rows_are_scaled_as_in_memory(monkeypatch):
    monkeypatch.setattr(sources, "BATCH_ROWS", 3001)
    frame = people((2, 2, 2), rows=2000)
    assert_alike(lambda design: fit(design, "logit", where=pl.col("y") > 8), "bootstrap", frame.lazy(), frame)


def test_memory_does_not_follow_the_rows(monkeypatch):
    monkeypatch.setattr(sources, "BATCH_ROWS", 20_000)
    frame, peaks = people((2, 2), rows=5000), []
    fit(declare(DATA), "gaussian")
    for copies in (2, 8):
        design = declare(pl.concat([frame] * copies).lazy())
        tracemalloc.start()
        fit(design, "gaussian", "x + group")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_each_iteration_is_one_pass_in_batches_that_suit_the_width(monkeypatch):
    monkeypatch.setattr(sources, "BATCH_VALUES", 3000)
    design, batches, search, passes, sizes = (
        build("bootstrap", DATA.lazy()),
        sources.StreamPart.batches,
        fitting.search,
        [],
        [],
    )
    monkeypatch.setattr(sources.StreamPart, "batches", lambda *given: sizes.append(given[2]) or batches(*given))

    def counted(sums, trials):
        before, found = len(sizes), sums(trials)
        passes.append(sizes[before:])
        return found

    monkeypatch.setattr(fitting, "search", lambda sums, *rest: search(lambda trials: counted(sums, trials), *rest))
    columns = fit(design, "poisson", "x * kind * group").to_polars().height
    assert 4 < len(passes) < 30
    assert all(len(own) == 1 and own[0] * columns <= 3000 for own in passes)


@pytest.mark.parametrize("term", ["center(x)", "bs(x, df=4)", "I(x - x.mean())", "C(np.floor(x))", "np.cumsum(x)"])
def test_a_term_that_depends_on_other_rows_loads_the_models_columns(term, path, loaded):
    assert_alike(lambda design: design.glm(f"y ~ {term}"), "taylor", path)
    assert loaded == {"stratum", "psu", "w", "y", "x"}


def test_cox_loads_only_its_own_columns(path, loaded):
    assert_alike(lambda design: fit(design, "efron", where="count < 5"), "fay", path)
    assert loaded == {"stratum", "psu", "w", "time", "event", "x", "group", "count"}


@pytest.mark.usefixtures("nothing_loads")
@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda design: design.glm("y ~ np.log(count)"), f"undefined in {(DATA['count'] == 0).sum()} rows"),
        (lambda design: design.glm("count ~ x", family="binomial"), f"in {(DATA['count'] > 1).sum()} rows"),
        (lambda design: design.glm("I(x > 2) ~ x + y", family="binomial"), "separated in the full sample.*: x"),
        (lambda design: design.glm("y ~ x", where="x > 9"), "No row"),
        (lambda design: design.glm("y ~ x").margins("x"), "at="),
    ],
)
def test_errors_are_about_all_the_rows(ask, message):
    with refused(message):
        ask(declare(DATA.lazy()))


@pytest.mark.usefixtures("nothing_loads")
def test_aliased_terms_and_failed_replicates_are_named():
    first = (pl.col("stratum") == 0) & (pl.col("psu") == 0)
    frame = DATA.with_columns(grade=pl.when(first).then("grade").otherwise("yes"), twice=2 * pl.col("x"))
    with warnings.catch_warnings(action="ignore"):
        held, streamed = (fit(build("delete_one", data), "multinomial", "x + twice") for data in (frame, frame.lazy()))
    assert streamed.notes == held.notes
    assert "twice" in held.notes[0]
    assert "no weighted row of a level in 1 replicate" in held.notes[1]
    assert np.allclose(streamed.vcov(), held.vcov(), rtol=1e-10, atol=0)
