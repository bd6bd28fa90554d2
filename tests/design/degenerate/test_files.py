"""A full disk loses nothing, and a file that is empty or cut short is refused by name."""

import errno
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import halfsample as hs
from design.degenerate import writers
from design.degenerate.calls import PUBLIC, STRUCTURE
from design.degenerate.commands import DESIGN, command
from design.degenerate.frames import SOUND
from processes import PATIENCE, environment, python
from samples import refused

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")


@pytest.fixture
def folder():
    SOUND.write_parquet("data.parquet")
    Path("recipe.toml").write_text(writers.RECIPE)
    os.mkdir("out")
    return Path("out")


def test_every_writer_is_covered():
    assert {name for name in PUBLIC if "write" in name} == {name for name, _ in writers.METHODS}


@posix
def test_a_write_that_runs_out_of_room(tmp_path):
    done = python("-m", "design.degenerate.writers", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    outcomes = json.loads(done.stdout)
    assert list(outcomes) == list(writers.WRITERS)
    clear = re.compile(r"(Error: )?Cannot write \S*out/\S+: File too large\.$")
    assert not {
        name: own for name, own in outcomes.items() if not all(clear.match(text) and kept for text, kept in own)
    }


@pytest.mark.parametrize("name", [name for name in writers.WRITERS if name != "parts"])
def test_a_disk_that_tells_only_when_it_is_flushed(name, folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    writers.WRITERS[name]()
    for path in (earlier := set(folder.iterdir())):
        path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with refused("Cannot write .*out.*: No space left on device"):
        writers.WRITERS[name]()
    assert {path: path.read_text() for path in folder.iterdir()} == dict.fromkeys(earlier, "earlier")


@posix
def test_standard_output_that_runs_out_of_room(folder):
    code = "import resource, halfsample._cli as cli; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); cli.main()"
    with open("printed.txt", "w") as file:
        done = subprocess.run(
            [sys.executable, "-B", "-c", code, *f"estimate {DESIGN} --mean y".split()],
            stdout=file,
            stderr=subprocess.PIPE,
            env=environment(PYTHONUNBUFFERED=""),
            timeout=PATIENCE,
            check=False,
        )
    assert (done.returncode, done.stderr) == (2, b"Error: Cannot write to standard output: File too large.\n")


# The formats themselves are in tests/data/read, and files of weights in tests/weighting/files.
READERS = {
    "Design": lambda path: hs.Design(path, **STRUCTURE).mean("y"),
    "from_replicates": lambda path: hs.Design.from_replicates(path, weight="w", replicates=["x", "z"], scale=1),
    "preset": lambda path: hs.presets.nhanes(path, weight="w"),
    "read_design": hs.read_design,
    "join": lambda path: hs.read("data.parquet", join=path, key="id"),
    "layout": lambda path: hs.read("recipe.toml", layout=path),
    "totals": lambda path: writers.SCENE.made("Design").calibrate(path),
    "standard": lambda path: writers.SCENE.made("Design").mean("y", standardize=path),
    "predict": lambda path: writers.SCENE.made("Model").predict(path),
    "draw": lambda path: hs.SamplingPlan(hs.Selection(5)).draw(path, seed=1),
}


def _cut(suffix, share):
    getattr(SOUND.with_columns(SDMVSTRA="stratum", SDMVPSU="psu"), f"write_{suffix}")(path := Path(f"cut.{suffix}"))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    return path


@pytest.mark.parametrize("reader", READERS)
def test_every_call_that_reads_refuses_a_file_that_is_empty_or_cut(reader, folder):
    for suffix in ("parquet", "csv"):
        for share in (0, 0.5):
            # A CSV file is a file of weights only with its metadata beside it.
            cause = "" if (reader, suffix) == ("read_design", "csv") else "cut short" if share else "empty"
            with refused(f"cut.{suffix}.*{cause}"):
                READERS[reader](_cut(suffix, share))


@pytest.mark.parametrize("line", ["estimate {} --mean y", "fit {} --formula y~x", "errors {} --mean y", "describe {}"])
def test_so_does_every_command(line):
    for share, cause in ((0, "empty"), (0.5, "cut short")):
        status, out, err = command(line.format(_cut("parquet", share)))
        assert (status, out) == (2, "")
        assert re.fullmatch(f"Error: .*cut.parquet.*{cause}.*\n", err)


def test_a_recipe_that_is_cut_at_any_place_is_refused(folder):
    for end in range(0, len(writers.RECIPE) - 1, 7):
        Path("recipe.toml").write_text(writers.RECIPE[:end])
        status, _, err = command("weights recipe.toml")
        assert (status, "recipe" in err) == (2, True), err
    assert not list(folder.iterdir())
