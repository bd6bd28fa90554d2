"""Files of format version 1 must open in every later release. Never write those in version_1/ again."""

import shutil
from pathlib import Path

import pytest

import halfsample as hs
from processes import python
from samples import assert_close, column
from weighting.files.files import metadata

FOLDER = Path(__file__).parent / "version_1"
# The totals of y by code, worked out from sample.csv with numpy alone.
ESTIMATES, ERRORS = [276.8965517241379, 815.9574468085107], [91.30459443441853, 111.61560868188582]


@pytest.mark.parametrize("name", ["weights.parquet", "weights.csv", "weights.dta", "parts"])
def test_a_stored_file_gives_its_numbers(name):
    design = hs.read_design(FOLDER / name)
    result = design.total("y", by="code")
    assert column(result, "code").tolist() == ["01", "02"]
    assert_close(column(result, "estimate"), ESTIMATES)
    assert_close(column(result, "se"), ERRORS)
    assert design.df == 3
    assert "raking to 2 totals of code" in repr(design)


def test_the_stored_recipe_gives_the_stored_weights(tmp_path):
    for name in ("recipe.toml", "sample.csv"):
        shutil.copy(FOLDER / name, tmp_path)
    assert python("-m", "halfsample", "weights", tmp_path / "recipe.toml").returncode == 0
    new, old = (folder / "weights.parquet" for folder in (tmp_path, FOLDER))
    assert_close(*(hs.read_design(path).weights().to_numpy() for path in (new, old)))
    for field in ("method", "center", "variant", "coefficients", "df", "rows"):
        assert metadata(new)[field] == metadata(old)[field]
