"""Building the design of a public survey's file from its preset."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from halfsample._base.errors import HalfsampleError, listing, warn
from halfsample._base.messages import Argument, Call, Message
from halfsample._base.types import Lonely, Variable
from halfsample._data.batches.cluster import Client
from halfsample._data.read import Data
from halfsample._data.rows.frame import Frame, allowing_gaps, open_frame
from halfsample._design import Design
from halfsample._presets.choose import ColumnNames, choose_preset
from halfsample._presets.cps import SplitSamples, split_sample_factor
from halfsample._presets.dhs import warn_if_strata_are_in_doubt, warn_if_surveys_are_mixed
from halfsample._presets.nhanes import Cycles, weight_over_cycles
from halfsample._presets.piaac import with_method_from_file
from halfsample._presets.table import Preset, Survey, is_full_sample_weight
from halfsample._presets.values import distinct_rows, distinct_values, float_column

# The columns that a producer puts in the files of some years only: weights of NHANES, and the CPS's split of 2014.
_IN_SOME_YEARS_ONLY = re.compile(r"WT(INT|MEC)2YR|WT\w+(4YR|PRP|PP)|HFLAG", re.IGNORECASE)


def build(
    preset_name: Survey,
    data: Data,
    *,
    df: float | None,
    client: Client | None,
    weight: str | None = None,
    year: int | None = None,
    cycles: Cycles | None = None,
    hflag: SplitSamples | None = None,
    strata: str | Sequence[str] | None = None,
    survey: str | Sequence[str] | None = None,
    lonely_psu: Lonely = "fail",
) -> Design:
    """The design of a file of some survey. Every function of `halfsample.presets` calls this."""
    frame = open_frame(data, client)
    frame = allowing_gaps(frame, [name for name in frame.columns if _IN_SOME_YEARS_ONLY.fullmatch(name)])
    names = ColumnNames(preset_name, frame.columns)
    given_strata = names.given_as("strata", strata)
    given_surveys = names.given_as("survey", survey)
    preset, weight = choose_preset(names, weight, year, given_strata)
    if not frame.height:
        raise HalfsampleError("The data has no rows.")
    _warn_if_households_repeat(frame, names, preset, weight)
    _warn_if_schools_repeat(frame, names, preset, weight)
    if preset.replicates:
        preset = with_method_from_file(frame, names, preset, weight)
        factor, pooled = split_sample_factor(frame, names, preset, weight, hflag)
        design = _design_from_replicates(frame, names, preset, weight, factor, df)
    else:
        over_cycles, pooled = weight_over_cycles(frame, names, preset, weight, cycles)
        weight_variable = _weight_variable(preset, weight, over_cycles)
        stratum_keys = _stratum_keys(frame, names, preset, given_surveys, given_strata)
        design = _design_from_strata(frame, names, preset, weight_variable, stratum_keys, lonely_psu, df)
    sample = design._sample.resting_on("pooling its samples", [pooled.labels] if pooled else [])
    design = design._of(replace(sample, pooled=pooled), design._method)
    return _declare_imputations(design, names, preset)


def _country_column(names: ColumnNames, preset: Preset) -> list[str]:
    return [names[preset.country]] if preset.country and preset.country in names else []


def _stratum_keys(
    frame: Frame, names: ColumnNames, preset: Preset, given_surveys: list[str], given_strata: list[str]
) -> list[str]:
    """The columns that together identify a stratum. Each survey in a file numbers its own strata and PSUs."""
    surveys = [*_country_column(names, preset), *given_surveys]
    strata = given_strata or [names[preset.strata]]
    if preset.recode_prefix:
        warn_if_surveys_are_mixed(frame, names, preset, surveys, strata)
        if not given_strata:
            warn_if_strata_are_in_doubt(frame, names, preset, surveys)
    return list(dict.fromkeys([*surveys, *strata]))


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


def _warn_if_schools_repeat(frame: Frame, names: ColumnNames, preset: Preset, weight: str) -> None:
    """Warn of a school weight in a file that has a row for each student or teacher."""
    if not preset.school or preset.school not in names:
        return
    schools = distinct_rows(frame, [*_country_column(names, preset), names[preset.school]])
    if len(schools[0]) < frame.height:
        warn(
            f"{weight} weights schools, and {names[preset.school]} repeats, so each school counts once for every row "
            "that it has. Keep one row of each."
        )


def _weight_variable(preset: Preset, weight: str, over_cycles: pl.Expr | None) -> Variable:
    """The weight's column, or an expression if it must be pooled over cycles, scaled or filled in."""
    if over_cycles is None and is_full_sample_weight(weight) and not preset.decimals:
        return weight
    expression = float_column(weight) if over_cycles is None else over_cycles
    if preset.decimals:
        scale = 10**preset.decimals
        expression = (expression / scale).alias(f"{weight} / {scale:,}")
    # The weight of a subsample is blank in the rows outside it.
    return expression if is_full_sample_weight(weight) else expression.fill_null(0)


def _design_from_replicates(
    frame: Frame, names: ColumnNames, preset: Preset, weight: str, factor: pl.Expr | None, df: float | None
) -> Design:
    """A design with the file's replicate weights. `factor` multiplies them and the main weight alike."""
    # Surveys share names such as REPWTP1, and another's replicates would be given the wrong coefficient.
    extra_replicate = preset.replicates.format(preset.count + 1)
    if extra_replicate in names and not preset.described_by:
        raise HalfsampleError(
            f"The {preset.survey} preset has {preset.count} replicates, and the data has {names[extra_replicate]} too. "
            "Is it another survey's file?"
        )
    columns = [weight, *(names[preset.replicates.format(number)] for number in range(1, preset.count + 1))]
    main, *replicates = (name if factor is None else (float_column(name) * factor).alias(name) for name in columns)
    return Design.from_replicates(
        frame,
        weight=main,
        replicates=replicates,  # type: ignore[arg-type]
        method=preset.method,
        fay=preset.fay,
        center=preset.center,
        df=df,
        missing_as_zero=preset.missing_as_zero,
    )


def _design_from_strata(
    frame: Frame,
    names: ColumnNames,
    preset: Preset,
    weight: Variable,
    strata: list[str],
    lonely_psu: Lonely,
    df: float | None,
) -> Design:
    """A design with linearization, or with the paired jackknife of TIMSS and PIRLS.

    The strata of those two are called zones, and the two PSUs of a zone are its halves, numbered 0 and 1.
    """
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
