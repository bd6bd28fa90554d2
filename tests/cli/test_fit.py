import io

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from analysis.models.slow import fit, people
from samples import build, declare

FIT = "fit people.csv --weight w --strata stratum --psu psu"
LOGIT = "--formula yes~x+group --family binomial"
COX = "--formula x+group --family cox --time time --event event"
FRAME = people()


@pytest.fixture
def command(run):
    FRAME.write_csv("people.csv")
    return lambda line, *more: run(f"{FIT} {line}", *more)


def assert_prints(finished, table):
    assert finished.status == 0, finished.err
    assert_frame_equal(pl.read_csv(io.StringIO(finished.out), schema=table.schema), table, rel_tol=1e-9)


@pytest.mark.parametrize(
    ("line", "model", "options"),
    [
        ("--formula y~x+group --deff --confidence 0.9", "gaussian", {"deff": True, "confidence": 0.9}),
        (f"{LOGIT} --link probit --firth", "probit", {"firth": True}),
        (f"{LOGIT} --reference group=women --reference yes=1", "logit", {"reference": {"group": "women", "yes": 1}}),
        ("--formula count~x+group --family poisson --offset cost", "poisson", {"offset": "cost"}),
        (
            "--formula grade~x+group --family multinomial --reference grade=2",
            "multinomial",
            {"reference": {"grade": 2}},
        ),
        ("--formula grade~x+group --family ordinal --where x>1.2", "ordinal", {"where": "x > 1.2"}),
        (f"{COX} --ties breslow", "breslow", {}),
    ],
)
def test_it_prints_the_librarys_coefficients(command, line, model, options):
    assert_prints(command(f"{line} --format csv"), fit(declare(FRAME), model, **options).to_polars())


def test_each_table_is_the_librarys(command):
    model = fit(build("delete_one", FRAME), "logit")
    tables = {"tests": model.tests, "ratios": model.ratios(), "comparison": model.compare()}
    for name, table in (tables | {"effects": model.marginal_effects().to_polars()}).items():
        assert_prints(command(f"{LOGIT} --method jackknife --table {name} --format csv"), table)
        assert "Binomial model of yes" in command(f"{LOGIT} --table {name}").out


def test_it_writes_a_file_in_place_of_printing(command):
    assert command(f"{COX} --output fit.parquet").out == ""
    assert_frame_equal(pl.read_parquet("fit.parquet"), fit(declare(FRAME), "efron").to_polars())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{LOGIT} --time time", "--time cannot"),
        (f"{LOGIT} --ties efron", "--ties cannot"),
        (f"{COX} --link log", "--link cannot"),
        ("--formula grade~x --family multinomial --offset x", "--offset cannot"),
        (f"{LOGIT} --table tests --confidence 0.9", "--confidence cannot"),
        (f"{LOGIT} --table ratios --deff", "--deff cannot"),
        (f"{LOGIT} --table comparison --interval normal", "--interval cannot"),
        ("--formula y~x --firth", "firth"),
        ("--formula x --family cox --time time", "needs --time and --event"),
        (f"{LOGIT} --reference women", "COLUMN=LEVEL"),
        ("--formula y~xx", "xx"),
        ("--formula I(x>2)~x --family binomial", "separated"),
    ],
)
def test_idle_and_bad_options_are_refused(command, line, message):
    finished = command(line)
    assert finished.status != 0
    assert message in finished.err
    assert not finished.out
