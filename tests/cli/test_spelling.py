"""A command's messages name its flags, and a recipe's its keys."""

from pathlib import Path

import pytest

from data.read.forms import saved
from halfsample._cli.spelling import respelled

OPTIONS = ["by", "fay", "kind", "method", "missing", "p", "population_size", "weight"]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Give population_size or weight=.", "Give --population-size or --weight."),
        ("Use brr(fay=0.5), or jackknife().", "Use --method brr --fay 0.5, or --method jackknife."),
        ("Give missing={'y': [-9, 99]}.", "Give --missing y=-9 --missing y=99."),
        ("fay must be a number.", "--fay must be a number."),
        ("No rows in: kind='a', p=0.5.", None),
        ("No column 'population_size' in in/population_size.csv.", None),
    ],
)
def test_arguments_become_flags_and_the_data_keeps_its_names(message, expected):
    arguments = ["--by", "kind"]
    assert respelled(message, OPTIONS, arguments) == (expected or message)


def test_the_flag_that_is_offered_settles_the_matter(run):
    saved(Path("decimal.csv"), "w;y\n1;1.234\n1;2\n")
    line = "estimate decimal.csv --mean y"
    assert run(line).err.endswith("For the first give --decimal '.', and for the second --decimal ','.\n")
    assert "618" in run(f"{line} --decimal ,").out


def test_a_warning_names_flags(run):
    saved(Path("data.csv"), "g,y\nZA,1\nZA,2\nNA,2\nNA,5\n")
    assert "give --text g, and if not --missing g=NA." in run("estimate data.csv --mean y --by g").err


def test_a_recipe_is_told_where_the_option_goes(run):
    saved(Path("data.csv"), "w;y\n1.234;1\n1;2\n")
    saved(Path("r.toml"), 'format_version = 1\ndata = "data.csv"\ndesign.weight = "w"\noutput.path = "out.csv"\n')
    assert "decimal=',' beside the file's path in the recipe" in run("weights r.toml").err
