"""Plausible values: a set of columns for each imputed variable."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.series import as_dict
from halfsample._base.types import Variable
from halfsample._data.read.names import names_matching, spelled_as
from halfsample._data.rows.columns import select
from halfsample._inference.sample.imputed import Imputed, SamplingVariance
from halfsample._inference.sample.sample import Sample

PlausibleSets = Mapping[str, str | Sequence[Variable]]


def with_plausible_values(sample: Sample, sets: PlausibleSets, sampling_variance: SamplingVariance | None) -> Sample:
    sets = as_dict(sets, "sets")
    earlier = sample.imputed
    if earlier and earlier.kind == "implicates":
        raise HalfsampleError("This design has implicates, and cannot have plausible values as well.")
    if not isinstance(sets, Mapping) or not all(isinstance(name, str) for name in sets) or not (sets or earlier):
        raise HalfsampleError(r"Give each variable's name and columns, as in {'math': r'PV\d+MATH'}.")
    if sampling_variance is None:
        sampling_variance = earlier.sampling_variance if earlier else "all"
    check_choice("sampling_variance", sampling_variance, SamplingVariance)
    variables = dict(earlier.variables) if earlier else {}
    sources: list[object] = []
    for name, columns in sets.items():
        if name in variables or name in sample.frame.columns:
            raise HalfsampleError(f"There is already a variable named {name!r}. Give the plausible values another.")
        variables[name] = _members(sample, name, columns)
        sources += variables[name] if isinstance(columns, str) else columns
    name_by_count = {len(members): name for name, members in variables.items()}
    if len(name_by_count) > 1:
        counts = " and ".join(f"{name!r} has {count}" for count, name in name_by_count.items())
        raise HalfsampleError(f"Every variable needs the same number of plausible values, and {counts}.")
    (count,) = name_by_count
    subsets = earlier.subsets if earlier else ()
    sample = sample.resting_on("its plausible values", sources, names=sets)
    return replace(sample, imputed=Imputed("plausible values", count, variables, sampling_variance, subsets))


def _members(sample: Sample, name: str, columns: str | Sequence[Variable]) -> list[str | pl.Series]:
    """A variable's plausible values. Those that are columns of the data stay names, so that they are not read yet."""
    frame = sample.frame
    role = f"The plausible values of {name!r}"
    if not isinstance(columns, str | list | tuple):
        raise HalfsampleError(f"{role} must be a regular expression or a list of columns, not {columns!r:.60}.")
    listed: Sequence[Variable] = _matching_names(columns, frame.columns, role) if isinstance(columns, str) else columns
    listed = [spelled_as(one, frame.columns) if isinstance(one, str) else one for one in listed]
    members = [
        variable if isinstance(variable, str) and variable in frame.columns else select(frame, variable, role)
        for variable in listed
    ]
    names = [member for member in members if isinstance(member, str)]
    if len(members) < 2 or len(set(names)) < len(names):
        raise HalfsampleError(
            f"{role} must be two or more different columns, and {columns!r} gives: "
            f"{listing(listed, len(listed)) or 'none'}."
        )
    return members


def _matching_names(pattern: str, names: Sequence[str], role: str) -> list[str]:
    """The names that match, in the order of their numbers, which pairs one variable's values with another's."""
    try:
        matched = names_matching(pattern, names)
    except re.error as error:
        raise HalfsampleError(f"{role}: {pattern!r} is not a regular expression: {error}.") from None
    numbers_in = {name: [int(digits) for digits in re.findall(r"\d+", name)] for name in matched}
    matched.sort(key=numbers_in.__getitem__)
    by_position = zip(*sorted(numbers_in.values()), strict=False)
    varying = [list(numbers) for numbers in by_position if len(set(numbers)) > 1]
    differ_only_in_numbers = len({re.sub(r"\d+", "#", name) for name in matched}) == 1
    count_from_one = varying == [list(range(1, len(matched) + 1))]
    if len(matched) > 1 and not (differ_only_in_numbers and count_from_one):
        raise HalfsampleError(
            f"{role}: the columns that match {pattern!r} are not one series numbered from 1: "
            f"{listing(matched, len(matched))}. Narrow the pattern, or list them by name."
        )
    return matched
