"""From a file and its row of the table to a design."""

import re
from collections import defaultdict
from dataclasses import replace

import polars as pl

from halfsample._base.errors import HalfsampleError, listing, warn
from halfsample._base.types import Lonely, Variable
from halfsample._data.read import Data
from halfsample._data.rows.cluster import Client
from halfsample._data.rows.frame import Frame, open_frame
from halfsample._design import Design
from halfsample._presets.choose import Names, choose
from halfsample._presets.table import PRESETS, Preset, Survey
from halfsample._presets.weights import Cycles, as_described, distinct, number, over_cycles


def build(
    survey: Survey,
    data: Data,
    *,
    df: float | None,
    client: Client | None,
    weight: str | None = None,
    year: int | None = None,
    cycles: Cycles | None = None,
    strata: str | None = None,
    lonely_psu: Lonely = "fail",
) -> Design:
    frame = open_frame(data, client)
    names = Names(survey, frame.columns)
    row, weight = choose(names, weight, year, strata)
    if not frame.height:
        raise HalfsampleError("The data has no rows.")
    if row.member and row.member in names and len(distinct(frame, names[row.member]).drop_nulls()) > 1:
        warn(
            f"{weight} weights {row.unit}, and the rows are persons, so each household counts once for every member. "
            f"Keep one row of each, as with subset('{names[row.member]} = 1')."
        )
    if row.replicates:
        design = _supplied(frame, names, as_described(frame, names, row, weight), weight, df)
    else:
        design = _structured(frame, names, row, _weight(frame, names, row, weight, cycles), lonely_psu, df)
    if row.implicates:
        key = [names[name] for name in row.key if name in names]
        return design.implicates(names[row.implicates], key=key if row.key[1] in names else None)
    if sets := _plausible_values(names, row):
        return design.plausible_values(sets, sampling_variance="first" if row.first_only else "all")
    return design


def _weight(frame: Frame, names: Names, row: Preset, weight: str, cycles: Cycles | None) -> Variable:
    own = over_cycles(frame, names, row, weight, cycles)
    usual = weight.upper() in {other.weight for other in PRESETS}
    if own is None and usual and not row.decimals:
        return weight
    own = number(weight) if own is None else own
    if row.decimals:
        own = (own / 10**row.decimals).alias(f"{weight} / {10**row.decimals:,}")
    # A subsample's weight is blank outside it.
    return own if usual else own.fill_null(0)


def _supplied(frame: Frame, names: Names, row: Preset, weight: str, df: float | None) -> Design:
    if (beyond := row.replicates.format(row.count + 1)) in names and not row.described_by:
        raise HalfsampleError(
            f"The {row.survey} preset has {row.count} replicates, and the data has {names[beyond]} too. "
            "Is it another survey's file?"
        )
    return Design.from_replicates(
        frame,
        weight=weight,
        replicates=[names[row.replicates.format(place)] for place in range(1, row.count + 1)],
        method=row.method,
        fay=row.fay,
        center=row.center,
        df=df,
        missing_as_zero=row.missing_as_zero,
    )


def _structured(
    frame: Frame, names: Names, row: Preset, weight: Variable, lonely_psu: Lonely, df: float | None
) -> Design:
    strata = [names[name] for name in (row.country, row.strata) if name and name in names]
    design = Design(frame, weight=weight, strata=strata, psu=names[row.psu], lonely_psu=lonely_psu, df=df)
    if row.jackknife is None:
        return design
    zone, half = names[row.strata], names[row.psu]
    halves = distinct(frame, half)
    if halves.dtype == pl.Binary or not halves.to_physical().cast(pl.Float64, strict=False).is_in([0.0, 1.0]).all():
        raise HalfsampleError(f"{half} must be 0 or 1, and is {listing(halves, len(halves))}.")
    if not design._sample.structure_for("The jackknife").first.lonely.any():
        return design.jackknife(kind="paired", variant=row.jackknife)
    # The IEA doubles or drops a zone of one half all the same, which takes a column for each replicate.
    zones, doubled = distinct(frame, zone), 2 * pl.col(half).to_physical().cast(pl.Float64)
    factors = [doubled] if row.jackknife == "half" else [doubled, 2 - doubled]
    columns = [
        pl.when(pl.col(zone) == label).then(factor).otherwise(1.0).alias(f"{zone} {label}, {side}")
        for side, factor in enumerate(factors)
        for label in zones
    ]
    design = Design.from_replicates(
        frame,
        weight=weight,
        replicates=columns,  # type: ignore[arg-type]
        method="jk2",
        scale=1 / len(factors),
        df=df,
        multipliers=True,
    )
    return design._of(design._sample, replace(design._method, max_df=len(zones)))


def _plausible_values(names: Names, row: Preset) -> dict[str, list[str]]:
    found = defaultdict[str, dict[int, str]](dict)
    for name in names.columns if row.plausible else ():
        if match := re.fullmatch(row.plausible, name, re.IGNORECASE):
            found[name[: match.start("number")] + name[match.end("number") :]][int(match["number"])] = name
    places = range(1, row.values + 1)
    sets = {name: [own[place] for place in places] for name, own in found.items() if own.keys() == set(places)}
    if short := [name for name in found if name not in sets]:
        warn(
            f"These do not have the survey's {row.values} plausible values, so they are not pooled, and the standard "
            f"error of one of their columns is too small: {listing(short, len(short))}."
        )
    if taken := [name for name in sets if name in names.columns]:
        raise HalfsampleError(f"The name {taken[0]!r} is needed for the plausible values. Rename that column.")
    return sets
