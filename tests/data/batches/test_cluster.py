"""A cluster of worker processes on loopback gives what one process does."""

import os
from functools import partial

import polars as pl
import pytest

import halfsample as hs
from halfsample._data.batches import sources
from processes import PATIENCE, environment, local_cluster
from samples import build, declare, from_columns, refused, with_replicates
from streams import FRAME, MARGINS, assert_equal_tables, fatal, write_files


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    from distributed import Client

    folder = tmp_path_factory.mktemp("dask")
    with (
        local_cluster(n_workers=2, threads_per_worker=1, env=environment(), local_directory=folder) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def only_workers_read(monkeypatch):
    monkeypatch.delattr(sources.StreamPart, "batches")


def weighted(design):
    return design.adjust_nonresponse("responded", classes="kind").calibrate(MARGINS, method="raking")


def table(design):
    return design.mean(["y", "gappy"], by="group", where=pl.col("x") > 1.2, deff=True).to_polars()


@pytest.mark.parametrize("method", ["taylor", "bootstrap", "fay"])
@pytest.mark.parametrize("steps", [lambda design: design, weighted])
def test_the_estimates_are_those_of_one_process(method, steps, files, client, request):
    held, streamed = (table(steps(build(method, data))) for data in (FRAME, files))
    request.getfixturevalue("only_workers_read")
    spread = table(steps(build(method, files, client=client)))
    assert spread.equals(streamed)
    assert_equal_tables(spread, held)


def test_workers_compute_new_columns_and_count_what_conditions_keep(files, client, request):
    def printed(design):
        wider = design.with_columns(
            band=pl.col("x").bin_intervals([1.5, 2.5], labels=["low", "mid", "top"]), high=pl.col("gappy") > 8
        )
        return repr(wider.subset("high").mean("y", by="band", where="age > 20"))

    held = printed(declare(FRAME))
    request.getfixturevalue("only_workers_read")
    assert printed(declare(files, client=client)) == held


def test_workers_keep_the_categories_of_pandas(tmp_path, client):
    frame = FRAME.cast({"kind": pl.Enum(["c", "a", "b"])}).to_pandas().astype({"age": "category"})
    frame.to_parquet(path := tmp_path / "a.parquet")
    spread, held = (design.glm("y ~ kind + age") for design in (declare(path, client=client), declare(frame)))
    assert_equal_tables(spread, held, rtol=1e-8)


@pytest.mark.parametrize("method", ["taylor", "bootstrap"])
def test_workers_fit_a_model(method, files, client, request):
    def effects(design):
        model = design.glm("flag ~ np.log(x) + C(kind)", family="binomial", where="age > 20")
        return model.to_polars(), model.margins("kind").to_polars()

    held, streamed = (effects(build(method, data)) for data in (FRAME, files))
    request.getfixturevalue("only_workers_read")
    spread = effects(build(method, files, client=client))
    assert all(map(pl.DataFrame.equals, spread, streamed))
    assert_equal_tables(spread[0], held[0])


def test_supplied_replicates(client, tmp_path):
    frame = with_replicates(FRAME, build("fay", FRAME))
    spread = from_columns(write_files(frame, tmp_path), method="brr", fay=0.7, client=client)
    assert_equal_tables(table(spread), table(from_columns(frame, method="brr", fay=0.7)))


@pytest.mark.usefixtures("only_workers_read")
def test_workers_write_their_own_parts_with_the_same_factors(files, client, tmp_path):
    held = build("bootstrap", FRAME)
    build("bootstrap", files, client=client).write_weights(tmp_path, keep="y", partitioned=True)
    assert pl.read_parquet(tmp_path / "*.parquet").drop("y").equals(held.weights())
    assert_equal_tables(hs.read_design(tmp_path, client=client).mean("y"), held.mean("y"))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_worker_that_is_killed_in_mid_run_changes_nothing(files, client, tmp_path):
    marker, workers = tmp_path / "killed", client.run(os.getpid).values()
    y = pl.col("y").map_batches(partial(fatal, marker), return_dtype=pl.Float64, is_elementwise=True)
    result = build("bootstrap", files, client=client).mean(y.alias("y"), by="kind").to_polars()
    assert int(marker.read_text()) in workers
    assert result.equals(build("bootstrap", files).mean("y", by="kind").to_polars())
    client.wait_for_workers(2, timeout=PATIENCE)


def test_a_workers_error_reaches_the_user(files, client):
    with refused("'kind' holds text such as 'a'"):
        declare(files, client=client).mean("kind")


def test_a_client_that_would_have_no_work_is_refused(files, client):
    with refused("path or glob of Parquet files"):
        declare(FRAME, client=client)
    with refused("a design that can be streamed"):
        declare(files, psu=None, client=client)
    with refused("must be a distributed.Client"):
        declare(files, client="tcp://127.0.0.1:8786")


def test_a_closed_client_is_named(files, client):
    with type(client)(client.scheduler.address, set_as_default=False) as other:
        design = declare(files, client=other)
    with refused("no connection to its cluster"):
        design.mean("y")
