"""Building the design of a public survey's file from its preset."""

import re
from collections import defaultdict
from dataclasses import replace

import polars as pl

from halfsample._base.errors import HalfsampleError, listing, warn
from halfsample._base.messages import Argument, Call, Message
from halfsample._base.types import Lonely, Variable
from halfsample._data.read import Data
from halfsample._data.rows.cluster import Client
from halfsample._data.rows.frame import Frame, open_frame
from halfsample._design import Design
from halfsample._presets.choose import ColumnNames, choose_preset
from halfsample._presets.table import PRESETS, Preset, Survey
from halfsample._presets.weights import Cycles, distinct_values, float_column, pooled_weight, with_method_from_file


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
    """The design of a file of some survey. Every function of `halfsample.presets` calls this."""
    frame = open_frame(data, client)
    names = ColumnNames(survey, frame.columns)
    preset, weight = choose_preset(names, weight, year, strata)
    if not frame.height:
        raise HalfsampleError("The data has no rows.")
    _warn_if_households_repeat(frame, names, preset, weight)
    if preset.replicates:
        preset = with_method_from_file(frame, names, preset, weight)
        design = _design_from_replicates(frame, names, preset, weight, df)
    else:
        weight_variable = _weight_variable(frame, names, preset, weight, cycles)
        design = _design_from_strata(frame, names, preset, weight_variable, lonely_psu, df)
    return _declare_imputations(design, names, preset)


def _warn_if_households_repeat(frame: Frame, names: ColumnNames, preset: Preset, weight: str) -> None:
    """Warn of a household weight in a file that has a row for each person."""
    if not preset.person_number or preset.person_number not in names:
        return
    person_number = names[preset.person_number]
    if len(distinct_values(frame, person_number).drop_nulls()) > 1:
        warn(
            Message(
                "{column} weights {unit}, and the rows are persons, so each household counts once for every member. "
                "Keep one row of each, as with {subset}.",
                column=weight,
                unit=preset.unit,
                subset=Call("subset", (Argument("", f"{person_number} = 1"),)),
            )
        )


def _weight_variable(frame: Frame, names: ColumnNames, preset: Preset, weight: str, cycles: Cycles | None) -> Variable:
    """The weight's column, or an expression if it must be pooled over cycles, scaled or filled in."""
    is_full_sample_weight = weight.upper() in {other.weight for other in PRESETS}
    expression = pooled_weight(frame, names, preset, weight, cycles)
    if expression is None:
        if is_full_sample_weight and not preset.decimals:
            return weight
        expression = float_column(weight)
    if preset.decimals:
        scale = 10**preset.decimals
        expression = (expression / scale).alias(f"{weight} / {scale:,}")
    # The weight of a subsample is blank in the rows outside it.
    return expression if is_full_sample_weight else expression.fill_null(0)


def _design_from_replicates(frame: Frame, names: ColumnNames, preset: Preset, weight: str, df: float | None) -> Design:
    # Surveys share names such as REPWTP1, and another's replicates would be given the wrong coefficient.
    extra_replicate = preset.replicates.format(preset.count + 1)
    if extra_replicate in names and not preset.described_by:
        raise HalfsampleError(
            f"The {preset.survey} preset has {preset.count} replicates, and the data has {names[extra_replicate]} too. "
            "Is it another survey's file?"
        )
    return Design.from_replicates(
        frame,
        weight=weight,
        replicates=[names[preset.replicates.format(number)] for number in range(1, preset.count + 1)],
        method=preset.method,
        fay=preset.fay,
        center=preset.center,
        df=df,
        missing_as_zero=preset.missing_as_zero,
    )


def _design_from_strata(
    frame: Frame, names: ColumnNames, preset: Preset, weight: Variable, lonely_psu: Lonely, df: float | None
) -> Design:
    """A design with linearization, or with the paired jackknife of TIMSS and PIRLS.

    The strata of those two are called zones, and the two PSUs of a zone are its halves, numbered 0 and 1.
    """
    strata = [names[name] for name in (preset.country, preset.strata) if name and name in names]
    design = Design(frame, weight=weight, strata=strata, psu=names[preset.psu], lonely_psu=lonely_psu, df=df)
    if preset.jackknife is None:
        return design
    _check_halves(frame, names[preset.psu])
    if design._sample.structure_for("The jackknife").first.lonely.any():
        return _jackknife_with_lonely_zones(frame, names, preset, weight, df)
    return design.jackknife(kind="paired", variant=preset.jackknife)


def _check_halves(frame: Frame, half: str) -> None:
    halves = distinct_values(frame, half)
    if halves.dtype == pl.Binary or not halves.to_physical().cast(pl.Float64, strict=False).is_in([0.0, 1.0]).all():
        raise HalfsampleError(f"{half} must be 0 or 1, and is {listing(halves, len(halves))}.")


def _jackknife_with_lonely_zones(
    frame: Frame, names: ColumnNames, preset: Preset, weight: Variable, df: float | None
) -> Design:
    """The IEA's jackknife for a file in which some zone has only one of its halves.

    A zone's replicate doubles the weights of half 1 and drops half 0, and the variant "sum" adds the replicate that
    does the reverse. The IEA does so even if the other half is absent. Our paired jackknife needs both, so here the
    factors are written out, with a column for each replicate.
    """
    zone = names[preset.strata]
    zones = distinct_values(frame, zone)
    double_half_one = 2 * pl.col(names[preset.psu]).to_physical().cast(pl.Float64)
    factors = [double_half_one] if preset.jackknife == "half" else [double_half_one, 2 - double_half_one]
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
    # A zone gives one degree of freedom, even where it has two replicates.
    return design._of(design._sample, replace(design._method, max_df=len(zones)))


def _declare_imputations(design: Design, names: ColumnNames, preset: Preset) -> Design:
    """The design with the file's implicates or plausible values, if it has any."""
    if preset.implicates:
        # Without the household's number, the other columns of the key cannot tell the units apart.
        has_household = preset.key[1] in names
        key = [names[name] for name in preset.key if name in names]
        return design.implicates(names[preset.implicates], key=key if has_household else None)
    sets = _plausible_value_sets(names, preset)
    if sets:
        return design.plausible_values(sets, sampling_variance=preset.sampling_variance)
    return design


def _plausible_value_sets(names: ColumnNames, preset: Preset) -> dict[str, list[str]]:
    """The columns of each complete set of plausible values, by the set's name: PV1MATH, PV2MATH, ... for PVMATH."""
    if not preset.plausible:
        return {}
    columns_by_set: dict[str, dict[int, str]] = defaultdict(dict)
    for column in names.columns:
        if match := re.fullmatch(preset.plausible, column, re.IGNORECASE):
            set_name = column[: match.start("number")] + column[match.end("number") :]
            columns_by_set[set_name][int(match["number"])] = column

    numbers = range(1, preset.plausible_count + 1)
    sets = {}
    incomplete = []
    for set_name, columns in columns_by_set.items():
        if columns.keys() == set(numbers):
            sets[set_name] = [columns[number] for number in numbers]
        else:
            incomplete.append(set_name)
    if incomplete:
        warn(
            f"These do not have the survey's {preset.plausible_count} plausible values, so they are not pooled, and "
            f"the standard error of one of their columns is too small: {listing(incomplete, len(incomplete))}."
        )
    for set_name in sets:
        if set_name in names.columns:
            raise HalfsampleError(f"The name {set_name!r} is needed for the plausible values. Rename that column.")
    return sets
