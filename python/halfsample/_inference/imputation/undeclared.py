"""The warning for stacked implicates that were not declared, whose totals are M times too large.

Their column is known by its name, or else was found by the shape of the rows when the design was made (copies.py).
"""

import re
from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from halfsample._base.messages import Argument, Call, Message
from halfsample._base.types import NO_CODE, Codes, Indices
from halfsample._data.batches.streaming import sum_batches
from halfsample._data.rows.columns import select
from halfsample._data.rows.frame import usable_columns
from halfsample._data.rows.groups import group
from halfsample._inference.imputation.copies import column_that_numbers_copies
from halfsample._inference.sample.sample import Sample

# What the HFCS, mice, Stata, SAS, SPSS, the NHIS and others call the column that numbers the implicates.
_USUAL_NAME = re.compile(
    r"im0100|_mi_m|_mj|_mult_|[._]?(imp|implic|implicate|imputation)_?"
    r"|[._]?(imp|impute|implicate|imputation|mi)[._ ]?(num|number|no|nr|id|index)(_[a-z])?",
    re.IGNORECASE,
)
_IF_A_PANEL = "rename the column to 'wave' if the rows are repeated measurements"


def with_copies_found(sample: Sample) -> Sample:
    """A new sample, with the column that numbers its implicates if only the shape of its rows shows one."""
    if implicate_columns(sample):
        return sample
    name = column_that_numbers_copies(sample)
    return sample if name is None else replace(sample, copy_number=name)


def implicate_columns(sample: Sample) -> list[str]:
    """The columns that may number implicates."""
    return [name for name in usable_columns(sample.frame) if name == sample.copy_number or _USUAL_NAME.fullmatch(name)]


def signs_of_stacking(sample: Sample, but: Container[str] = ()) -> Iterator[Message]:
    """For a design without implicates: a warning for each such column that splits the rows into equal parts."""
    for name in implicate_columns(sample):
        if name in but:
            continue
        parts = group([select(sample.frame, name, "The implicates")], 0, sample.subset)
        sizes = sum_batches(_count_rows, parts.codes, len(parts))
        if 1 < len(sizes) < sizes.sum() and not np.ptp(sizes):
            yield Message(
                "The column {name!r} seems to number {count} stacked implicates, whose rows are counted as if each "
                "were another unit. Declare them with {remedy}, or else {otherwise}.",
                name=name,
                count=len(sizes),
                remedy=Call("implicates", (Argument("", name),)),
                otherwise=_IF_A_PANEL if name == sample.copy_number else "rename the column",
            )


def _count_rows(codes: Codes, count: int) -> Indices:
    return np.bincount(codes[codes != NO_CODE], minlength=count)
