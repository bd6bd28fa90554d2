import sys
from importlib.metadata import entry_points
from types import SimpleNamespace

import pytest

from processes import local_cluster
from samples import survey


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs the installed command in this process, in a folder that holds survey.csv."""
    monkeypatch.chdir(tmp_path)
    survey().write_csv("survey.csv")
    main = entry_points(group="console_scripts")["halfsample"].load()

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["halfsample", *line.split(), *more])
        # typer installs a hook of its own.
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def cluster():
    with local_cluster(n_workers=1, processes=False) as cluster:
        yield cluster
