import faulthandler
import sys

import pytest

from halfsample._presets.table import PRESETS
from processes import PATIENCE


@pytest.fixture(autouse=True)
def _guarded(monkeypatch, tmp_path):
    """Files go to a folder of the test's own, and a call that hangs ends the run with its traceback."""
    monkeypatch.chdir(tmp_path)
    faulthandler.dump_traceback_later(PATIENCE, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture(autouse=True)
def _few_replicates(monkeypatch):
    """Up to a thousand columns for each preset would take most of the time."""
    for row in PRESETS:
        monkeypatch.setitem(vars(row), "count", min(row.count, 8))
