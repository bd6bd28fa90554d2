"""The short numbers, dates, encodings and kinds of file of Stata, SPSS and SAS."""

import struct
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import halfsample as hs
from data.read.forms import WRITERS, assert_is_clean, saved
from samples import refused, warned

DECIMALS = [5.2, 5.7, 5.7, 6.1, 5.4, 99.9]
WRITE = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


def stata_floats(path, values):
    pd.DataFrame({"x": np.array(values, "float32")}).to_stata(path, write_index=False)
    return path


def sas_short_numbers(path, values, width=4):
    """pyreadstat writes only 8 bytes, so this drops the last of each number, as SAS's LENGTH statement does."""
    pyreadstat.write_xport(pl.DataFrame({"x": values}), path, file_format_version=5)
    content = bytearray(path.read_bytes())
    struct.pack_into(">h", content, content.index(b"HEADER RECORD*******NAMESTR") + 84, width)
    start = content.index(b"HEADER RECORD*******OBS") + 80
    rows = b"".join(content[start + 8 * row :][:width] for row in range(len(values)))
    return saved(path, bytes(content[:start]) + rows + b" " * (-len(rows) % 80))


@pytest.mark.parametrize(("name", "write"), [("a.dta", stata_floats), ("a.xpt", sas_short_numbers)])
def test_short_numbers_are_the_decimals_that_they_stand_for(tmp_path, name, write):
    path = write(tmp_path / name, DECIMALS)
    assert hs.read(path).equals(pl.DataFrame({"x": DECIMALS}))
    assert hs.Design(path).mean(pl.col("x") >= 5.7).to_polars()["estimate"].item() == pytest.approx(2 / 3)
    assert hs.read(path, missing=99.9)["x"].to_list() == [*DECIMALS[:-1], None]
    # The code has more digits than the file can hold.
    path = write(path, [-0.1, 999999.99, 1234.56, 0.000123])
    assert hs.read(path, missing=999999.99)["x"].to_list() == [-0.1, None, 1234.56, 0.000123]


@pytest.mark.parametrize(("width", "digits"), [(3, 3), (4, 6), (5, 8), (6, 10), (7, 13)])
def test_every_length_of_a_sas_number(tmp_path, width, digits):
    values = [float(f"{value:.{digits}g}") for value in np.random.default_rng(width).normal(0, 30, 500)]
    assert hs.read(sas_short_numbers(tmp_path / "a.xpt", values, width))["x"].to_list() == values


def test_whole_floats_of_stata_keep_their_digits(tmp_path):
    path = stata_floats(tmp_path / "a.dta", [123456792, 99999999, 1])
    assert hs.read(path, missing=99999999)["x"].to_list() == [123456792, None, 1]


DAY, MOMENT = date(2024, 5, 17), datetime(2024, 5, 17, 13, 30, 5)
DAYS = (DAY - date(1960, 1, 1)).days
SECONDS = (MOMENT - datetime(1960, 1, 1)).total_seconds()
SPSS_SECONDS = (MOMENT - datetime(1582, 10, 14)).total_seconds()


@pytest.mark.parametrize(
    ("suffix", "formats", "number", "expected"),
    [
        ("xpt", "DATE9. YYMMDD10. MONYY7. WORDDATE18. YYQ6. JULIAN7. EURDFDD10. NLDATE20. YYMMN6.", DAYS, DAY),
        ("xpt", "DATETIME20. DTDATE9. DTMONYY7. E8601DN10. E8601DZ25. NLDATM30. DATETIME22.3", SECONDS, MOMENT),
        ("xpt", "DATE9.", -0.5, date(1959, 12, 31)),
        ("xpt", "TIME8. HHMM5. TOD8.", 3600.5, time(1, 0, 0, 500_000)),
        ("xpt", "TOD8.", SECONDS, MOMENT.time()),
        ("xpt", "TIME8. HHMM5.", 30 * 3600, timedelta(hours=30)),
        ("xpt", "BEST12. YEAR4. DATEF8.", 2024, 2024),
        ("sav", "DATE11 ADATE10 EDATE10 SDATE10 JDATE7 MOYR8 QYR8 WKYR10", SPSS_SECONDS, DAY),
        ("sav", "DATETIME20 YMDHMS19", SPSS_SECONDS, MOMENT),
        ("sav", "TIME8 DTIME11", 60, time(0, 1)),
        ("sav", "TIME8 DTIME11", 30 * 3600, timedelta(hours=30)),
        ("dta", "%td %d %tdDD/NN/CCYY %-td %dD_m_Y %tdMonth_dd,_CCYY", DAYS, DAY),
        ("dta", "%tc %tcCCYY-NN-DD_HH:MM:SS %-tc", 1000 * SECONDS, MOMENT),
        ("dta", "%tC", 1000 * (SECONDS + 27), MOMENT),
        ("dta", "%tcHH:MM:SS", 1000 * SECONDS, MOMENT.time()),
        ("dta", "%tm %ty %9.0g", 772, 772),
    ],
)
def test_dates_and_times(tmp_path, suffix, formats, number, expected):
    format_of_column = {f"x{place}": text for place, text in enumerate(formats.split())}
    frame = pl.DataFrame({name: [None, float(number)] for name in format_of_column})
    WRITE[suffix](frame, path := tmp_path / f"a.{suffix}", variable_format=format_of_column)
    assert hs.read(path).rows() == [(None,) * frame.width, (expected,) * frame.width]


def test_missing_codes_among_dates(tmp_path):
    frame, labels = pl.DataFrame({"x": [DAYS, -9, 99999999]}), {"x": {-9: "refused"}}
    pyreadstat.write_dta(frame, path := tmp_path / "a.dta", variable_format={"x": "%td"}, variable_value_labels=labels)
    for missing in ([-9, 99999999], {"x": ["refused", 99999999]}):
        assert hs.read(path, missing=missing)["x"].to_list() == [DAY, None, None]
    with refused("Did you mean 'refused'"):
        hs.read(path, missing={"x": ["Refused", 99999999]})


def test_numbers_that_cannot_be_dates(tmp_path):
    frame = pl.DataFrame({"x": [SECONDS]})
    pyreadstat.write_xport(frame, path := tmp_path / "a.xpt", variable_format={"x": "DATE9."})
    with warned("'x' has the format of a date.*read as numbers"):
        assert hs.read(path).item() == SECONDS


def with_byte(path, byte=b"\xe9"):
    """The file with a byte in place of each Q that follows "caf"."""
    return saved(path, path.read_bytes().replace(b"cafQ", b"caf" + byte))


@pytest.mark.parametrize("suffix", WRITE)
def test_a_byte_that_is_not_utf8(tmp_path, suffix):
    write, path = WRITE[suffix], tmp_path / f"a.{suffix}"
    expected = pl.DataFrame({"place": ["café", "Zürich", None], "y": [1, 2, 3]})
    write(expected.with_columns(pl.col("place").str.replace("é", "Q")), path)
    content = path.read_bytes()
    with warned("not in UTF-8.*'café'.*encoding="):
        assert hs.read(with_byte(path)).equals(expected)
    assert hs.read(path, columns="y").equals(expected.select("y"))
    with refused("cannot be decoded.*encoding="):
        hs.read(path, encoding="utf-8")
    with refused("cannot be decoded.*encoding="):
        hs.read(with_byte(saved(path, content), b"\x81"))

    write(pl.DataFrame({"cafQ": [1], "y": [2]}), path)
    with warned("'café'"):
        assert hs.read(with_byte(path), columns="café").to_dicts() == [{"café": 1}]

    # A column's description is never used, so there is no doubt to warn of.
    write(expected, path, column_labels={"y": "cafQ"})
    assert hs.read(with_byte(path)).equals(expected)


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_value_label_that_is_not_utf8(tmp_path, suffix):
    labels = {"größe": {1: "cafQ", 2: "Zürich"}} if suffix == "sav" else {"size": {1: "cafQ", 2: "Zürich"}}
    (name,) = labels
    WRITE[suffix](pl.DataFrame({name: [1, 2]}), path := tmp_path / f"a.{suffix}", variable_value_labels=labels)
    with warned("'café'"):
        assert hs.read(with_byte(path))[name].to_list() == ["café", "Zürich"]


def test_the_text_of_spss_in_utf8(tmp_path):
    name, texts = "voilà" + "Å" * 25, ["à", "Å", "Ж" * 400, "Zürich Q", "cafQ"]
    pyreadstat.write_sav(pl.DataFrame({name: texts}), path := tmp_path / "a.sav", missing_ranges={name: ["Å"]})
    # SPSS cuts a text to its width even in the middle of a character.
    saved(path, with_byte(path, b"\xc3").read_bytes().replace(b"rich Q", b"rich \xd0"))
    assert hs.read(path)[name].to_list() == ["à", None, "Ж" * 400, "Zürich ", "caf"]


def test_the_transport_files_of_meps(tmp_path):
    WRITERS["version5.xpt"](path := tmp_path / "h192.ssp")
    assert_is_clean(path)
    with refused("PROC CPORT.*Stata"):
        hs.read(saved(path, b"**COMPRESSED** " * 5 + b"*****LIB CONTROL X64_10PR"))
