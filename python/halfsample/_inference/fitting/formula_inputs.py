"""From the columns of a batch of rows to the inputs of a formula's code."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.types import Mask
from halfsample._data.batches.streaming import rowwise
from halfsample._data.rows.columns import condition, numbers, select
from halfsample._data.rows.groups import as_labels, group
from halfsample._data.rows.label_matching import comparable
from halfsample._inference.fitting.formula_code import Input, Reading
from halfsample._inference.fitting.formula_reading import column_named
from halfsample._inference.fitting.formula_text import impossible_comparison


def input_table(
    frame: pl.DataFrame, inputs: Mapping[Input, str], levels: Mapping[str, pl.Series], tests: Mapping[Input, Mask]
) -> Any:
    """A pandas frame of the inputs. `tests` says which of its column's `levels` meet each test."""
    import pandas

    data: dict[str, Any] = {}
    for one, name_in_code in inputs.items():
        column = select(frame, column_named(one.column, frame.columns), "The formula")
        if as_labels(column).has_nulls():
            raise HalfsampleError(f"The predictor {one.column!r} is missing in some rows.")
        own_levels = levels.get(one.column)
        if own_levels is None or one.reading in (Reading.NUMBERS, Reading.DECIMALS):
            values = numbers(as_decimals(column) if one.reading is Reading.DECIMALS else column, "A predictor")
            # As floats, small integers cannot wrap round.
            data[name_in_code] = values.cast(pl.Float64).to_numpy()
            continue
        if own_levels.dtype.is_temporal() and one.reading is not Reading.PLAIN:
            # A date can be compared though the model's own rows did not have it.
            data[name_in_code] = levels_that_meet(one, column) if one.reading is Reading.TEST else column.to_numpy()
            continue
        codes = level_codes(column, own_levels)
        if one.reading is Reading.TEST:
            data[name_in_code] = tests[one][codes]
        elif one.reading is Reading.VALUES:
            data[name_in_code] = own_levels.to_numpy()[codes]
        else:
            data[name_in_code] = pandas.Categorical.from_codes(codes, pandas.Index(as_decimals(own_levels).to_list()))
    return pandas.DataFrame(data, index=pandas.RangeIndex(frame.height), copy=False)


def as_decimals(column: pl.Series) -> pl.Series:
    """32-bit floats as the decimals that they were written as: 5.7, and not 5.699999809."""
    return column.cast(pl.String).cast(pl.Float64) if column.dtype == pl.Float32 else column


def levels_that_meet(test: Input, levels: pl.Series) -> Mask:
    """Which levels meet a condition. It is read as that of `where=` is."""
    if test.number is not None:
        parsed = levels.cast(pl.Float64, strict=False)
        if parsed.has_nulls():
            raise impossible_comparison(test.column, levels.dtype, repr(test.number))
        levels = parsed
    meets: Mask = condition(levels.to_frame(test.column), test.condition, "The formula").fill_null(False).to_numpy()
    return meets


@rowwise
def level_codes(column: pl.Series, levels: pl.Series) -> Any:
    """Each row's place among `levels`."""
    groups = group([as_decimals(column)], len(column))
    (labels,) = groups.labels()
    place_of_level = {comparable([level], [levels]): place for place, level in enumerate(levels)}
    places = [place_of_level.get(comparable([label], [levels]), -1) for label in labels]
    if -1 in places:
        raise HalfsampleError(
            f"The model was fitted without the level {labels[places.index(-1)]!r} of {column.name!r}. "
            f"It has: {listing(levels, len(levels))}."
        )
    return np.array(places, np.int32)[groups.codes]
