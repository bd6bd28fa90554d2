"""Simulated non-response."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message
from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.read.names import spelled_as
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import Groups, row_name
from halfsample._data.rows.series import names_read
from halfsample._inference.sample.structure import per_group
from halfsample._studies.selection.frame_stage import nested_groups
from halfsample._studies.selection.selection import Nonresponse, Selection

# There is a warning if standard errors would leave out more than this share of the variance.
_TOLERATED_SHARE_MISSED = 0.05


class ResponseMechanism:
    """Non-response in which each responding unit answers, or does not, independently and with its own probability."""

    def __init__(
        self,
        frame: Frame,
        nonresponse: Nonresponse,
        selections: Sequence[Selection],
        units_by_stage: list[Groups],
        sorted_rows: Codes,
    ) -> None:
        """`sorted_rows` are the frame's rows in the order of the last stage's units."""
        if nonresponse.unit is None:
            # Each row responds for itself, and is numbered by its position in that order.
            units = Groups(units_by_stage[-1].keys, np.argsort(sorted_rows).astype(np.uint32), sorted_rows)
        else:
            units = _responding_units(frame, nonresponse, selections, units_by_stage)

        # For each row of the frame, the unit that responds for it and that unit's probability of responding.
        self.unit_of_row = units.codes
        self.probabilities = _response_probabilities(frame, nonresponse, units)[units.codes]

        # The stage whose units are the responding units, or else the last stage, whose units contain them.
        matching_stages = (index for index, stage_units in enumerate(units_by_stage) if stage_units is units)
        self.stage_index = next(matching_stages, len(units_by_stage) - 1)

        # The columns that the selection uses are on the sampling frame, and so are known for non-respondents too.
        frame_variables = [(stage.strata, stage.unit, stage.size, stage.order_by) for stage in selections]
        known_columns = {spelled_as(name, frame.columns) for name in names_read([frame_variables, nonresponse.unit])}
        known_columns.update(column.name for column in select_all(frame, nonresponse.known, "known"))
        self.surveyed_columns = {name for name in frame.columns if name not in known_columns}

    def warn_of_missed_variance(self, inclusion_probabilities: Floats, variance_is_missed: Mask) -> None:
        """Warn if standard errors would leave out much of the variance that non-response adds.

        Take a variable that is pure noise, a response rate p, and rows whose probabilities of inclusion down to the
        responding stage are π. The variance of a total is in proportion to Σ (1/π − p) over the rows of the frame.
        That is Σ (1/π − 1) from sampling, and 1 − p for each row, which a census with non-response would have too.
        A variance estimator that gives 0 for a census misses this second part (Shao and Steel 1999).
        `variance_is_missed` marks the rows for which the design's estimator does so.
        """
        can_be_drawn = inclusion_probabilities > 0
        response_rate = float(self.probabilities.mean())
        missed_variance = (1 - response_rate) * np.count_nonzero(variance_is_missed & can_be_drawn)
        total_variance = np.sum(1 / np.minimum(inclusion_probabilities[can_be_drawn], 1) - response_rate)
        if total_variance > 0 and missed_variance > _TOLERATED_SHARE_MISSED * total_variance:
            warn(
                Message(
                    "The sample is a large part of the frame, so standard errors leave out some of the variance that "
                    "non-response adds: about {share:.0%} of the whole. With {fpc=False} they include it, except "
                    "for units that are certain or drawn with replacement.",
                    share=missed_variance / total_variance,
                )
            )

    def apply(self, sample: pl.DataFrame, frame_rows: Codes, seed: int) -> tuple[pl.DataFrame, pl.Series]:
        """The sample with nulls for what non-respondents did not tell, and whether each row responded."""
        responded = _core.respond(self.unit_of_row[frame_rows], self.probabilities[frame_rows], seed)
        # Indexing a column by a null position gives a null, whatever the column's type.
        positions = pl.Series(np.arange(len(frame_rows), dtype=np.uint32)).scatter(np.flatnonzero(~responded), None)
        columns = (column[positions] if column.name in self.surveyed_columns else column for column in sample)
        return pl.DataFrame(columns), pl.Series(responded)


def _responding_units(
    frame: Frame, nonresponse: Nonresponse, selections: Sequence[Selection], units_by_stage: list[Groups]
) -> Groups:
    """The units of the stage that has the same labels, or else new units within those of the last stage."""
    label_names = [key.name for key in select_all(frame, nonresponse.unit, "unit")]
    for selection, units in zip(selections, units_by_stage, strict=True):
        if label_names == [key.name for key in select_all(frame, selection.unit, "unit")]:
            return units
    if len(units_by_stage[-1]) == frame.height:
        raise HalfsampleError(
            "The last stage draws single rows, so the unit of non-response must be the unit of a stage, or left out."
        )
    return nested_groups(frame, units_by_stage[-1], nonresponse.unit, "unit")


def _response_probabilities(frame: Frame, nonresponse: Nonresponse, units: Groups) -> Floats:
    probabilities = per_group(frame, nonresponse.probability, "The probability of responding", units)
    invalid = np.flatnonzero((probabilities < 0) | (probabilities > 1))
    if len(invalid):
        row = int(units.example_rows[invalid[0]])
        place = row_name(units.keys, row) or f"row {row + 1:,}"
        raise HalfsampleError(
            f"The probability of responding must lie from 0 to 1, and is {probabilities[invalid[0]]:g} in {place}."
        )
    return probabilities
