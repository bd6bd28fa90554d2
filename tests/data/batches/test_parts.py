"""A folder of parts is complete, or visibly incomplete and can be finished."""

import json
import os
import signal

import polars as pl
import pytest

import halfsample as hs
from processes import python
from samples import build, declare, refused
from streams import FRAME, MARGINS, assert_equal_tables, write_files

# The writer, which is killed outright in the middle of its third part.
KILLED = """
import os, signal, sys
from halfsample._data.rows import frame
from halfsample._data.batches import sources
from halfsample._weighting.files import table
from samples import build
from streams import MARGINS

frame.HELD_VALUES, sources.BATCH_ROWS, sources.PART_ROWS = 0, 120, 200
block = table.WeightTable.block

def fatal(self, *arguments):
    if self.positions.start >= 300:
        os.kill(os.getpid(), signal.SIGKILL)
    return block(self, *arguments)

table.WeightTable.block = fatal
build("bootstrap", sys.argv[1]).calibrate(MARGINS).write_weights(sys.argv[2], keep="y", partitioned=True)
"""


def write(data, folder, margins=MARGINS, **options):
    design = build("bootstrap", data).calibrate(margins)
    design.write_weights(folder, **{"keep": "y", "partitioned": True} | options)
    return design


def stamps(folder):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("part-*")}


@pytest.mark.parametrize("source", ["files", "query", "frame"])
def test_the_parts_hold_the_weights_in_their_order(source, files, tmp_path):
    design = write({"files": files, "query": pl.scan_parquet(files), "frame": FRAME}[source], tmp_path / "w")
    count = {"files": 5, "query": 1, "frame": 3}[source]
    assert sorted(os.listdir(tmp_path / "w")) == ["_manifest.json", *(f"part-{n:05}.parquet" for n in range(count))]
    assert pl.read_parquet(tmp_path / "w" / "*.parquet").equals(FRAME.select("y").hstack(design.weights()))
    assert_equal_tables(hs.read_design(tmp_path / "w").mean("y"), design.mean("y"))


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_rerun_completes_the_output_of_a_killed_writer(files, tmp_path):
    folder = tmp_path / "w"
    assert python("-c", KILLED, files, str(folder)).returncode == -signal.SIGKILL
    before = stamps(folder)
    assert sorted(before) == ["part-00000.parquet", "part-00001.parquet"]
    with refused("incomplete"):
        hs.read_design(folder)
    with pytest.warns(hs.HalfsampleWarning, match="rows may be missing"):
        hs.Design.from_replicates(folder / "*.parquet", weight="weight", replicates=r"rep_\d+", method="bootstrap")
    design = write(files, folder)
    assert hs.read(folder / "*.parquet").height == FRAME.height
    assert before.items() < stamps(folder).items()
    assert not list(folder.glob(".*"))
    assert hs.read_design(folder).weights().equals(design.weights())


@pytest.mark.parametrize("damage", ["lost", "cut", "swapped"])
def test_a_damaged_part_is_named_and_made_again(damage, files, tmp_path):
    design, part = write(files, tmp_path), tmp_path / "part-00001.parquet"
    content = {"cut": part.read_bytes()[:-9], "swapped": (tmp_path / "part-00003.parquet").read_bytes()}.get(damage)
    part.write_bytes(content) if content else part.unlink()
    with refused("missing or damaged: part-00001.parquet[.]"):
        hs.read_design(tmp_path)
    others = {name: stamp for name, stamp in stamps(tmp_path).items() if name != part.name}
    write(files, tmp_path)
    assert others.items() < stamps(tmp_path).items()
    assert hs.read_design(tmp_path).weights().equals(design.weights())


CHANGES = {
    "weight": lambda folder, out: write(write_files(FRAME.with_columns(pl.col("w") * 2), folder), out),
    "psu": lambda folder, out: write(write_files(FRAME.with_columns(psu=1 - pl.col("psu")), folder), out),
    "kept values": lambda folder, out: write(write_files(FRAME.with_columns(pl.col("y") + 1), folder), out),
    "files": lambda folder, out: write(write_files(FRAME, folder, (90, 100, 330)), out),
    "totals": lambda folder, out: write(folder / "*.parquet", out, MARGINS | {"group": {"men": 7000, "women": 8000}}),
    "keep": lambda folder, out: write(folder / "*.parquet", out, keep="x"),
    "dtype": lambda folder, out: write(folder / "*.parquet", out, dtype="float32"),
    "order": lambda folder, out: write(folder / "*.parquet", out, shuffle=True),
    "seed": lambda folder, out: (
        declare(folder / "*.parquet")
        .bootstrap(50, seed=2)
        .calibrate(MARGINS)
        .write_weights(out, keep="y", partitioned=True)
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_parts_of_different_runs_are_never_mixed(change, tmp_path):
    folder, out = tmp_path / "data", tmp_path / "w"
    write(write_files(FRAME, folder), out)
    (out / "part-00002.parquet").unlink()
    before = stamps(out)
    with refused("other data, another recipe or another seed"):
        CHANGES[change](folder, out)
    assert stamps(out) == before


def test_inputs_that_were_only_copied_are_the_same(tmp_path):
    write(write_files(FRAME, tmp_path / "one"), tmp_path / "w")
    before = stamps(tmp_path / "w")
    write(write_files(FRAME, tmp_path / "two"), tmp_path / "w")
    assert stamps(tmp_path / "w") == before


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with refused("holds other files"):
        write(FRAME, tmp_path)
    with refused("Cannot write"):
        write(FRAME, tmp_path / "notes.txt")
    with refused("without a suffix"):
        write(FRAME, tmp_path / "w.parquet")
    assert os.listdir(tmp_path) == ["notes.txt"]


def test_one_part_is_not_taken_for_the_whole(tmp_path):
    write(FRAME, tmp_path)
    with refused("one part of a set"):
        hs.read_design(tmp_path / "part-00000.parquet")


def test_the_manifest_has_a_version_and_no_seed(tmp_path):
    declare(FRAME).bootstrap(20, seed=987654321).write_weights(tmp_path, partitioned=True)
    text = (tmp_path / "_manifest.json").read_text()
    assert json.loads(text)["format_version"] == 1
    assert "987654321" not in text
    (tmp_path / "_manifest.json").write_text(json.dumps(json.loads(text) | {"parts": 3}))
    with refused("damaged"):
        hs.read_design(tmp_path)
