"""A command's messages name its flags, and a recipe's its keys."""

from pathlib import Path

import pytest

from data.read.forms import saved
from halfsample import Design, HalfsampleError
from halfsample._base.errors import warn
from halfsample._base.messages import CHOOSE_REPLICATES, Argument, Call, Message
from halfsample._cli.spelling import CommandSpelling, RecipeSpelling

OPTIONS = ["codes", "decimal", "deff", "fay", "implicates", "kind", "missing", "multipliers", "population_size"]
COMMAND = CommandSpelling([*OPTIONS, "scheduler", "subclass", "weight", "where"])


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (Message("Give {population_size} or {weight=}."), "Give --population-size or --weight."),
        (Message("{fay} must be a number."), "--fay must be a number."),
        (Message("Set {multipliers=True}."), "Set --multipliers."),
        (Message("{subclasses=} or {client=}"), "--subclass or --scheduler"),
        (Message("{design.weight}"), "--weight"),
        (Argument("missing", {"y": [-9, 99], "g": "NA"}), "--missing y=-9 --missing y=99 --missing g=NA"),
        (Argument("codes", ["a b", "c"]), "--codes 'a b' --codes c"),
        (Argument("codes", []), "--codes"),
        (Argument("decimal", ","), "--decimal ','"),
        (Argument("fay", 0), "--fay 0"),
        (Message("Use {brr(fay=0.5)}, or {jackknife()}."), "Use --method brr --fay 0.5, or --method jackknife."),
        (Message("{bootstrap(kind='naive')}"), "--method bootstrap --kind naive"),
        (Message("{pair_psus()}, {Design.from_replicates()}"), "--pair-psus, --replicate-weights"),
        (Message("Run {write_weights()} again."), "Run halfsample weights again."),
        (Call("implicates", (Argument("", "imp"),)), "--implicates imp"),
        (Call("subset", (Argument("", "line = 1"),)), "--where 'line = 1'"),
        (CHOOSE_REPLICATES, "Choose replicates with --method"),
    ],
)
def test_a_command_writes_flags(message, expected):
    assert COMMAND.word(message) == expected


@pytest.mark.parametrize(
    "message",
    [
        Message("Use {bounds=(0.5, 2)}, {limits=} or {share_of_median}."),
        Message("Set {deff=False}."),
        Message("Call {calibrate(weight='w')}."),
        Message("{role} must be numeric.", role=Argument("A variable")),
    ],
)
def test_what_a_command_has_no_flag_for_keeps_the_wording_of_python(message):
    assert COMMAND.word(message) == str(message)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (Message("Set {shuffle=True} or {average=False}."), "Set shuffle=true or average=false."),
        (Message("such as {bounds=(0.5, 2)}"), "such as bounds=[0.5, 2]"),
        (Message("{codes=['a', 'b']}, {method='raking'}, {by=}"), "codes=['a', 'b'], method='raking', by="),
        (Message("{client=} needs {design.psu}."), "--scheduler needs design.psu."),
        (Message("{design.client}"), "--scheduler"),
        (Message("{brr(fay=0.5)}"), "brr(fay=0.5)"),
        (CHOOSE_REPLICATES, "Choose replicates with design.method"),
    ],
)
def test_a_recipe_writes_toml(message, expected):
    assert RecipeSpelling().word(message) == expected


@pytest.mark.parametrize("spelling", [COMMAND, RecipeSpelling()])
def test_labels_that_look_like_arguments_stay_as_they_are(spelling):
    labels = "kind='a', population_size, shuffle=True, brr()"
    assert spelling.word(Message("No rows in: {labels}.", labels=labels)) == f"No rows in: {labels}."
    assert spelling.word(labels) == labels


def test_the_fields_of_errors_and_warnings_reach_the_spelling(run, monkeypatch):
    def refuse(self):
        warn(Message("The {weight} is odd."))
        raise HalfsampleError(Message("Check the {strata} and {limits=(1, 2)}."))

    monkeypatch.setattr(Design, "jackknife", refuse)
    printed = run("describe survey.csv --method jackknife").err
    assert printed == "Warning: The --weight is odd.\nError: Check the --strata and limits=(1, 2).\n"

    monkeypatch.setattr(Design, "trim", refuse)
    recipe = 'format_version = 1\ndata = "survey.csv"\ndesign = {}\nsteps = [{step = "trim"}]\noutput.path = "out.csv"'
    saved(Path("r.toml"), recipe)
    assert run("weights r.toml").err.endswith("Error: Step 1 (trim): Check the strata and limits=[1, 2].\n")


def test_a_setting_of_the_design_is_a_flag_or_a_key(run):
    assert run("describe survey.csv --fay 0.5").err == "Error: --fay cannot be used with --method taylor.\n"
    saved(Path("r.toml"), 'format_version = 1\ndata = "survey.csv"\ndesign.fay = 0.5\noutput.path = "out.csv"\n')
    assert run("weights r.toml").err == "Error: design.fay cannot be used with design.method taylor.\n"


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
