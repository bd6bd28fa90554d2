"""What a report is asked to hold: its variables, subclasses, differences and groups."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from halfsample._analysis.statistics.means import levels_of
from halfsample._base.errors import HalfsampleError, argument_error, suggestion
from halfsample._base.limits import check_size
from halfsample._base.messages import Argument, Message
from halfsample._base.series import as_dict, as_dict_if_labelled
from halfsample._base.types import NO_CODE, Codes, Ratio, RatioPairs, Subclasses, Variables
from halfsample._data.batches.streaming import per_row, rowwise
from halfsample._data.read.names import spelled_as
from halfsample._data.rows.columns import as_list, condition, numbers, only_column, select, select_all, select_described
from halfsample._data.rows.frame import Frame, categories_of, row_count
from halfsample._data.rows.groups import Groups, group, in_category_order
from halfsample._data.rows.naming import headings_of, name_of, ratio_label
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.subset import AppliedCondition, apply_condition
from halfsample._inference.totals.ratios import Pair

# The name of the class that has all the rows.
ALL = "all"
NO_ROWS = "No row meets the condition and has a weight, so there is nothing to report."
_MOST_LEVELS = 200
# About how many numbers one estimate of a report takes.
_VALUES_PER_ESTIMATE = 64


@dataclass(frozen=True)
class ReportSpecification:
    """The arguments of `Design.sampling_errors` that say what to report."""

    variables: Variables | None
    proportions: Variables | None
    ratios: RatioPairs | None
    by: Variables | None
    subclasses: Subclasses | None
    differences: Sequence[tuple[str, str]] | None
    groups: Mapping[str, Sequence[str]] | None


@dataclass(frozen=True)
class ReportVariable:
    """A mean, the share of a level, or a ratio. It is one line of each of the report's tables."""

    name: str
    pair: Pair
    # For the share of a level, the column that has it.
    level_of: str | None = None


@dataclass(frozen=True)
class ReportLayout:
    """The labels of a report."""

    # A row for each domain, or no columns.
    domains: pl.DataFrame
    # The names of the class of all the rows, then of the subclasses, then of the differences.
    classes: list[str]
    # For each difference, the places of its two classes.
    differences: list[tuple[int, int]]
    # For each variable its name, its group of like variables, and whether it is the share of a level.
    variables: list[str]
    groups: list[str]
    shares: list[bool]
    # What to call each column of `domains` in print.
    headings: list[str]

    @property
    def shape(self) -> tuple[int, int, int]:
        """Domains × classes × variables, with the whole sample as one more domain."""
        return self.domains.height + 1, len(self.classes), len(self.variables)

    @property
    def first_difference(self) -> int:
        return len(self.classes) - len(self.differences)

    def matches(self, other: "ReportLayout") -> bool:
        return self.domains.equals(other.domains) and (self.classes, self.variables) == (other.classes, other.variables)


@dataclass(frozen=True)
class Contents:
    layout: ReportLayout
    # The columns of each variable, the domain of each row, and the condition of each subclass.
    pairs: list[Pair]
    domains: Groups
    subclasses: list[pl.Series]
    # The record of each subclass that was given as a condition.
    conditions: list[AppliedCondition]


def contents_of(sample: Sample, specification: ReportSpecification) -> Contents:
    variables = _variables(sample.frame, specification)
    subclasses, conditions = _subclasses(sample, specification.subclasses)
    differences = _differences(specification.differences, [ALL, *subclasses])
    groups = _group_of_each(variables, specification.groups)
    keys = select_all(sample.frame, specification.by, "by")
    domains = group(keys, row_count(sample.frame), sample.chosen_rows())
    domains = in_category_order(domains, categories_of(sample.frame))
    if not len(domains):
        raise HalfsampleError(NO_ROWS)
    headings = headings_of(sample.frame, specification.by, keys)
    layout = ReportLayout(
        domains=pl.DataFrame(domains.labels()),
        classes=[ALL, *subclasses, *differences],
        differences=list(differences.values()),
        variables=[variable.name for variable in variables],
        groups=groups,
        shares=[variable.level_of is not None for variable in variables],
        headings=[
            heading if heading == key.name else f"({heading})" for heading, key in zip(headings, keys, strict=True)
        ],
    )
    check_size("The report", math.prod(layout.shape), _VALUES_PER_ESTIMATE, "Ask for fewer domains or subclasses.")
    return Contents(layout, [variable.pair for variable in variables], domains, list(subclasses.values()), conditions)


def _variables(frame: Frame, specification: ReportSpecification) -> list[ReportVariable]:
    variables = []
    for y in select_described(frame, specification.variables, "variables", "numbers"):
        variables.append(ReportVariable(y.name, (numbers(y, "A variable"), None)))
    for column in select_described(frame, specification.proportions, "proportions", "labels"):
        for name, has_level in _level_indicators(frame, column, "proportions"):
            variables.append(ReportVariable(name, (has_level.cast(pl.UInt8), None), level_of=column.name))
    ratios = as_dict_if_labelled(specification.ratios, "ratios")
    named_ratios = ratios.items() if isinstance(ratios, Mapping) else [(None, ratio) for ratio in _listed(ratios)]
    for given_name, ratio in named_ratios:
        parts = _pair(ratio, "ratios", example=("births", "years"))
        y, x = (
            numbers(only_column(select_described(frame, [part], "ratios"), "ratios"), "A variable") for part in parts
        )
        name = ratio_label(frame, parts, y, x) if given_name is None else str(given_name)
        variables.append(ReportVariable(name, (y, x)))
    if not variables:
        raise HalfsampleError("Name at least one variable, proportion or ratio.")
    _check_distinct([variable.name for variable in variables], "variables")
    return variables


def _subclasses(sample: Sample, subclasses: Subclasses | None) -> tuple[dict[str, pl.Series], list[AppliedCondition]]:
    """Each subclass's rows, and what its condition kept and dropped. A column gives a subclass for each level."""
    frame = sample.frame
    conditions: list[tuple[str, pl.Series]] = []
    records = []
    for part in _listed(subclasses):
        if isinstance(part, Mapping):
            for name, where in part.items():
                is_met = condition(frame, where, f"The subclass {name!r}")
                kept, record = apply_condition(is_met, sample.chosen_rows(), "subclass", f"{name}, {name_of(where)}")
                conditions.append((str(name), per_row(pl.Series, kept)))
                records.append(record)
        else:
            conditions += _level_indicators(frame, select(frame, part, "subclasses"), "subclasses")
    if ALL in dict(conditions):
        raise HalfsampleError(f"The subclass {ALL!r} is the whole sample, which every report has. Choose another name.")
    _check_distinct([name for name, _ in conditions], "subclasses")
    return dict(conditions), records


def _differences(differences: Sequence[tuple[str, str]] | None, classes: list[str]) -> dict[str, tuple[int, int]]:
    """Each difference's name, and the places of its two classes."""
    pairs = [_pair(pair, "differences", example=("men", "women")) for pair in _listed(differences)]
    pairs = [(_subclass_name(first, classes), _subclass_name(second, classes)) for first, second in pairs]
    for first, second in pairs:
        for name in (first, second):
            if not isinstance(name, str) or name not in classes:
                raise argument_error("differences", f"no subclass is named {name!r}. {suggestion(name, classes)}")
        if first == second:
            raise argument_error("differences", f"{first!r} is compared with itself.")
    _check_distinct([*classes, *(f"{first} - {second}" for first, second in pairs)], "subclasses or differences")
    return {f"{first} - {second}": (classes.index(str(first)), classes.index(str(second))) for first, second in pairs}


def _subclass_name(name: Any, classes: list[str]) -> Any:
    """A name such as sex=Female, with its column spelled as the data spells it. The case of the level counts."""
    if not isinstance(name, str) or "=" not in name:
        return name
    column, _, level = name.partition("=")
    return f"{spelled_as(column, {other.partition('=')[0] for other in classes})}={level}"


def _group_of_each(variables: list[ReportVariable], groups: Mapping[str, Sequence[str]] | None) -> list[str]:
    """Each variable's group of like variables. The name of a column stands for the shares of all its levels."""
    groups = as_dict(groups, "groups")
    if groups is not None and not isinstance(groups, Mapping):
        raise HalfsampleError("groups must be a dict, such as {'health': ['smokes', 'drinks']}.")
    names = [variable.name for variable in variables]
    known_names = {*names, *(variable.level_of for variable in variables if variable.level_of)}
    group_of: dict[str, str] = {}
    for group_name, members in (groups or {}).items():
        if group_name in names:
            raise argument_error("groups", f"{group_name!r} is the name of a variable. Give the group another.")
        for member in _listed(members):
            spelled = spelled_as(member, known_names) if isinstance(member, str) else member
            meant = [v.name for v in variables if isinstance(spelled, str) and spelled in (v.name, v.level_of)]
            if not meant:
                raise argument_error("groups", f"the report has no variable {member!r}. {suggestion(member, names)}")
            for name in meant:
                if group_of.setdefault(name, str(group_name)) != str(group_name):
                    raise argument_error("groups", f"{name!r} is in both {group_of[name]!r} and {group_name!r}.")
    return [group_of.get(name, "other" if groups else ALL) for name in names]


def _level_indicators(frame: Frame, column: pl.Series, role: str) -> list[tuple[str, pl.Series]]:
    """For each level its name, and whether each row has it, which is null where the column is."""
    codes, levels = levels_of(column, frame, may_be_blank=True)
    if len(levels) > _MOST_LEVELS:
        raise argument_error(
            role, f"{column.name!r} has {len(levels):,} levels, and a report takes {_MOST_LEVELS}. Group its values."
        )
    names = [column.name if level is None else f"{column.name}={level}" for level in levels]
    return [(name, _has_level(codes, code)) for code, name in enumerate(names)]


@rowwise
def _has_level(codes: Codes, level: int) -> pl.Series:
    return pl.Series(codes == level).set(pl.Series(codes == NO_CODE), None)


def _listed(argument: Any) -> list[Any]:
    return [argument] if isinstance(argument, Mapping) else as_list(argument)


def _pair(pair: object, role: str, example: tuple[str, str]) -> Ratio:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise HalfsampleError(
            Message(
                "{role} must be a list of pairs, such as [{example}], and has {pair!r}.",
                role=Argument(role),
                example=example,
                pair=pair,
            )
        )
    return pair[0], pair[1]


def _check_distinct(names: list[str], what: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise HalfsampleError(f"Two of the report's {what} are named {repeated[0]!r}. Give each its own name.")
