"""Simulated non-response."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.rows.columns import select_all
from halfsample._data.rows.groups import Groups, row_name
from halfsample._inference.sample.structure import per_group
from halfsample._studies.selection.level import within
from halfsample._studies.selection.selection import Nonresponse, Selection


class Response:
    """For each row of the frame, the unit that responds for it and that unit's probability."""

    def __init__(
        self, frame: pl.DataFrame, given: Nonresponse, stages: Sequence[Selection], units: list[Groups], rows: Codes
    ) -> None:
        """`units` are those of each stage, and `rows` the rows in the order of the last."""
        if given.unit is None:
            own = Groups(units[-1].keys, np.argsort(rows).astype(np.uint32), rows)
        else:
            own = _responding(frame, given, stages, units)
        probabilities = per_group(frame, given.probability, "The probability of responding", own)
        if len(outside := np.flatnonzero((probabilities < 0) | (probabilities > 1))):
            row = int(own.example_rows[outside[0]])
            raise HalfsampleError(
                f"The probability of responding must lie from 0 to 1, and is {probabilities[outside[0]]:g} in "
                f"{row_name(own.keys, row) or f'row {row + 1:,}'}."
            )
        self.units, self.probabilities = own.codes, probabilities[own.codes]
        # The stage whose units respond, or hold those that do.
        self.stage = next((stage for stage, drawn in enumerate(units) if drawn is own), len(units) - 1)
        used = [(stage.strata, stage.unit, stage.size, stage.order_by) for stage in stages]
        known = {*_names([used, given.unit]), *(column.name for column in select_all(frame, given.known, "known"))}
        self.unknown = {name for name in frame.columns if name not in known}

    def check_variance(self, chances: Floats, corrected: Mask) -> None:
        """Warn if standard errors miss over 5% of the variance, for a variable that is pure noise.

        `chances` are the rows' probabilities down to `stage`. Non-response adds a variance in proportion to
        1 − rate for each row of the frame, which no estimator sees where `corrected` says that a census has none.
        """
        drawn, rate = chances > 0, float(self.probabilities.mean())
        missed = (1 - rate) * np.count_nonzero(corrected & drawn)
        if missed > 0.05 * (whole := np.sum(1 / np.minimum(chances[drawn], 1) - rate)) > 0:
            warn(
                f"The sample is a large part of the frame, so standard errors leave out some of the variance that "
                f"non-response adds: about {missed / whole:.0%} of the whole. With fpc=False they include it, except "
                "for units that are certain or drawn with replacement."
            )

    def applied(self, sample: pl.DataFrame, rows: Codes, seed: int) -> tuple[pl.DataFrame, pl.Series]:
        """The sample as it would come back from the field, and who responded. `rows` are its rows in the frame."""
        responded = _core.respond(self.units[rows], self.probabilities[rows], seed)
        places = pl.Series(np.arange(len(rows), dtype=np.uint32)).scatter(np.flatnonzero(~responded), None)
        told = pl.DataFrame(column[places] if column.name in self.unknown else column for column in sample)
        return told, pl.Series(responded)


def _responding(frame: pl.DataFrame, given: Nonresponse, stages: Sequence[Selection], units: list[Groups]) -> Groups:
    keys = [key.name for key in select_all(frame, given.unit, "unit")]
    for stage, own in zip(stages, units, strict=True):
        if keys == [key.name for key in select_all(frame, stage.unit, "unit")]:
            return own
    if len(units[-1]) == frame.height:
        raise HalfsampleError(
            "The last stage draws single rows, so the unit of non-response must be the unit of a stage, or left out."
        )
    return within(frame, units[-1], given.unit, "unit")


def _names(variables: object) -> Iterator[str]:
    """The columns that variables are made of."""
    if isinstance(variables, str):
        yield variables
    elif isinstance(variables, pl.Expr):
        yield from variables.meta.root_names()
    elif isinstance(variables, Iterable):
        for variable in variables:
            yield from _names(variable)
