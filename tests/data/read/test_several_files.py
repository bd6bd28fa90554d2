"""Lists of files, files whose columns differ, and names in another letter case."""

import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from halfsample._data.rows import frame as frames

FIRST = pl.DataFrame({"id": [1, 2], "w": [1.5, 2.5], "y": [10, 20], "old": [1, 2]})
SECOND = pl.DataFrame({"new": ["a", "b"], "Y": [30, 40], "W": [2.5, 3.5], "ID": [3, 4]})
MEAN = (15 + 50 + 75 + 140) / 10

WRITERS = {
    "csv": pl.DataFrame.write_csv,
    "parquet": pl.DataFrame.write_parquet,
    "arrow": pl.DataFrame.write_ipc,
    "xlsx": lambda frame, path: frame.to_pandas().to_excel(path, index=False),
    "dta": lambda frame, path: pyreadstat.write_dta(frame.to_pandas(), path),
    "sav": lambda frame, path: pyreadstat.write_sav(frame.to_pandas(), path),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame.to_pandas(), path),
}


def refused(cause):
    return pytest.raises(hs.HalfsampleError, match=cause)


def estimate(result):
    return result.to_polars()["estimate"].item()


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[*WRITERS, "streamed"])
def paths(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(frames, "HELD_VALUES", 0)
    suffix = "parquet" if request.param == "streamed" else request.param
    paths = [f"b.{suffix}", f"a.{suffix}"]
    WRITERS[suffix](FIRST, paths[0])
    WRITERS[suffix](SECOND, paths[1])
    return paths


def test_a_list_is_stacked_in_its_order(paths):
    assert hs.read(paths, columns=["ID", "y"]).to_dict(as_series=False) == {"id": [1, 2, 3, 4], "y": [10, 20, 30, 40]}


def test_columns_that_nobody_uses_may_differ(paths):
    design = hs.Design(paths, weight="w")
    assert estimate(design.mean("y")) == pytest.approx(MEAN)
    assert design.data().columns == ["id", "w", "y"]


def test_a_used_column_that_a_file_lacks_is_named(paths):
    cause = f"'old' is not in 1 file: .*{paths[1]}"
    with refused(cause):
        hs.Design(paths, weight="w").mean("old")
    with refused(cause):
        hs.Design(paths, weight="w").mean("y", where="old > 1")
    with refused(cause):
        hs.read(paths, columns=["y", "old"])


def test_reading_every_column_warns_of_those_that_a_file_lacks(paths):
    with pytest.warns(hs.HalfsampleWarning, match="lack 2 columns, read as missing in their rows: old; new"):
        frame = hs.read(paths)
    assert frame.select("old", "new").rows() == [(1, None), (2, None), (None, "a"), (None, "b")]


def test_options_hold_in_every_file_whatever_its_letter_case(paths):
    assert hs.read(paths, columns="Y", missing={"Y": [10, 40]})["y"].to_list() == [None, 20, 30, None]


def test_a_list_is_joined(paths):
    pl.DataFrame({"Id": [4, 3, 2, 1], "x": [1, 2, 3, 4]}).write_csv("people.csv")
    joined = hs.scan("people.csv", join=paths, key="id", columns=["X", "Y"], missing={"Y": 30})
    assert joined.read().rows() == [(1, 40), (2, None), (3, 20), (4, 10)]
    with refused("'old' is not in 1 file"):
        hs.Design(hs.scan("people.csv", join=paths, key="id")).mean("old")


def test_the_format_of_a_file_whose_name_does_not_show_it(paths, tmp_path):
    suffix = paths[0].partition(".")[2]
    for name in ("data", "data.txt", "data.xls"):
        (tmp_path / name).write_bytes((tmp_path / paths[0]).read_bytes())
        assert hs.read(name, format=suffix).rows() == FIRST.rows()
    with refused("format='csv' .*--file-format"):
        hs.read("data")


def test_replicates_that_a_file_lacks_are_not_left_out():
    FIRST.with_columns(R1="w", R2="w", R3="w").write_csv("a.csv")
    FIRST.with_columns(R1="w", R2="w").write_csv("b.csv")
    assert len(hs.Design.from_replicates("a.csv", weight="w", replicates=r"r\d", method="sdr").coefficients) == 3
    with refused("'R3' is not in 1 file: b.csv"):
        hs.Design.from_replicates(["a.csv", "b.csv"], weight="w", replicates=r"R\d", method="sdr")


def test_names_that_differ_only_in_case_stay_apart():
    pl.DataFrame({"id": [1], "ID": [2]}).write_csv("a.csv")
    assert hs.read("a.csv", missing={"ID": [1, 2]}).rows() == [(1, None)]
    with refused("no column named 'Id'"):
        hs.read("a.csv", columns="Id")


def test_control_totals_in_a_list_of_files_and_another_case(tmp_path):
    (tmp_path / "a.csv").write_text("variable,level,total\nOLD,1,1\n")
    (tmp_path / "b.csv").write_text("variable,level,total\nold,2,3\n")
    assert estimate(hs.Design(FIRST, weight="w").poststratify(["a.csv", "b.csv"]).mean("y")) == pytest.approx(17.5)


@pytest.mark.parametrize(
    ("listed", "options", "cause"),
    [
        ([], {}, "list of files is empty"),
        (["a.csv", "./a.csv"], {}, "named twice"),
        (["a.csv", "?.csv"], {}, "named twice"),
        (["a.csv", "c.csv"], {}, "no file 'c.csv'"),
        (["a.csv", "other.csv"], {}, "No column is in all"),
        (["a.csv", 1], {}, "not int"),
        ("a.csv", {"format": "cvs"}, "Did you mean 'csv'"),
    ],
)
def test_bad_lists(listed, options, cause):
    FIRST.write_csv("a.csv")
    pl.DataFrame({"z": ["a"]}).write_csv("other.csv")
    with refused(cause):
        hs.read(listed, **options)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_preset_takes_a_weight_that_has_another_name_in_one_cycle(suffix):
    cycle = pl.DataFrame({"SDMVPSU": [1, 2], "y": [1, 1]})
    WRITERS[suffix](cycle.with_columns(SDDSRVYR=9, SDMVSTRA=1, WTMEC2YR=26), f"a.{suffix}")
    WRITERS[suffix](cycle.with_columns(SDDSRVYR=66, SDMVSTRA=2, WTMECPRP=52), f"b.{suffix}")
    design = hs.presets.nhanes(f"*.{suffix}", weight="WTMEC2YR", cycles="pooled")
    assert estimate(design.total("y")) == pytest.approx(2 * (26 * 2 + 52 * 3.2) / 5.2)


def test_a_selector_is_refused_only_if_it_chooses_a_column_that_a_file_lacks(paths):
    design = hs.Design(paths, weight="w")
    for chosen in (pl.col("id", "y"), pl.col("^(id|y)$") + 0):
        assert design.mean(chosen).to_polars()["estimate"][1] == pytest.approx(MEAN)
    with refused("'old' is not in 1 file"):
        design.mean(pl.sum_horizontal(pl.col("^(old|y)$")))


def test_results_take_a_column_in_the_case_in_which_it_was_given():
    design = hs.Design(pl.DataFrame({"Y": [1, 2, 3, 5, 8, 9], "SEX": list("fffmmm")}))
    assert estimate(design.mean("y", by="sex").contrast({"m": 1, "f": -1}, over="sex")) == pytest.approx(16 / 3)
    lower = design.sampling_errors("y", subclasses="sex", differences=[("sex=m", "sex=f")], groups={"g": ["y"]})
    upper = design.sampling_errors("Y", subclasses="SEX", differences=[("SEX=m", "SEX=f")], groups={"g": ["Y"]})
    assert lower.to_polars().equals(upper.to_polars())
