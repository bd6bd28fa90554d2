"""A write that fails leaves no partial file, and spares the one that was there."""

import os
import signal

import pytest

from halfsample._weighting.files import table
from processes import python
from samples import build
from weighting.files.files import FRAME, contents, every_format

DESIGN = build("bootstrap", FRAME)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

RECIPE = """
format_version = 1
data = "data.csv"
design = {{ weight = "w", method = "bootstrap", replicates = 50, seed = 2 }}
output = {{ path = "w.{}" }}
"""

# The command, which gets the signal once some blocks are written.
SIGNALLED = """
import os, signal, sys
from halfsample._cli import main
from halfsample._weighting.files import table

number, blocks, table._WEIGHTS_PER_BLOCK = int(sys.argv.pop()), table.WeightTable.blocks, 510
signal.signal(signal.SIGINT, signal.default_int_handler)

def signalled(*arguments):
    for place, block in enumerate(blocks(*arguments)):
        if place == 5:
            os.kill(os.getpid(), number)
        yield block

table.WeightTable.blocks = signalled
main()
"""

CRAMPED = """
import resource
from halfsample._cli import main

resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
main()
"""


@every_format
@pytest.mark.parametrize("existing", [False, True])
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_exception_in_mid_write(suffix, existing, error, tmp_path, monkeypatch):
    path, blocks = tmp_path / f"w.{suffix}", table.WeightTable.blocks
    if existing:
        build("brr", FRAME).write_weights(path)
    before = contents(tmp_path)

    def failing(*arguments):
        yield from list(blocks(*arguments))[:5]
        raise error

    monkeypatch.setattr(table, "_WEIGHTS_PER_BLOCK", 510)
    monkeypatch.setattr(table.WeightTable, "blocks", failing)
    with pytest.raises(error):
        DESIGN.write_weights(path)
    assert contents(tmp_path) == before


def run_over_an_old_file(script, folder, suffix, *arguments):
    FRAME.write_csv(folder / "data.csv")
    (folder / "recipe.toml").write_text(RECIPE.format(suffix))
    DESIGN.write_weights(folder / f"w.{suffix}")
    before = contents(folder)
    done = python("-B", "-c", script, "weights", folder / "recipe.toml", *arguments)
    assert contents(folder) == before
    assert "Traceback" not in done.stderr
    return done


@posix
@pytest.mark.parametrize(("suffix", "number"), [("csv", signal.SIGINT), ("parquet", signal.SIGTERM)])
def test_a_signal(suffix, number, tmp_path):
    assert run_over_an_old_file(SIGNALLED, tmp_path, suffix, int(number)).returncode == 128 + number


@posix
@every_format
def test_running_out_of_room(suffix, tmp_path):
    done = run_over_an_old_file(CRAMPED, tmp_path, suffix)
    assert done.returncode == 2
    assert "Cannot write" in done.stderr
    assert "File too large" in done.stderr


@posix
@every_format
def test_a_replaced_file_keeps_its_permissions(suffix, tmp_path):
    (path := tmp_path / f"w.{suffix}").touch(0o600)
    DESIGN.write_weights(path)
    assert path.stat().st_mode & 0o777 == 0o600
    assert {file.name for file in tmp_path.iterdir()} <= {path.name, f"{path.name}.json"}
