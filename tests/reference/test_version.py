"""The stored answers all come from the version of R survey that the manual names."""

import json

import pytest

from reference.answers import FOLDER

VERSION = "4.5"


@pytest.mark.parametrize("path", sorted((FOLDER / "answers").iterdir()), ids=lambda path: path.name)
def test_the_version_that_wrote_the_answers(path):
    text = path.read_text()
    if path.suffix == ".json":
        assert json.loads(text)["survey"] == VERSION
    else:
        assert text.startswith(f"# survey {VERSION}\n")


def test_the_manual_names_that_version():
    manual = (FOLDER.parents[1] / "docs" / "validation.md").read_text(encoding="utf-8")
    assert f"R survey {VERSION} " in manual
    assert f"r-survey={VERSION} " in manual
