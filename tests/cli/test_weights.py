"""halfsample weights, and the other commands on the files that it writes."""

import io
import re
import shutil
from pathlib import Path

import polars as pl
import pytest

import halfsample as hs
from samples import NHANES, assert_close, assert_same, build, column, declare, survey, with_replicates
from weighting.files.files import contents, every_format

RECIPE = """
format_version = 1
data = "survey.csv"

[design]
weight = "w"
strata = "stratum"
psu = "psu"
method = "bootstrap"
replicates = 20
seed = 1

[[steps]]
step = "calibrate"
totals = "totals.csv"

[output]
path = "out.csv"
keep = ["y"]
"""
TOTALS = {"group": {"men": 3000, "women": 3100}}
EXPECTED = declare(survey()).bootstrap(20, seed=1).calibrate(TOTALS)


def save(*changes):
    text = RECIPE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    Path("totals.csv").write_text("variable,level,total\ngroup,men,3000\ngroup,women,3100\n")
    Path("recipe.toml").write_text(text, encoding="utf-8")


def test_the_example(run, tmp_path):
    folder = shutil.copytree(NHANES.parent / "weights", tmp_path / "example", ignore=lambda *_: ["weights.parquet"])
    done = run("weights example/recipe.toml")
    assert done.status == 0
    assert "Warning" not in done.err
    assert "seed 20240607" in done.out
    assert "seed 20240607" in (folder / "report.html").read_text(encoding="utf-8")
    design, totals = hs.read_design(folder / "weights.parquet"), pl.read_csv(folder / "totals.csv")
    assert (len(design.coefficients), design.df) == (500, 48)
    for by in (["region"], ["sex", "age"]):
        wanted = totals.filter(variable=":".join(by))["total"].to_numpy()
        assert_close(design.total(pl.lit(1), by=by).replicates() / wanted, 1)


@every_format
def test_a_recipe_gives_what_python_does_and_its_file_declares_itself(run, suffix):
    save(("out.csv", f"out.{suffix}"))
    done = run("weights recipe.toml")
    assert (done.status, done.out.strip()) == (0, repr(EXPECTED.weighting_report()))
    assert hs.read_design(f"out.{suffix}").weights().equals(EXPECTED.weights())
    table = pl.read_csv(io.StringIO(run(f"estimate out.{suffix} --mean y --format csv").out))
    for name in ("estimate", "se", "df"):
        assert_close(table[name], column(EXPECTED.mean("y"), name))
    assert "linear calibration" in run(f"describe out.{suffix}").out


def test_the_report_gives_the_seeds_that_repeat_a_run(run):
    shuffled = ("[output]", "[output]\nshuffle = true")
    for change, section in [
        (("seed = 1", ""), "[design]"),
        (('"bootstrap"\nreplicates = 20\nseed = 1', '"brr"'), "[output]"),
    ]:
        save(change, shuffled)
        seed, first = re.search(r"seed (\d+)", run("weights recipe.toml").out)[1], Path("out.csv").read_bytes()
        save(change, shuffled, (section, f"{section}\nseed = {seed}"))
        assert run("weights recipe.toml").status == 0
        assert Path("out.csv").read_bytes() == first


def test_supplied_replicates(run):
    with_replicates(survey(), build("fay", survey())).write_parquet("supplied.parquet")
    design = RECIPE[RECIPE.index("strata") : RECIPE.index("[[steps]]")]
    save(
        ("survey.csv", "supplied.parquet"),
        (design, "replicate_weights = 'rep_\\d+'\nmethod = 'brr'\nfay = 0.7\ndf = 9\n"),
    )
    assert run("weights recipe.toml").status == 0
    assert_same(hs.read_design("out.csv").mean("y"), build("fay", survey()).calibrate(TOTALS).mean("y"))


def test_every_step_with_inline_totals_and_an_open_bound(run):
    steps = """step = "adjust_nonresponse"
        respondent = "x < 2.8"
        classes = "kind"
        merge = [["a", "b"]]
        [[steps]]
        step = "trim"
        limits = [-inf, 50]
        [[steps]]
        step = "poststratify"
        totals = { group = { men = 3000, women = 3100 } }
        [[steps]]
        bounds = [0.5, inf]
        step = "calibrate"
    """
    save(('step = "calibrate"', steps), ('"totals.csv"', "{ x = 11500 }"))
    assert run("weights recipe.toml").status == 0
    design = declare(survey()).bootstrap(20, seed=1).adjust_nonresponse("x < 2.8", classes="kind", merge=[["a", "b"]])
    design = design.trim(limits=(None, 50)).poststratify(TOTALS).calibrate({"x": 11500}, bounds=(0.5, None))
    assert hs.read_design("out.csv").weights().equals(design.weights())


def test_a_scheduler_makes_and_writes_the_weights(run, cluster):
    Path("in").mkdir()
    for number, part in enumerate(survey().iter_slices(100)):
        part.write_parquet(f"in/{number}.parquet")
    for output, path in (('"out.csv"', "out.csv"), ('"out"\npartitioned = true', "out")):
        save(("survey.csv", "in/*.parquet"), ('"out.csv"', output))
        before = cluster.scheduler.n_tasks
        done = run("weights recipe.toml --scheduler", cluster.scheduler_address)
        assert done.status == 0, done.err
        assert cluster.scheduler.n_tasks > before
        assert_close(hs.read_design(path).weights().to_numpy(), EXPECTED.weights().to_numpy())
        table = pl.read_csv(io.StringIO(run(f"estimate {path} --mean y --format csv").out))
        assert_close(table["se"], column(EXPECTED.mean("y"), "se"))


def assert_refused(run, folder, message):
    before = contents(folder)
    done = run("weights recipe.toml")
    assert (done.status, done.out) == (2, "")
    assert re.match(f"Error: .*{message}", done.err)
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[output]", "[outptu]", "Did you mean 'output'"),
        ("[[steps]]", "[[step]]", "Did you mean 'steps'"),
        ("strata =", "stratas =", r"\[design\].*Did you mean 'strata'"),
        ("totals =", "total =", "Step 1.*Did you mean 'totals'"),
        ("keep =", "kep =", r"\[output\].*Did you mean 'keep'"),
        ("seed = 1", "stages = [{ units = 'x' }]", "Did you mean 'unit'"),
        ('"calibrate"', '"calibration"', "Did you mean 'calibrate'"),
        ('step = "calibrate"', "", "has no key 'step'"),
        ("format_version = 1", "", "needs the key 'format_version'"),
        ("format_version = 1", "format_version = 2\nnovelty = 1", "Upgrade"),
        ('path = "out.csv"', "", "needs the key 'path'"),
        ("[[steps]]", "[steps]", "two brackets"),
        ("[output]", "[[output]]", "must be a table"),
        ('"w"', "w", "TOML.*line 6"),
        ("seed = 1", "fay = 0.5", "design.fay cannot be used with design.method bootstrap"),
        ('"survey.csv"', '"absent.csv"', "no file"),
        ('"totals.csv"', '"absent.csv"', "Step 1.*no file"),
        ('["y"]', '["yy"]', "Did you mean 'y'"),
        ('"out.csv"', '"absent/out.csv"', "no such folder"),
        ('"out.csv"', '"out.txt"', "ends in"),
        ("[output]", "[output]\nreport = 'recipe.toml'", "ends in .html"),
        ("[output]", "[output]\nreport = 'absent/report.html'", "no such folder"),
        ('"out.csv"', '"survey.csv"', "would overwrite an input"),
        ('"out.csv"', '"./totals.csv"', "would overwrite an input"),
    ],
)
def test_a_bad_recipe(run, tmp_path, old, new, message):
    save((old, new))
    assert_refused(run, tmp_path, message)


KEYS = {
    "format_version = 1": ["format_version"],
    'data = "survey.csv"': ["data"],
    'weight = "w"': ["weight", "probability"],
    'psu = "psu"': ["psu", "stages", "population_size", "lonely_psu", "df", "pair_psus", "kind", "center"],
    'method = "bootstrap"': ["method"],
    "replicates = 20": ["replicates"],
    "seed = 1": ["seed"],
    'step = "calibrate"': ["step"],
    'totals = "totals.csv"': ["totals"],
    "[[steps]]": ["method", "by", "bounds", "limits", "household", "average"],
    'path = "out.csv"': ["path"],
    'keep = ["y"]': ["keep", "dtype", "shuffle", "seed", "drop_zero", "report"],
}


@pytest.mark.parametrize(("line", "key"), [(line, key) for line, keys in KEYS.items() for key in keys])
def test_values_of_the_wrong_type(run, tmp_path, line, key):
    for value in ("2024-01-01", "[[1.5]]", "{ a = [] }"):
        save((line, f"{line}\n{key} = {value}" if line == "[[steps]]" else f"{key} = {value}"))
        assert_refused(run, tmp_path, "")


def test_an_output_that_is_one_of_a_glob_of_inputs(run, tmp_path):
    save(('"survey.csv"', '"surv*.csv"'), ("out.csv", "survey.csv"))
    assert_refused(run, tmp_path, "would overwrite an input")


def test_no_recipe(run, tmp_path):
    assert_refused(run, tmp_path, "Cannot read recipe.toml")


@pytest.mark.parametrize("options", ["--df 5", "--weight weight"])
def test_an_option_does_not_silently_undeclare_a_file(run, options):
    EXPECTED.write_weights("out.parquet", keep="y")
    done = run(f"estimate out.parquet --mean y {options}")
    assert done.err or "bootstrap" in done.out


def test_a_file_that_lost_its_metadata_is_not_silently_unweighted(run):
    EXPECTED.write_weights("out.csv", keep="y")
    Path("out.csv.json").unlink()
    assert run("estimate out.csv --mean y").err


def test_a_glob_of_one_weights_file(run):
    EXPECTED.write_weights("out.parquet", keep="y")
    done = run("estimate ou*.parquet --mean y")
    assert done.err or "bootstrap" in done.out
