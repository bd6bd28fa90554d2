"""One survey, and the forms in which its file may come."""

import codecs
import gzip
import re

import polars as pl
import pyreadstat
import xlsxwriter

import halfsample as hs
from samples import assert_same, declare, survey

# The table that every form must give. It has missing values, numbers in the thousands, and labels with accents
# and separators.
CLEAN = survey().select(
    "stratum",
    "psu",
    (pl.col("w") * 100).round(2),
    pl.when(pl.col("x") > 1.3).then(pl.col("y").round(4)),
    (pl.col("x") * 1000).cast(pl.Int64),
    pl.col("kind").replace({"a": "Zürich", "b": "Côte; d'Or", "c": "Hull, East"}),
    pl.when(pl.col("x") < 2.9).then("group"),
)
CSV = CLEAN.write_csv()


def assert_is_clean(path, **options):
    """Check that a file gives CLEAN, both when read at once and in a design that reads its columns one by one."""
    frame = hs.read(path, **options)
    assert frame.schema == CLEAN.schema
    assert frame.equals(CLEAN)
    data = hs.scan(path, **options) if options else path
    assert_same(declare(data).ratio("y", "x", by="kind"), declare(CLEAN).ratio("y", "x", by="kind"))


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def numbers_as(decimal, thousands=""):
    """CLEAN with its numbers written as text."""

    def written(number):
        return f"{number:,}".translate({ord(","): thousands, ord("."): decimal})

    return CLEAN.with_columns(pl.col("w", "y", "x").map_elements(written, pl.String))


def each_line(change, text=CSV):
    return "".join(change(line) + "\n" for line in text.splitlines())


GERMAN = numbers_as(",", ".").write_csv(separator=";")
TEXTS = {
    "clean": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "utf8_mark": CSV.encode("utf-8-sig"),
    "utf16": CSV.encode("utf-16"),
    "utf16_big": codecs.BOM_UTF16_BE + CSV.encode("utf-16-be"),
    "utf16_unmarked": CSV.encode("utf-16-le"),
    "utf32": CSV.encode("utf-32"),
    "excel_unicode": CLEAN.write_csv(separator="\t", line_terminator="\r\n").encode("utf-16"),
    "gzip_utf16": gzip.compress(GERMAN.encode("utf-16")),
    "decomposed": CSV.replace("ü", "u\u0308", 5).replace("Hull, ", "Hull,\u00a0", 5),
    "tabs": CLEAN.write_csv(separator="\t"),
    "bars": CLEAN.write_csv(separator="|"),
    "semicolons": CLEAN.write_csv(separator=";"),
    "decimal_commas": numbers_as(",").write_csv(separator=";"),
    "quoted_decimal_commas": numbers_as(",").write_csv(),
    "thousands_points": GERMAN,
    "thousands_commas": numbers_as(".", ",").write_csv(),
    "thousands_spaces": numbers_as(",", "\u202f").write_csv(separator=";"),
    "thousands_apostrophes": numbers_as(".", "'").write_csv(separator=";"),
    "stated_separator": "sep=;\r\n" + GERMAN,
    "title": "Survey of 2024\n" + CSV,
    "titles_with_commas": "Survey, 2024\nSource: the office, table 3\n\n" + CSV,
    "titles_over_semicolons": "Survey, 2024\nWave 1, final\n" + GERMAN,
    "padded_title": "Survey of 2024,,,,,,\n,,,,,,\n" + CSV,
    "spanning_headings": "Design,,,Answers,,Who,Sex\n" + CSV,
    "notes": CSV + ",,,,,,\nSource: the office\nAll rights reserved",
    "blank_rows": "\n\n" + each_line(lambda line: line + "\n \n,,,,,,"),
    "spaces": each_line(lambda line: f" {line} ", CLEAN.write_csv(separator="\t").replace("\t", " \t ")),
    "spaces_round_quotes": re.sub(r'(^|,)("[^"]*")', r"\1 \2 ", CSV),
    "all_quoted": CLEAN.write_csv(quote_style="always"),
    "NA": CLEAN.write_csv(null_value="NA"),
    "dots": CLEAN.write_csv(null_value="."),
    "windows": CSV.replace("\n", "\r\n"),
    "old_mac": CSV.replace("\n", "\r"),
    "mixed_ends": CSV.replace("\n", "\r", 50).replace("\n", "\r\n", 50),
    "no_last_end": CSV.removesuffix("\n"),
    "control_z": CSV + "\x1a",
    "trailing_separators": each_line(lambda line: line + ","),
    "trailing_separators_in_rows": each_line(lambda line: line + ",").replace(",\n", "\n", 1),
    "empty_first_column": each_line(lambda line: "," + line),
}


def workbook(path, **sheets):
    """Write a workbook. Each keyword names a sheet and gives its rows."""
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def rows_of(frame):
    return [frame.columns, *frame.rows()]


WRITERS = {
    "data.parquet": CLEAN.write_parquet,
    "data.arrow": CLEAN.write_ipc,
    "data.feather": lambda path: CLEAN.write_ipc(path, compression="zstd"),
    "data.arrows": CLEAN.write_ipc_stream,
    "data.tsv": lambda path: CLEAN.write_csv(path, separator="\t"),
    "data.csv.gz": lambda path: saved(path, TEXTS["gzip"]),
    "DATA.TSV.GZ": lambda path: saved(path, gzip.compress(TEXTS["tabs"].encode())),
    "data.dta": lambda path: pyreadstat.write_dta(CLEAN, path),
    "data.sav": lambda path: pyreadstat.write_sav(CLEAN, path),
    "data.zsav": lambda path: pyreadstat.write_sav(CLEAN, path, compress=True),
    "version5.xpt": lambda path: pyreadstat.write_xport(CLEAN, path, file_format_version=5),
    "version8.xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
    "data.xlsx": CLEAN.write_excel,
}
