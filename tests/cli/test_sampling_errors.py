import io
from pathlib import Path

import polars as pl
import pytest

from samples import assert_close, declare, survey

ERRORS = "errors survey.csv --weight w --strata stratum --psu psu"


def test_every_option_reaches_the_report(run):
    line = f"{ERRORS} --method brr --mean y --ratio y/x --proportion kind --by group --compare --confidence 0.9"
    more = ["--subclass", "big: x > 1.5", "--subclass", "kind", "--difference", "kind=a - big", "--where", "x < 2.9"]
    done = run(f"{line} --format csv", *more)
    expected = (
        declare(survey())
        .brr()
        .sampling_errors(
            "y",
            proportions="kind",
            ratios=[("y", "x")],
            by="group",
            where="x < 2.9",
            subclasses=[{"big": "x > 1.5"}, "kind"],
            differences=[("kind=a", "big")],
            compare=True,
            confidence=0.9,
        )
        .to_polars()
    )
    table = pl.read_csv(io.StringIO(done.out))
    assert (done.status, table.columns) == (0, expected.columns)
    assert table.select("subclass", "variable").equals(expected.select("subclass", "variable"))
    assert_close(table.select("se", "se_taylor", "lower"), expected.select("se", "se_taylor", "lower"))


def test_the_terminal_gets_the_whole_report(run):
    done = run(f"{ERRORS} --mean y --subclass group")
    assert done.out == f"{declare(survey()).sampling_errors('y', subclasses='group')}\n"


@pytest.mark.parametrize(("table", "word"), [("summary", "roh_ratio"), ("factors", "lambda"), ("portability", "route")])
def test_the_other_tables(run, table, word):
    done = run(f"{ERRORS} --mean y --mean x --subclass group --table {table}", "--group", "like: y, x")
    assert word in done.out.splitlines()[0]
    assert "like" in done.out or table == "portability"


@pytest.mark.parametrize(
    ("name", "start"), [("e.html", b"<!DOC"), ("e.XLSX", b"PK"), ("e.csv", b"subclass"), ("e.parquet", b"PAR1")]
)
def test_files(run, name, start):
    done = run(f"{ERRORS} --mean y --output {name}")
    assert (done.status, done.out) == (0, "")
    assert Path(name).read_bytes().startswith(start)


def test_a_title(run):
    run(f"{ERRORS} --mean y --output e.html --title Appendix")
    assert "<h1>Appendix</h1>" in Path("e.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "Say what to report on"),
        (["--mean", "y", "--output", "e.pdf"], "ends in .html or"),
        (["--mean", "y", "--title", "A"], "--title is for"),
        (["--mean", "y", "--subclass", "x > 2"], "--subclass must be written as in"),
        (["--mean", "y", "--subclass", "knd"], "Did you mean 'kind'"),
        (["--mean", "y", "--difference", "a,b"], "--difference must be written as in"),
        (["--mean", "y", "--group", "y"], "--group must be written as in"),
    ],
)
def test_bad_input(run, options, message):
    done = run(ERRORS, *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
