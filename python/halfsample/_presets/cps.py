"""The CPS's supplement of 2014, whose two samples are each weighted to the whole population.

Five eighths of the households had the old questions on income, and three eighths the new. IPUMS puts both samples in
one extract, and tells them apart by HFLAG.
"""

from typing import Literal

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, listing, warn
from halfsample._base.messages import Message
from halfsample._data.rows.columns import select
from halfsample._data.rows.frame import Frame
from halfsample._inference.sample.pooled import PooledSamples
from halfsample._presets.choose import ColumnNames
from halfsample._presets.table import Preset
from halfsample._presets.values import distinct_values, float_column, number_or_null

SplitSamples = Literal["pooled", "separate"]

_SPLIT_YEAR = 2014
_OLD_SHARE, _NEW_SHARE = 5 / 8, 3 / 8
# Each sample's share, by how the flag is written: as a code, or as the start of IPUMS's label for it.
_SHARES_BY_FLAG = {
    **dict.fromkeys(("0", "0.0", "false", "5/8"), _OLD_SHARE),
    **dict.fromkeys(("1", "1.0", "true", "3/8"), _NEW_SHARE),
}
# As they are published, the two samples' weights have equal sums. Sums this near to 5 : 3 have been pooled already.
_POOLED_TOLERANCE = 0.05


def split_sample_factor(
    frame: Frame, names: ColumnNames, preset: Preset, weight: str, hflag: SplitSamples | None
) -> tuple[pl.Expr | None, PooledSamples | None]:
    """What the weight and its replicates must be multiplied by, if anything, and the samples that this pools."""
    if hflag is not None:
        check_choice("hflag", hflag, SplitSamples)
    if not preset.split_flag or hflag == "separate":
        return None, None
    if preset.split_flag not in names and hflag is None:
        _warn_if_flag_is_needed(frame, names, preset.split_flag)
        return None, None

    flag = names[preset.split_flag]
    share = _share_of_sample(frame, names, flag)
    if len(distinct_values(frame, share).drop_nulls()) < len((_OLD_SHARE, _NEW_SHARE)):
        return None, None
    if hflag is None:
        if _seems_pooled(frame, weight, share):
            warn(
                Message(
                    "The weights of the two samples in {flag} add up as 5 to 3, so they seem to be pooled already, "
                    "and are taken as they are. Give {hflag='separate'} if that is right, or else {hflag='pooled'}.",
                    flag=flag,
                )
            )
            return None, None
        warn(
            Message(
                "The two samples of 2014 in {flag} each add up to the population, so their weights are multiplied by "
                "5/8 and 3/8. They had different questions on income. Give {hflag='pooled'} to pool them all the "
                "same, or {hflag='separate'} and keep to one of them.",
                flag=flag,
            )
        )
    return share.fill_null(1), PooledSamples(share, f"the samples of 2014 in {flag}")


def _warn_if_flag_is_needed(frame: Frame, names: ColumnNames, flag: str) -> None:
    if "YEAR" in names and _SPLIT_YEAR in distinct_values(frame, number_or_null(names["YEAR"])).to_list():
        warn(
            Message(
                "IPUMS's file of 2014 holds two samples that each add up to the population, so its totals are twice "
                "too large. Add the column {flag}, or give {hflag='separate'} if you have kept one or pooled them.",
                flag=flag,
            )
        )


def _share_of_sample(frame: Frame, names: ColumnNames, flag: str) -> pl.Expr:
    """5/8 or 3/8 in the rows of 2014, and null in those of other years."""
    text = pl.col(flag).cast(pl.String).str.extract(r"(\S+)").replace("NaN", None)
    if "YEAR" in names:
        # The flag is blank in other years, unless blanks have been filled with 0.
        text = pl.when(number_or_null(names["YEAR"]) == _SPLIT_YEAR).then(text)
    unknown = [value for value in distinct_values(frame, text).drop_nulls() if value not in _SHARES_BY_FLAG]
    if unknown:
        raise HalfsampleError(f"{flag} must be 0, 1 or blank, and is {listing(unknown, len(unknown))}.")
    return text.replace_strict(_SHARES_BY_FLAG, default=None, return_dtype=pl.Float64).alias(flag)


def _seems_pooled(frame: Frame, weight: str, share: pl.Expr) -> bool:
    old_sum, new_sum = (
        float(select(frame, pl.when(share == its_share).then(float_column(weight)).alias(weight), "weight").sum())
        for its_share in (_OLD_SHARE, _NEW_SHARE)
    )
    return bool(np.isclose(old_sum / _OLD_SHARE, new_sum / _NEW_SHARE, rtol=_POOLED_TOLERANCE))
