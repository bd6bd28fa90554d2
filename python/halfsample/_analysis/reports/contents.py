"""What a report is asked to hold: its variables, subclasses, differences and groups."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from halfsample._analysis.statistics.means import levels_of
from halfsample._base.errors import HalfsampleError, suggestion
from halfsample._base.limits import check_size
from halfsample._base.types import NO_CODE, Codes, Ratio, RatioPairs, Subclasses, Variable, Variables
from halfsample._data.rows.columns import as_list, condition, numbers, select, select_all
from halfsample._data.rows.frame import row_count
from halfsample._data.rows.groups import Groups, group
from halfsample._data.rows.streaming import rowwise
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Pair

ALL = "all"
NO_ROWS = "No row meets the condition and has a weight, so there is nothing to report."
_MOST_LEVELS = 200


@dataclass(frozen=True)
class Item:
    """One line of each of the report's tables."""

    name: str
    pair: Pair
    # For the share of a level, the column that has it.
    of: str | None = None


@dataclass(frozen=True)
class Layout:
    """The labels of a report."""

    # A row for each domain, or no columns.
    domains: pl.DataFrame
    # All the rows, then the subclasses, then the differences, each of which has the places of its two classes.
    classes: list[str]
    differences: list[tuple[int, int]]
    # For each variable its name, its group, and whether it is the share of a level.
    variables: list[str]
    groups: list[str]
    shares: list[bool]

    @property
    def shape(self) -> tuple[int, int, int]:
        """With the whole sample as one more domain."""
        return self.domains.height + 1, len(self.classes), len(self.variables)

    @property
    def first_difference(self) -> int:
        return len(self.classes) - len(self.differences)

    def matches(self, other: "Layout") -> bool:
        return self.domains.equals(other.domains) and (self.classes, self.variables) == (other.classes, other.variables)


@dataclass(frozen=True)
class Contents:
    layout: Layout
    pairs: list[Pair]
    domains: Groups
    conditions: list[pl.Series]


def contents_of(
    sample: Sample,
    variables: Variables | None,
    proportions: Variables | None,
    ratios: RatioPairs | None,
    by: Variables | None,
    where: Variable | None,
    subclasses: Subclasses | None,
    differences: Sequence[tuple[str, str]] | None,
    groups: Mapping[str, Sequence[str]] | None,
) -> Contents:
    items, conditions = _items(sample, variables, proportions, ratios), _subclasses(sample, subclasses)
    pairs, like = _differences(differences, [ALL, *conditions]), _groups(groups, items)
    domains = group(select_all(sample.frame, by, "by"), row_count(sample.frame), sample.rows_where(where))
    if not len(domains):
        raise HalfsampleError(NO_ROWS)
    names, shares = [item.name for item in items], [item.of is not None for item in items]
    layout = Layout(pl.DataFrame(domains.labels()), [ALL, *conditions, *pairs], [*pairs.values()], names, like, shares)
    check_size("The report", math.prod(layout.shape), 64, "Ask for fewer domains or subclasses.")
    return Contents(layout, [item.pair for item in items], domains, list(conditions.values()))


def _items(sample: Sample, means: Variables | None, shares: Variables | None, ratios: RatioPairs | None) -> list[Item]:
    frame = sample.frame
    items = [Item(y.name, (numbers(y, "A variable"), None)) for y in select_all(frame, means, "variables")]
    for column in select_all(frame, shares, "proportions"):
        items += [Item(name, (y.cast(pl.UInt8), None), column.name) for name, y in _levels(column, "proportions")]
    for name, ratio in ratios.items() if isinstance(ratios, Mapping) else ((None, one) for one in _listed(ratios)):
        y, x = (
            numbers(select(frame, part, "ratios"), "A variable") for part in _two(ratio, "ratios", "births", "years")
        )
        items.append(Item(f"{y.name}/{x.name}" if name is None else str(name), (y, x)))
    if not items:
        raise HalfsampleError("Name at least one variable, proportion or ratio.")
    _check_distinct([item.name for item in items], "variables")
    return items


def _subclasses(sample: Sample, subclasses: Subclasses | None) -> dict[str, pl.Series]:
    """Each subclass's condition. A column stands for a subclass of each of its levels."""
    found: list[tuple[str, pl.Series]] = []
    for part in _listed(subclasses):
        if isinstance(part, Mapping):
            found += [(str(name), condition(sample.frame, one, f"The subclass {name!r}")) for name, one in part.items()]
        else:
            found += _levels(select(sample.frame, part, "subclasses"), "subclasses")  # type: ignore[arg-type]
    if ALL in dict(found):
        raise HalfsampleError(f"The subclass {ALL!r} is the whole sample, which every report has. Choose another name.")
    _check_distinct([name for name, _ in found], "subclasses")
    return dict(found)


def _differences(differences: Sequence[tuple[str, str]] | None, names: list[str]) -> dict[str, tuple[int, int]]:
    """Each difference's name, and the places of its two classes among `names`."""
    pairs = [_two(pair, "differences", "men", "women") for pair in _listed(differences)]
    for pair in pairs:
        for name in pair:
            if not isinstance(name, str) or name not in names:
                raise HalfsampleError(f"differences: no subclass is named {name!r}. {suggestion(name, names)}")
        if pair[0] == pair[1]:
            raise HalfsampleError(f"differences: {pair[0]!r} is compared with itself.")
    _check_distinct([*names, *(f"{a} - {b}" for a, b in pairs)], "subclasses or differences")
    return {f"{a} - {b}": (names.index(str(a)), names.index(str(b))) for a, b in pairs}


def _groups(groups: Mapping[str, Sequence[str]] | None, items: list[Item]) -> list[str]:
    """Each item's group of like variables."""
    if groups is not None and not isinstance(groups, Mapping):
        raise HalfsampleError("groups must be a dict, such as {'health': ['smokes', 'drinks']}.")
    found: dict[str, str] = {}
    known = [item.name for item in items]
    for like, names in (groups or {}).items():
        if like in known:
            raise HalfsampleError(f"groups: {like!r} is the name of a variable. Give the group another.")
        for name in _listed(names):
            if not (named := [item.name for item in items if isinstance(name, str) and name in (item.name, item.of)]):
                raise HalfsampleError(f"groups: the report has no variable {name!r}. {suggestion(name, known)}")
            if twice := [one for one in named if found.setdefault(one, str(like)) != str(like)]:
                raise HalfsampleError(f"groups: {twice[0]!r} is in both {found[twice[0]]!r} and {like!r}.")
    return [found.get(name, "other" if groups else ALL) for name in known]


def _levels(column: pl.Series, role: str) -> list[tuple[str, pl.Series]]:
    """For each level its name, and whether a row has it, which is null where the column is."""
    codes, levels = levels_of(column)
    if len(levels) > _MOST_LEVELS:
        raise HalfsampleError(
            f"{role}: {column.name!r} has {len(levels):,} levels, and a report takes {_MOST_LEVELS}. Group its values."
        )
    return [(f"{column.name}={level}", _has(codes, at)) for at, level in enumerate(levels)]


@rowwise
def _has(codes: Codes, level: int) -> pl.Series:
    return pl.Series(codes == level).set(pl.Series(codes == NO_CODE), None)


def _listed(given: Any) -> list[object]:
    return [given] if isinstance(given, Mapping) else [*as_list(given)]


def _two(pair: object, role: str, *example: str) -> Ratio:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise HalfsampleError(f"{role} must be a list of pairs, such as [{example}], and has {pair!r}.")
    return pair[0], pair[1]


def _check_distinct(names: list[str], what: str) -> None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise HalfsampleError(f"Two of the report's {what} are named {twice[0]!r}. Give each its own name.")
