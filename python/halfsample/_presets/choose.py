"""From the names in a file to its row of the table. Nothing is guessed."""

from collections.abc import Iterable
from dataclasses import replace

from halfsample._base.checks import whole_number
from halfsample._base.errors import HalfsampleError, listing, suggestion
from halfsample._presets.table import PRESETS, Preset, Survey

_JOIN = "If the design comes in another file, give join= and key= to hs.scan()."


class Names:
    """A file's columns, found in either letter case."""

    def __init__(self, survey: Survey, columns: Iterable[str]) -> None:
        self.survey, self.columns, self._spellings = survey, list(columns), dict[str, list[str]]()
        for name in self.columns:
            self._spellings.setdefault(name.upper(), []).append(name)

    def __contains__(self, name: str | None) -> bool:
        return name is not None and name.upper() in self._spellings

    def __getitem__(self, name: str) -> str:
        if name not in self:
            raise HalfsampleError(
                f"The {self.survey} preset needs the column {name!r}. {suggestion(name, self.columns)}"
            )
        if len(found := self._spellings[name.upper()]) > 1 and name not in found:
            raise HalfsampleError(f"The columns {' and '.join(map(repr, found))} differ only in case. Drop one.")
        return name if name in found else found[0]


def choose(names: Names, weight: str | None, year: int | None, strata: str | None) -> tuple[Preset, str]:
    """The row, and the weight as the file spells it."""
    rows = [row for row in PRESETS if row.survey == names.survey]
    for option, name in (("weight", weight), ("strata", strata)):
        if not isinstance(name, str | None):
            raise HalfsampleError(f"{option} must be the name of a column, not {type(name).__name__}.")
    if spans := [row.years for row in rows if row.years]:
        if year is None:
            raise HalfsampleError(
                "Give year=, the year of the assessment. The standard errors are worked out in another way since "
                f"{spans[-1].start}, and the file does not show which applies."
            )
        year = whole_number("year", year, spans[0].start, spans[-1].stop - 1)
        rows = [row for row in rows if year in (row.years or ())]
    weight = _only_weight(names, rows) if weight is None else weight
    rows = [replace(row, strata=strata) for row in rows] if strata else rows
    own = [row for row in rows if weight.upper() in (row.weight, row.rescaled)]
    if not own and rows[0].replicates:
        known = " or ".join(dict.fromkeys(row.weight for row in rows))
        raise HalfsampleError(f"The {names.survey} preset knows the replicates of {known}, not those of {weight!r}.")
    complete = [row for row in own or rows if not _lacking(names, row)]
    if not complete:
        lacking = min((_lacking(names, row) for row in own or rows), key=len)
        raise HalfsampleError(
            f"The {names.survey} preset needs columns that the data lacks: {listing(lacking, len(lacking), most=4)}. "
            + _JOIN
        )
    if len(series := {row.replicates.format(1) or row.psu for row in complete}) > 1:
        raise HalfsampleError(
            f"The data has the design columns of more than one kind of file: {' and '.join(sorted(series))}. "
            "Keep those of one."
        )
    row = complete[0]
    return row, names[row.rescaled if row.rescaled and row.rescaled in names else weight]


def _only_weight(names: Names, rows: list[Preset]) -> str:
    found = {row.weight: row.unit for row in rows if row.weight in names or row.rescaled in names}
    if not found:
        known = " or ".join(dict.fromkeys(row.weight for row in rows))
        raise HalfsampleError(f"The {names.survey} preset needs the weight {known}, which the data lacks. {_JOIN}")
    if len(found) > 1:
        choices = " or ".join(f"{name!r} for {unit}" for name, unit in found.items())
        raise HalfsampleError(f"The data has more than one weight. Choose with weight=: {choices}.")
    return next(iter(found))


def _lacking(names: Names, row: Preset) -> list[str]:
    """A file that describes its replicates may have fewer than the table's count."""
    count = 2 if row.described_by else row.count
    needed = [row.replicates.format(number) for number in range(1, count + 1)] or [row.strata, row.psu]
    return [name for name in (*needed, row.implicates) if name and name not in names]
