"""Turns the user's data, in memory or in files, into a polars frame.

`scan` checks the options and gives `Files`. That holds a `FileSet`, or two that are joined by a key, and a `FileSet`
has one `FileReader` for each of its files (opening.py). A request for columns then goes through these steps:

1. Each reader gives its file's columns. Text files and spreadsheets give them as text (cells.py).
2. The rows of the files are stacked (stack.py).
3. Columns of text become numbers, booleans or labels (column_types.py), or on request dates (date_columns.py).
4. Missing codes become nulls, and codes are replaced by their value labels (coding.py).
"""

from halfsample._data.read.advice import TO_SCAN, codes_remedy, texts_among_numbers
from halfsample._data.read.files import Files, read, read_labels, read_totals, scan
from halfsample._data.read.formats import matching_files
from halfsample._data.read.frames import Data, to_frame
from halfsample._data.read.options import is_paths

__all__ = [
    "TO_SCAN",
    "Data",
    "Files",
    "codes_remedy",
    "is_paths",
    "matching_files",
    "read",
    "read_labels",
    "read_totals",
    "scan",
    "texts_among_numbers",
    "to_frame",
]
