"""Fresh interpreters and clusters, for what cannot be seen from within a test."""

import os
import subprocess
import sys
from pathlib import Path

# Only a process that hangs comes near this many seconds.
PATIENCE = 120


def environment(**changes):
    """The present one, with the tests' helper modules on the path."""
    paths = [str(Path(__file__).parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONUTF8": "1"} | changes


def python(*arguments, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", env=environment(**variables), timeout=PATIENCE, check=False
    )


def local_cluster(**options):
    """On free loopback ports. Even without a dashboard, a scheduler would take 8787."""
    from distributed import LocalCluster

    free = "127.0.0.1:0"
    ports = {"worker_dashboard_address": free, "scheduler_kwargs": {"dashboard_address": free}}
    return LocalCluster(host="127.0.0.1", protocol="tcp://", dashboard_address=None, **ports, **options)
