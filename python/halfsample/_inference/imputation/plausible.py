"""Plausible values: a set of columns for each imputed variable."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.types import Variable
from halfsample._data.rows.columns import select
from halfsample._inference.sample.imputed import Imputed, SamplingVariance
from halfsample._inference.sample.sample import Sample

Sets = Mapping[str, str | Sequence[Variable]]


def with_plausible_values(sample: Sample, sets: Sets, sampling_variance: SamplingVariance | None) -> Sample:
    earlier = sample.imputed
    if earlier and earlier.kind == "implicates":
        raise HalfsampleError("This design has implicates, and cannot have plausible values as well.")
    if not isinstance(sets, Mapping) or not all(isinstance(name, str) for name in sets) or not (sets or earlier):
        raise HalfsampleError(r"Give each variable's name and columns, as in {'math': r'PV\d+MATH'}.")
    if sampling_variance is None:
        sampling_variance = earlier.sampling_variance if earlier else "all"
    check_choice("sampling_variance", sampling_variance, SamplingVariance)
    variables = dict(earlier.variables) if earlier else {}
    for name, given in sets.items():
        if name in variables or name in sample.frame.columns:
            raise HalfsampleError(f"There is already a variable named {name!r}. Give the plausible values another.")
        variables[name] = _members(sample, name, given)
    if len(counts := {len(members): name for name, members in variables.items()}) > 1:
        sizes = " and ".join(f"{name!r} has {count}" for count, name in counts.items())
        raise HalfsampleError(f"Every variable needs the same number of plausible values, and {sizes}.")
    (count,), conditions = counts, earlier.conditions if earlier else ()
    return replace(sample, imputed=Imputed("plausible values", count, variables, sampling_variance, conditions))


def _members(sample: Sample, name: str, given: str | Sequence[Variable]) -> list[str | pl.Series]:
    """Columns that are only named are not read yet."""
    frame, role = sample.frame, f"The plausible values of {name!r}"
    if not isinstance(given, str | list | tuple):
        raise HalfsampleError(f"{role} must be a regular expression or a list of columns, not {given!r:.60}.")
    listed = _matching(given, frame.columns, role) if isinstance(given, str) else given
    members = [one if isinstance(one, str) and one in frame.columns else select(frame, one, role) for one in listed]
    names = [one for one in members if isinstance(one, str)]
    if len(members) < 2 or len(set(names)) < len(names):
        raise HalfsampleError(
            f"{role} must be two or more different columns, and {given!r} gives: "
            f"{listing(listed, len(listed)) or 'none'}."
        )
    return members


def _matching(pattern: str, names: Sequence[str], role: str) -> list[str]:
    """The order of their numbers pairs the values of one variable with those of another."""
    try:
        matched = [name for name in names if re.fullmatch(pattern, name)]
    except re.error as error:
        raise HalfsampleError(f"{role}: {pattern!r} is not a regular expression: {error}.") from None
    numbers = {name: [int(run) for run in re.findall(r"\d+", name)] for name in matched}
    matched.sort(key=numbers.__getitem__)
    varying = [list(place) for place in zip(*sorted(numbers.values()), strict=False) if len(set(place)) > 1]
    one_series = len({re.sub(r"\d+", "#", name) for name in matched}) == 1
    if len(matched) > 1 and not (one_series and varying == [list(range(1, len(matched) + 1))]):
        raise HalfsampleError(
            f"{role}: the columns that match {pattern!r} are not one series numbered from 1: "
            f"{listing(matched, len(matched))}. Narrow the pattern, or list them by name."
        )
    return matched
