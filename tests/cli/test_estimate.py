import csv
import errno
import io
import os
import re
from pathlib import Path

import polars as pl
import pytest

import halfsample as hs
from processes import python
from samples import NHANES, STRATUM, assert_close, build, declare, from_columns, survey, with_replicates

ESTIMATE = "estimate survey.csv --weight w --strata stratum --psu psu"
NUMBERS = ["estimate", "se", "lower", "upper", "df", "n"]


def printed(finished):
    assert finished.status == 0, finished.err
    return pl.read_csv(io.StringIO(finished.out))


def assert_holds(table, *results):
    assert_close(table[NUMBERS].to_numpy(), pl.concat(result.to_polars()[NUMBERS] for result in results).to_numpy())


def test_the_module_runs_on_the_example_survey():
    options = "--weight WTMEC2YR --strata SDMVSTRA --psu SDMVPSU --method bootstrap --seed 1 --mean HI_CHOL --by agecat"
    finished = python("-m", "halfsample", "estimate", NHANES, *options.split(), "--format", "csv")
    assert (finished.returncode, finished.stderr) == (0, "")
    design = hs.Design(NHANES, weight="WTMEC2YR", strata="SDMVSTRA", psu="SDMVPSU").bootstrap(seed=1)
    assert_holds(pl.read_csv(io.StringIO(finished.stdout)), design.mean("HI_CHOL", by="agecat"))


def test_the_module_reports_bad_input_in_one_line():
    finished = python("-m", "halfsample", "estimate", NHANES, "--mean", "hichol")
    assert (finished.returncode, finished.stdout) == (2, "")
    assert re.fullmatch(r"Error: .*Did you mean 'HI_CHOL'\?\n", finished.stderr)


def test_the_version(run):
    assert run("--version").out == f"halfsample {hs.__version__}\n"


@pytest.mark.parametrize(
    ("options", "make"),
    [
        ("", declare),
        ("--method taylor --population-size population", lambda frame: declare(frame, population_size="population")),
        ("--df 3", lambda frame: declare(frame, df=3)),
        ("--method brr --fay 0.5 --variant sum", lambda frame: declare(frame).brr(fay=0.5, variant="sum")),
        ("--method jackknife --center mean", lambda frame: declare(frame).jackknife(center="mean")),
        ("--method jackknife --kind groups --replicates 7 --seed 1", lambda frame: build("groups", frame)),
        ("--method bootstrap --replicates 30 --seed 0", lambda frame: declare(frame).bootstrap(30, seed=0)),
        ("--method sdr --replicates 8 --order-by x", lambda frame: declare(frame).sdr(8, order_by="x")),
    ],
)
def test_the_design_options_give_what_python_does(run, options, make):
    assert_holds(printed(run(f"{ESTIMATE} {options} --ratio y/x --format csv")), make(survey()).ratio("y", "x"))


def test_psus_can_be_paired(run):
    finished = run("estimate survey.csv --pair-psus --order-by x --method brr --mean y --format csv")
    assert_holds(printed(finished), hs.Design(survey()).pair_psus(order_by="x").brr().mean("y"))


def test_supplied_weights_in_parquet_files(run):
    frame = with_replicates(survey(), build("fay", survey()))
    frame[:100].write_parquet("a.parquet")
    frame[100:].write_parquet("b.parquet")
    finished = run(
        r"estimate *.parquet --weight w --replicate-weights rep_\d+ --method brr --fay 0.7 --mean y --format csv"
    )
    assert_holds(printed(finished), from_columns(frame, method="brr", fay=0.7).mean("y"))


def test_several_kinds_of_estimate_make_one_table(run):
    asked = "--mean y --mean x --total y --ratio y/x --proportion kind --by group --deff --confidence 0.9"
    table = printed(run(f"{ESTIMATE} {asked} --interval wilson --format csv --where", "x > 1.2 AND stratum <> 3"))
    design = declare(survey()).subset((pl.col("x") > 1.2) & (STRATUM != 3))
    options = {"by": "group", "confidence": 0.9}
    assert table.columns == ["group", "measure", "variable", "level", *NUMBERS, "deff"]
    assert table["measure"].to_list() == ["mean"] * 4 + ["total"] * 2 + ["ratio"] * 2 + ["proportion"] * 6
    assert_holds(
        table,
        design.mean(["y", "x"], **options),
        design.total("y", **options),
        design.ratio("y", "x", **options),
        design.proportion("kind", interval="wilson", **options),
    )


def test_the_table_is_printed_in_full(run):
    header, _, *rows, caption = run(f"{ESTIMATE} --total y --by x").out.splitlines()
    assert header.split() == ["x", "measure", "variable", *NUMBERS]
    assert len(rows) == 216
    assert caption == "95% t intervals, and none where df is 0; Taylor linearization."


def test_a_drawn_seed_is_told_and_repeats_the_run(run):
    first = run(f"{ESTIMATE} --method bootstrap --mean y")
    again = run(f"{ESTIMATE} --method bootstrap --mean y", *re.search(r"--seed \d+", first.err)[0].split())
    assert (again.out, again.err) == (first.out, "")


def test_warnings_go_to_standard_error(run):
    finished = run(f"{ESTIMATE} --mean y --format csv --where", "stratum = 0 AND psu = 0")
    assert printed(finished)["se"].to_list() == [None]
    assert re.fullmatch("Warning: .*one PSU.*\n", finished.err)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("estimate nowhere.csv --mean y", "no file 'nowhere.csv'"),
        (ESTIMATE, "Say what to estimate"),
        (f"{ESTIMATE} --mean kind", "'kind' holds text"),
        (f"{ESTIMATE} --ratio y", "NUMERATOR/DENOMINATOR"),
        (f"{ESTIMATE} --ratio y/z", "'z'"),
        (f"{ESTIMATE} --mean y --where x>", "where: cannot read"),
        (f"{ESTIMATE} --mean y --where age>1", "'age'"),
        (f"{ESTIMATE} --mean y --where kind>1", "where"),
        (f"{ESTIMATE} --mean y --method jk1", "--method must be one of"),
        (f"{ESTIMATE} --mean y --year 2019", "--year needs --preset"),
        (f"{ESTIMATE} --mean y --multipliers", "--multipliers needs --replicate-weights"),
        (f"{ESTIMATE} --mean y --seed 1", "--seed cannot be used with --method taylor"),
        (f"{ESTIMATE} --mean y --method bootstrap --fay 0.5", "--fay cannot be used"),
        (f"{ESTIMATE} --mean y --method bootstrap --replicates 0", "replicates"),
        (f"{ESTIMATE} --mean y --method bootstrap --replicates many", "--replicates"),
        (f"{ESTIMATE} --mean y --replicate-weights rep", "--strata and --psu cannot be used"),
        ("estimate survey.csv --mean y --replicate-weights rep", "needs --weight"),
        ("estimate survey.csv --mean y --strata stratum --psu population", "only one PSU"),
        (f"{ESTIMATE} --mean y --interval wilson", "for --proportion"),
        (f"{ESTIMATE} --mean y --confidence 95", "confidence"),
        (f"{ESTIMATE} --mean y --format xml", "--format"),
        (f"{ESTIMATE} --mean y --output out.txt", ".csv or .parquet"),
        (f"{ESTIMATE} --mean y --output nowhere/out.csv", "no such folder"),
        (f"{ESTIMATE} --mean y --output ./survey.csv", "overwrite the data"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(run, line, cause):
    finished = run(line)
    assert (finished.status, finished.out) == (2, "")
    assert cause in finished.err
    assert "Traceback" not in finished.err
    assert hs.read("*.csv").equals(survey())


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_output_replaces_a_file_in_place_of_printing(run, name):
    Path(name).write_text("earlier")
    finished = run(f"{ESTIMATE} --mean y --by group --output {name}")
    assert (finished.status, finished.out) == (0, "")
    assert_holds(hs.read(name), declare(survey()).mean("y", by="group"))
    assert sorted(os.listdir()) == [name, "survey.csv"]


@pytest.mark.parametrize(("variable", "cause"), [("income", "'income'"), ("y", "No space left")])
def test_a_failure_spares_an_existing_output(run, monkeypatch, variable, cause):
    def fill_the_disk(_, path):
        Path(path).write_text("half of a tab")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pl.DataFrame, "write_csv", fill_the_disk)
    Path("out.csv").write_text("earlier")
    finished = run(f"{ESTIMATE} --mean {variable} --output out.csv")
    assert finished.status == 2
    assert cause in finished.err
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["out.csv", "survey.csv"]


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical])
@pytest.mark.parametrize("destination", ["--format csv", "--output out.csv"])
def test_labels_stay_text_in_a_spreadsheet(run, kind, destination):
    labels = {"+A1": "'+A1", "-1": "-1", "-A1": "'-A1", "=1+1": "'=1+1", "@SUM(A1)": "'@SUM(A1)", 'a,"b"': 'a,"b"'}
    pl.DataFrame({"=by": pl.Series(list(labels), dtype=kind), "=y": -1}).write_parquet("labels.parquet")
    finished = run(f"estimate labels.parquet {destination} --total =y --by =by")
    header, *rows = csv.reader(io.StringIO(finished.out or Path("out.csv").read_text()))
    assert header[0] == "'=by"
    assert [(row[0], row[2], float(row[3])) for row in rows] == [(label, "'=y", -1) for label in labels.values()]


def test_labels_cannot_steer_the_terminal(run):
    pl.DataFrame({"by\x1b[2J": ["\x1b[31m", "b", "b"], "y": [1, 2, 3]}).write_parquet("labels.parquet")
    finished = run("estimate labels.parquet --mean y --by", "by\x1b[2J")
    for text in (finished.out, finished.err):
        assert "\x1b" not in text
        assert r"\x1b[31m" in text


def test_output_does_not_overwrite_a_file_of_the_glob(tmp_path):
    survey().write_csv(tmp_path / "a.csv")
    finished = python("-m", "halfsample", "estimate", tmp_path / "*.csv", "--mean", "y", "--output", tmp_path / "a.csv")
    assert finished.returncode == 2
    assert hs.read(tmp_path / "a.csv").equals(survey())
