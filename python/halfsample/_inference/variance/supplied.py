"""Replicate weights that come with the data."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, check_flag, is_several, real_number
from halfsample._base.errors import HalfsampleError, counted, listing, warn
from halfsample._base.types import Center, Floats, Variable
from halfsample._data.rows.columns import as_list, count_invalid, numbers, select, select_all
from halfsample._data.rows.frame import Frame, load_if_small, prefetch
from halfsample._data.rows.streaming import batches, sum_batches
from halfsample._inference.sample.sample import Sample, load_sample
from halfsample._inference.variance.replication import Replication

SuppliedMethod = Literal["brr", "jk1", "jk2", "sdr", "bootstrap"]
VarianceScale = float | Sequence[float] | Floats

# The rows whose sums are compared first. Only if they look wrong are all rows added up.
_GLANCE = 2048


def supplied(
    frame: Frame,
    weight: Variable,
    df: float | None,
    replicates: str | Sequence[str],
    method: SuppliedMethod | None,
    fay: float | None,
    scale: VarianceScale | None,
    center: Center,
    missing_as_zero: bool,
    multipliers: bool,
) -> tuple[Sample, Replication]:
    if method is None and scale is None:
        raise HalfsampleError("Give method= or scale=, from the survey's documentation: the weights do not show it.")
    if method is not None:
        check_choice("method", method, SuppliedMethod)
    if fay is not None and (method != "brr" or scale is not None):
        raise HalfsampleError("fay= sets the scale of method='brr', so it goes with that method and without scale=.")
    check_choice("center", center, Center)
    check_flag("missing_as_zero", missing_as_zero)
    check_flag("multipliers", multipliers)
    given = _matching(replicates, frame.columns, _name(frame, weight)) if isinstance(replicates, str) else replicates
    frame = load_if_small(frame, len(names := as_list(given)))
    prefetch(frame, [weight, *names])
    sample = load_sample(frame, weight, df)
    columns = replicate_columns(sample, names, missing_as_zero)
    if len(columns) < 2:
        raise HalfsampleError(f"At least two replicate weights are needed, and {replicates!r} gives {len(columns)}.")
    if multipliers:
        columns = [column.cast(pl.Float64) * sample.weight.cast(pl.Float64) for column in columns]
    _compare_sums(sample.weight, columns, multipliers)

    count, fay = len(columns), real_number("fay", fay or 0, 0, 1, "[)")
    usual = {
        "brr": 1 / (count * (1 - fay) ** 2),
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - (center == "mean")),
    }
    coefficients = np.full(count, usual[method]) if scale is None and method else _coefficients(scale, count)
    dispersion = usual["bootstrap"] / float(coefficients.mean()) if method == "bootstrap" else None
    return replace(sample, replicates=tuple(columns)), Replication(
        source=None,
        family="other" if method is None else "jackknife" if method == "jk1" or method == "jk2" else method,
        title="supplied weights" + (f" ({method}, Fay's ρ = {fay:g})" if fay else f" ({method})" if method else ""),
        coefficients=coefficients,
        max_df=count - 1,
        center=center,
        pseudovalue_factor=1.0 if method == "jk2" else 1 / dispersion if dispersion else None,
        dispersion=dispersion,
    )


def _name(frame: Frame, weight: Variable | None) -> str:
    return "" if weight is None else weight if isinstance(weight, str) else select(frame, weight, "weight").name


def replicate_columns(sample: Sample, names: Sequence[Variable], missing_as_zero: bool) -> list[pl.Series]:
    main = sample.weight.name
    columns = [numbers(column, "A replicate weight") for column in select_all(sample.frame, names, "replicates")]
    if any(column.name == main for column in columns):
        raise HalfsampleError(f"The main weight {main!r} is also listed among the replicates.")
    counts = dict(zip((column.name for column in columns), sum_batches(_faults, columns), strict=True))
    if infinite := [name for name, (_, count) in counts.items() if count]:
        raise HalfsampleError(f"Replicate weights are infinite in: {listing(infinite, len(infinite))}.")
    missing = [f"{name} ({counted(count, 'row')})" for name, (count, _) in counts.items() if count]
    if missing and not missing_as_zero:
        raise HalfsampleError(
            f"Replicate weights are missing in: {listing(missing, len(missing))}. "
            "If the file leaves a weight of 0 blank, set missing_as_zero=True."
        )
    return columns


def _faults(columns: list[pl.Series]) -> list[tuple[int, int]]:
    """The missing and the infinite values of each column. Integers cannot be NaN or infinite, so they are not read."""
    counts = iter(count_invalid([column for column in columns if column.dtype.is_float()]))
    return [next(counts)[:2] if column.dtype.is_float() else (column.null_count(), 0) for column in columns]


def _matching(pattern: str, names: list[str], main: str) -> list[str]:
    """The whole names that match, in the order of the numbers in them."""
    try:
        matched = [name for name in names if name != main and re.fullmatch(pattern, name)]
    except re.error as error:
        raise HalfsampleError(f"replicates={pattern!r} is not a regular expression: {error}.") from None
    if not matched:
        near = [name for name in names if name != main and re.match(pattern, name, re.IGNORECASE)]
        hint = f" These come close: {listing(near, len(near), most=3)}." if near else ""
        raise HalfsampleError(f"No column's whole name matches replicates={pattern!r}.{hint}")
    digits = {name: [int(run) for run in re.findall(r"\d+", name)] for name in matched}
    if not any(digits.values()):
        return matched
    if bare := [name for name in matched if not digits[name]]:
        raise HalfsampleError(
            f"replicates={pattern!r} also matches {listing(bare, len(bare))}, with no number. End it with \\d+."
        )
    matched.sort(key=digits.__getitem__)
    # The number that counts the replicates is the last that is not the same in all names.
    varying = [set(place) for place in zip(*digits.values(), strict=False) if len(set(place)) > 1]
    found = varying[-1] if varying else {1}
    if gaps := max(found) - len(found - {0}):
        absent = (number for number in range(1, max(found)) if number not in found)
        raise HalfsampleError(
            f"The columns that match {pattern!r} skip {counted(gaps, 'number')}: {listing(absent, gaps)}. "
            "A lost replicate changes every standard error. If these are all there are, list them by name."
        )
    if 0 in found:
        warn(
            f"{matched[0]!r} is taken as a replicate, though number 0 is often the main weight. To be sure, list them."
        )
    if len(found) < len(matched) > 1:
        warn(
            f"replicates={pattern!r} matches more than one series of columns: {listing(matched, len(matched), most=4)}."
        )
    return matched


def _coefficients(scale: VarianceScale | None, count: int) -> Floats:
    if not is_several(scale):
        return np.full(count, real_number("scale", scale, 0))
    values = np.array([real_number("Each scale", value, 0, math.inf, "[)") for value in scale])
    if len(values) != count or not values.any():
        raise HalfsampleError(
            f"scale needs one number for each of the {count} replicates, not all 0. It has {len(values)}."
        )
    return values


def _sums(columns: list[pl.Series], most: int | None = None) -> tuple[Floats, int]:
    """Each column's sum, and the number of rows: all, or `most` that are evenly spread."""
    frame = pl.DataFrame([column.alias(str(index)) for index, column in enumerate(columns)])
    frame = frame if most is None else frame[np.arange(0, frame.height, 1 + frame.height // most)]
    parts = frame.iter_slices(4 * _GLANCE)
    return np.sum([np.nansum(part.to_numpy(), axis=0, dtype=np.float64) for part in parts], axis=0), frame.height


def _compare_sums(weight: pl.Series, columns: list[pl.Series], multipliers: bool) -> None:
    """Warn if the replicates do not add up to about what the main weight does."""
    for glance in (True, False):
        sums, rows = (
            _sums(next(batches([weight, *columns])), _GLANCE) if glance else sum_batches(_sums, [weight, *columns])
        )
        with np.errstate(all="ignore"):
            ratios = sums[1:] / sums[0]
        typical, stray = np.median(ratios), np.flatnonzero(~((ratios > 0.1) & (ratios < 5)))
        if 0.8 < typical < 1.25 and not len(stray):
            return
    if 0.8 < typical < 1.25:
        names = listing((f"{columns[index].name} ({ratios[index]:.3g} times)" for index in stray), len(stray))
        warn(f"Some replicate weights add up to far more or less than the main weight: {names}.")
    elif sums[0]:
        as_factors = not multipliers and 0.8 < np.median(sums[1:]) / rows < 1.25
        advice = "They look like multipliers: set multipliers=True." if as_factors else "They may be on another scale."
        warn(f"The replicate weights add up to about {typical:.3g} times the main weight's sum. {advice}")
