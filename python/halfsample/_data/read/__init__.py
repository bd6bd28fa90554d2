"""From the user's data, in memory or in files, to a polars frame."""

from halfsample._data.read.advice import TO_SCAN, codes_remedy
from halfsample._data.read.files import Files, read, read_labels, read_totals, scan
from halfsample._data.read.frames import Data, to_frame
from halfsample._data.read.table import matching_files

__all__ = [
    "TO_SCAN",
    "Data",
    "Files",
    "codes_remedy",
    "matching_files",
    "read",
    "read_labels",
    "read_totals",
    "scan",
    "to_frame",
]
