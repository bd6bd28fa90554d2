"""Long work: its progress bar, and stopping it."""

import os
import select
import signal
import subprocess
import sys
import time

import pytest

from processes import PATIENCE, environment, python

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a pseudo-terminal")

# A million replicates of two million PSUs take far longer than the tests wait.
ENDLESS = """
import os, signal, threading
import numpy as np, polars as pl, halfsample as hs

signal.signal(signal.SIGINT, signal.default_int_handler)
design = hs.Design(pl.DataFrame({"y": np.arange(2_000_000)}))
endless = design.bootstrap(1_000_000, seed=1)
%s
try:
    print("result", endless.total("y"))
except KeyboardInterrupt:
    print("interrupted")
print(design.mean("y").to_polars()["estimate"].item())
"""
# After the interrupt there is no result, and the next estimate works.
EXPECTED = ["interrupted", "999999.5"]


def read_until(terminal, text):
    """What the terminal shows, up to `text` or else until it closes."""
    shown, deadline = b"", time.monotonic() + PATIENCE
    while (text is None or text not in shown) and select.select([terminal], [], [], deadline - time.monotonic())[0]:
        try:
            if not (piece := os.read(terminal, 4096)):
                break
        except OSError:
            break
        shown += piece
    return shown


def test_a_terminal_shows_a_bar_and_ctrl_c_stops_the_kernel():
    terminal, stderr = os.openpty()
    options = {"stdout": subprocess.PIPE, "stderr": stderr, "env": environment(TERM="xterm", RAYON_NUM_THREADS="2")}
    with subprocess.Popen([sys.executable, "-c", ENDLESS % ""], **options) as process:
        os.close(stderr)
        try:
            assert b"Replicating" in read_until(terminal, b"Replicating")
            # A second drawing shows that the bar is up and the kernel is running.
            assert b"%" in read_until(terminal, b"%")
            process.send_signal(signal.SIGINT)
            rest = read_until(terminal, None)
            output, _ = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
            os.close(terminal)
    assert output.decode().split() == EXPECTED
    assert b"\x1b[?25h" in rest, "the cursor stays hidden"


def test_a_pipe_shows_no_bar():
    script = ENDLESS % "threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()"
    finished = python("-c", script, RAYON_NUM_THREADS="1", FORCE_COLOR="1", TERM="xterm")
    assert (finished.stdout.split(), finished.stderr) == (EXPECTED, "")
