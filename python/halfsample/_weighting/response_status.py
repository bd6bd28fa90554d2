"""The response status of each row, from the conditions that the user gives."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.messages import Argument, Message, joined
from halfsample._base.types import Codes, Mask, Variable
from halfsample._data.batches.streaming import per_row, reduce_batches
from halfsample._data.rows.columns import condition
from halfsample._data.rows.frame import Frame, row_numbers

# The arguments that give the conditions. The code of a status is its place here.
STATUSES = ("respondent", "nonrespondent", "ineligible", "unknown")
RESPONDENT = STATUSES.index("respondent")
NONRESPONDENT = STATUSES.index("nonrespondent")

# The number of rows that have some fault, and the position of the first of them.
_CountAndFirst = tuple[int, int]


def response_status(frame: Frame, conditions: Sequence[Variable | None], has_weight: Mask) -> Codes:
    """The code of each row's status. `conditions` has a condition or None for each of `STATUSES`.

    A row that meets no condition is a non-respondent, unless non-respondents have a condition too.
    """
    columns = {
        status: condition(frame, variable, STATUSES[status])
        for status, variable in enumerate(conditions)
        if variable is not None
    }
    if RESPONDENT not in columns:
        raise HalfsampleError(Message("{adjust_nonresponse()} needs the condition that respondents meet."))
    masks = [column.fill_null(False).to_numpy() for column in columns.values()]
    _check_one_status_each(frame, columns, masks, has_weight)
    return per_row(np.select, masks, list(columns), NONRESPONDENT).astype(np.uint32)


def _check_one_status_each(frame: Frame, columns: dict[int, pl.Series], masks: list[Mask], has_weight: Mask) -> None:
    """Refuse rows with a weight whose status is unclear. All the faults are counted in one pass over the rows."""
    conditions_met = sum(mask.astype(np.uint8) for mask in masks)
    arguments = joined(", ", [Argument(STATUSES[status]) for status in columns])

    faults = [Message("more than one of {arguments} is true", arguments=arguments)]
    faulty_rows = [has_weight & (conditions_met > 1)]
    for status, column in columns.items():
        faults.append(
            Message(
                "{status} is null for {name!r}. Give those rows a status, or name them in {unknown=}",
                status=Argument(STATUSES[status]),
                name=column.name,
            )
        )
        faulty_rows.append(has_weight & column.is_null().to_numpy() & (conditions_met == 0))
    if NONRESPONDENT in columns:
        faults.append(Message("none of {arguments} is true", arguments=arguments))
        faulty_rows.append(has_weight & (conditions_met == 0))

    counts = reduce_batches(_add_counts, _count_rows, faulty_rows, row_numbers(frame))
    for fault, (count, first) in zip(faults, counts, strict=True):
        if count:
            raise HalfsampleError(
                Message(
                    "The response status is unclear in {rows}, first in row {first:,}: {fault}.",
                    rows=counted(count, "row"),
                    first=first + 1,
                    fault=fault,
                )
            )


def _count_rows(masks: list[Mask], positions: range) -> list[_CountAndFirst]:
    return [(int(mask.sum()), positions[np.argmax(mask)]) for mask in masks]


def _add_counts(earlier: list[_CountAndFirst], later: list[_CountAndFirst]) -> list[_CountAndFirst]:
    combined = []
    for (earlier_count, earlier_first), (later_count, later_first) in zip(earlier, later, strict=True):
        combined.append((earlier_count + later_count, earlier_first if earlier_count else later_first))
    return combined
