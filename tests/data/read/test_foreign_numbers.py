"""Numbers as other programs write them in text: with their own missing codes, padded with zeros, or all blank."""

import polars as pl
import pytest

import halfsample as hs


@pytest.fixture
def column(tmp_path):
    def read(*cells, **options):
        path = tmp_path / "data.csv"
        path.write_text("id;x\n" + "".join(f"1;{cell}\n" for cell in cells))
        return hs.read(path, **options)["x"].to_list()

    return read


@pytest.mark.parametrize("code", [".v", ".R", "._", "#NULL!", "#N/A", "<NA>", r"\N"])
def test_missing_codes_of_other_programs(column, code):
    assert column("1", "2", code) == [1, 2, None]
    assert column("01", "02", code) == ["01", "02", None]
    assert column("yes", "no", code) == ["yes", "no", None]
    assert column("yes", code, text="x") == ["yes", code]


def test_a_failed_formula_is_missing_with_a_warning(column):
    with pytest.warns(hs.HalfsampleWarning, match="line 3: 'x' is #DIV/0!"):
        assert column("1", "#DIV/0!") == [1, None]


def test_codes_that_may_be_labels_are_all_named(column):
    with pytest.warns(hs.HalfsampleWarning, match=r"missing={'x': \['.c', '.h'\]}"):
        assert column(".py", ".c", ".h") == [".py", ".c", ".h"]


def test_padded_numbers_keep_the_meaning_of_their_marks(column):
    assert column("0500", "1.000", "2,5") == ["0500", "1000", "2.5"]


def test_missing_codes_of_padded_numbers(column):
    assert column("001", "099", "-09", missing={"x": [99, -9]}) == ["001", None, None]
    with pytest.raises(hs.HalfsampleError, match="Give each code on its own"):
        column("001", "099", missing={"x": "98,99"})


PLAIN = pl.DataFrame(
    {
        "stratum": [1, 1, 1, 2, 2, 2],
        "size": [40, 40, 40, 120, 120, 120],
        "w": [8, 12, 10, 30, 45, 45],
        "r1": [16, 4, 10, 60, 15, 45],
        "r2": [2, 18, 10, 10, 45, 65],
        "x": [3, 9, 12, 5, 100, 20],
        "y": [0, 300, 45, None, 7, 1200],
    }
)
USES = {
    "variables": lambda data: hs.Design(data, weight="w").ratio("y", "x"),
    "variance": lambda data: hs.Design(data, weight="w").variance("y"),
    "population size": lambda data: hs.Design(data, weight="w", strata="stratum", population_size="size").total("y"),
    "replicates": lambda data: hs.Design.from_replicates(data, weight="w", replicates=r"r\d", method="sdr").mean("y"),
    "numeric total": lambda data: hs.Design(data, weight="w").calibrate({"x": 6000}).total("y"),
    "numeric total with NA": lambda data: (
        hs.Design(data, weight="w").calibrate({"variable": ["x"], "level": ["NA"], "total": [6000]}).total("y")
    ),
    "levels as numbers": lambda data: hs.Design(data, weight="w").poststratify({"stratum": {1: 40, 2: 90}}).total("y"),
    "order": lambda data: hs.Design(data, weight="w").sdr(order_by="x").total("y"),
}


@pytest.mark.parametrize("use", USES)
def test_padded_numbers_serve_as_numbers(tmp_path, use):
    path = tmp_path / "padded.csv"
    PLAIN.select(pl.all().cast(pl.String).str.zfill(5)).write_csv(path, null_value="NA")
    assert USES[use](path).to_polars().equals(USES[use](PLAIN).to_polars())


def test_padded_numbers_keep_their_zeros_as_labels(tmp_path):
    path = tmp_path / "padded.csv"
    path.write_text("state,y\n01,1\n01,2\n06,3\n06,5\n")
    assert hs.Design(path).mean("y", by="state").to_polars()["state"].to_list() == ["01", "06"]


@pytest.mark.parametrize("dtype", [pl.Null, pl.Int64, pl.String, pl.Categorical])
@pytest.mark.parametrize("statistic", ["mean", "proportion"])
def test_a_blank_column_does_not_stop_the_others(dtype, statistic):
    compute = getattr(hs.Design(PLAIN.with_columns(blank=pl.lit(None, dtype)), weight="w"), statistic)
    with pytest.warns(hs.HalfsampleWarning, match="'blank'"):
        estimates = compute(["stratum", "blank"]).to_polars()["estimate"].to_list()
    assert estimates == [*compute("stratum").to_polars()["estimate"], None]


def test_a_file_that_lost_its_zeros_warns(tmp_path):
    (tmp_path / "a.csv").write_text("state,y\n06,1\n12,2\n")
    (tmp_path / "b.csv").write_text("state,y\n6,1\n12,2\n")
    with pytest.warns(hs.HalfsampleWarning, match=r"b\.csv, line 2: 'state' is '6', and earlier '06'"):
        hs.read(tmp_path / "*.csv")
