"""A step stays with its design and its models, so it must be small and must survive copying."""

import copy
import gc
import pickle
from types import FunctionType, ModuleType

import numpy as np
import polars as pl
import pytest

from halfsample._data.batches.sources import ColumnCache
from halfsample._data.rows.frame import FileFrame
from halfsample._inference.sample.sample import Sample
from halfsample._weighting.chain import solve_again
from samples import assert_same, build
from weighting.slow import FRAME, RESPONDED, STATUSES, controls

TOTALS = controls(FRAME, "kind", "x")[0]

# Each call, and the columns of the data that its steps may keep.
CALLS = {
    "weighted": (lambda design: design.adjust_nonresponse(RESPONDED, classes="kind", **STATUSES), {"kind"}),
    "unweighted": (lambda design: design.adjust_nonresponse(RESPONDED, classes="kind", rate="unweighted"), {"kind"}),
    "poststratify": (lambda design: design.poststratify({"kind": TOTALS["kind"]}), set()),
    "calibrate": (lambda design: design.calibrate(TOTALS, method="raking", limits=(5, 80)), set()),
    "households": (lambda design: design.calibrate(TOTALS, household="home", average=True), {"home"}),
    "trim": (lambda design: design.trim((9, 54), by="region"), {"region"}),
}

pytestmark = pytest.mark.parametrize("call", CALLS)


@pytest.fixture(params=["memory", "streamed"])
def data(request, tmp_path):
    if request.param == "memory":
        return FRAME
    FRAME.write_parquet(tmp_path / "data.parquet")
    return pl.scan_parquet(tmp_path / "data.parquet")


def reachable_objects(root):
    """Everything that `root` keeps alive, apart from code."""
    seen = {}
    pending = [root]
    while pending:
        value = pending.pop()
        if id(value) not in seen and not isinstance(value, type | ModuleType | FunctionType):
            seen[id(value)] = value
            pending += gc.get_referents(value)
    return list(seen.values())


def test_steps_keep_only_the_columns_that_they_need(call, data):
    adjust, needed_columns = CALLS[call]
    kept = reachable_objects(adjust(build("bootstrap", data))._sample.steps)
    assert not [value for value in kept if isinstance(value, Sample | pl.DataFrame | FileFrame | ColumnCache)]
    assert {value.name for value in kept if isinstance(value, pl.Series)} <= needed_columns


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_copied_steps_give_the_same_weights_and_errors(call, data, duplicate):
    design = CALLS[call][0](build("taylor", data))
    # Streamed steps refer to the sample's stream, so the two are copied together.
    sample = duplicate(design._sample)
    assert_same(design._of(sample, design._method).mean("y"), design.mean("y"))

    replicated = design.bootstrap(20, seed=1)
    for solved, expected in zip(solve_again(sample, replicated._method).steps, replicated._sample.steps, strict=True):
        np.testing.assert_array_equal(solved.solution.multipliers, expected.solution.multipliers)
