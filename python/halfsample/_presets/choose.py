"""Choosing the preset that fits a file, from the names of its columns. Where more than one fits, the user must say."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from halfsample._base.checks import must_be, whole_number
from halfsample._base.errors import HalfsampleError, listing, suggestion
from halfsample._base.messages import Message
from halfsample._data.read.advice import TO_SCAN
from halfsample._presets.table import PRESETS, SCHOOL_HALF, SCHOOL_WEIGHT, SCHOOL_ZONE, Preset, Survey

_JOIN_ADVICE = Message("If the design comes in another file, give {join=} and {key=}{to_scan}.", to_scan=TO_SCAN)
# A file that gives the number of its replicates may have fewer than its preset, but it must have these.
LEAST_REPLICATES = 2


class ColumnNames:
    """The names of a file's columns, looked up in either letter case. `names["PWGTP"]` is the file's own spelling."""

    def __init__(self, survey: Survey, columns: Iterable[str]) -> None:
        self.survey = survey
        self.columns = list(columns)
        self._spellings: dict[str, list[str]] = {}
        for name in self.columns:
            self._spellings.setdefault(name.upper(), []).append(name)

    def __contains__(self, name: str | None) -> bool:
        return name is not None and name.upper() in self._spellings

    def __getitem__(self, name: str) -> str:
        if name not in self:
            raise HalfsampleError(
                f"The {self.survey} preset needs the column {name!r}. {suggestion(name, self.columns)}"
            )
        spellings = self._spellings[name.upper()]
        if name in spellings:
            return name
        if len(spellings) > 1:
            raise HalfsampleError(f"The columns {' and '.join(map(repr, spellings))} differ only in case. Drop one.")
        return spellings[0]

    def given_as(self, argument: str, columns: str | Sequence[str] | None) -> list[str]:
        """The file's spellings of the one or more columns that the user gave as an argument."""
        if columns is None:
            return []
        listed = [columns] if isinstance(columns, str) else columns
        if not isinstance(listed, Sequence) or not listed or not all(isinstance(name, str) and name for name in listed):
            raise must_be(argument, "the name of a column, or a list of them", repr(columns))
        return [self[name] for name in listed]


def choose_preset(names: ColumnNames, weight: str | None, year: int | None, strata: list[str]) -> tuple[Preset, str]:
    """The preset of a file, and the column of its weight.

    The survey's presets are narrowed down by the year, then by the weight, and then by the design's columns.
    """
    if not isinstance(weight, str | None):
        raise must_be("weight", "the name of a column", type(weight).__name__)
    presets = [preset for preset in PRESETS if preset.survey == names.survey]
    presets = [_for_schools(names, preset, weight) for preset in _filter_by_year(presets, year)]
    if weight is None:
        weight = _only_weight(names, presets)
    if strata:
        # The file then need not have the survey's usual column of strata.
        presets = [replace(preset, strata=strata[0]) for preset in presets]
    presets = _filter_by_weight(names, presets, weight)
    preset = _only_complete_preset(names, presets)
    if preset.rescaled_weight and preset.rescaled_weight in names:
        weight = preset.rescaled_weight
    return preset, names[weight]


def _filter_by_year(presets: list[Preset], year: int | None) -> list[Preset]:
    periods = [preset.years for preset in presets if preset.years]
    if not periods:
        return presets
    if year is None:
        raise HalfsampleError(
            Message(
                "Give {year=}, the year of the assessment. The standard errors are worked out in another way since "
                "{change}, and the file does not show which applies.",
                change=periods[-1].start,
            )
        )
    year = whole_number("year", year, periods[0].start, periods[-1].stop - 1)
    return [preset for preset in presets if preset.years and year in preset.years]


def _for_schools(names: ColumnNames, preset: Preset, weight: str | None) -> Preset:
    """The preset with the schools' weight and zones, where they are asked for or the file has none of students."""
    if not preset.has_school_files:
        return preset
    if weight is None:
        weights_schools = SCHOOL_WEIGHT in names and preset.weight not in names and preset.strata not in names
    else:
        weights_schools = weight.upper() == SCHOOL_WEIGHT
    if SCHOOL_ZONE in names and (weights_schools or preset.strata not in names):
        preset = replace(preset, strata=SCHOOL_ZONE, psu=SCHOOL_HALF)
    return replace(preset, unit="schools", weight=SCHOOL_WEIGHT, school="IDSCHOOL") if weights_schools else preset


def _only_weight(names: ColumnNames, presets: list[Preset]) -> str:
    """The one weight of these presets that the file has."""
    units_by_weight = {
        preset.weight: preset.unit for preset in presets if preset.weight in names or preset.rescaled_weight in names
    }
    if not units_by_weight:
        raise HalfsampleError(
            Message(
                "The {survey} preset needs the weight {weights}, which the data lacks. {advice}",
                survey=names.survey,
                weights=_list_weights(presets),
                advice=_JOIN_ADVICE,
            )
        )
    # NHANES has another name for the same weight in one of its cycles, and a file of several cycles has both.
    is_one_weight = presets[0].cycle in names and len(set(units_by_weight.values())) == 1
    if len(units_by_weight) > 1 and not is_one_weight:
        choices = " or ".join(f"{weight!r} for {unit}" for weight, unit in units_by_weight.items())
        raise HalfsampleError(
            Message("The data has more than one weight. Choose with {weight=}: {choices}.", choices=choices)
        )
    return next(iter(units_by_weight))


def _filter_by_weight(names: ColumnNames, presets: list[Preset], weight: str) -> list[Preset]:
    """The presets that have this weight.

    Any other weight, such as a subsample's, can go with the survey's strata and PSUs. It cannot go with supplied
    replicate weights, which belong to the weight that they were made from.
    """
    matching = [preset for preset in presets if weight.upper() in (preset.weight, preset.rescaled_weight)]
    if not matching and presets[0].replicates:
        raise HalfsampleError(
            f"The {names.survey} preset knows the replicates of {_list_weights(presets)}, not those of {weight!r}."
        )
    return matching or presets


def _list_weights(presets: list[Preset]) -> str:
    return " or ".join(dict.fromkeys(preset.weight for preset in presets))


def _only_complete_preset(names: ColumnNames, presets: list[Preset]) -> Preset:
    """The preset for which the file has every column of the design. Several may fit if they use the same columns."""
    complete = [preset for preset in presets if not _missing_columns(names, preset)]
    if not complete:
        fewest_missing = min((_missing_columns(names, preset) for preset in presets), key=len)
        raise HalfsampleError(
            Message(
                "The {survey} preset needs columns that the data lacks: {columns}. {advice}",
                survey=names.survey,
                columns=listing(fewest_missing, len(fewest_missing), most=4),
                advice=_JOIN_ADVICE,
            )
        )
    # A kind of file is told by its first replicate weight, or else by its PSU.
    design_columns = {preset.replicates.format(1) or preset.psu for preset in complete}
    if len(design_columns) > 1:
        raise HalfsampleError(
            f"The data has the design columns of more than one kind of file: {' and '.join(sorted(design_columns))}. "
            "Keep those of one."
        )
    return complete[0]


def _missing_columns(names: ColumnNames, preset: Preset) -> list[str]:
    """The columns of a preset's design that the file lacks."""
    if preset.replicates:
        count = LEAST_REPLICATES if preset.described_by else preset.count
        needed = [preset.replicates.format(number) for number in range(1, count + 1)]
    else:
        needed = [preset.strata, preset.psu]
    return [name for name in (*needed, preset.implicates) if name and name not in names]
