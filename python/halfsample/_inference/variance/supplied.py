"""Replicate weights that come with the data."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from halfsample._base.checks import check_choice, check_flag, is_several, real_number
from halfsample._base.errors import HalfsampleError, argument_error, counted, listing, warn
from halfsample._base.messages import Argument, ByInterface, Message
from halfsample._base.series import as_dict_if_labelled
from halfsample._base.types import Center, Floats, Mask, Variable
from halfsample._data.batches.streaming import batches, reduce_batches, sum_batches
from halfsample._data.read.names import names_matching
from halfsample._data.rows.columns import as_list, count_invalid, numbers, select, select_all
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import Frame, load_if_small
from halfsample._inference.sample.sample import Sample, load_sample
from halfsample._inference.sample.tiny_weights import (
    Findings,
    joined_findings,
    range_of_replicates,
    warn_of_tiny_weights,
)
from halfsample._inference.variance.method import SchemeFamily
from halfsample._inference.variance.replication import Replication

SuppliedMethod = Literal["brr", "jk1", "jk2", "sdr", "bootstrap"]
VarianceScale = float | Sequence[float] | Floats

_FAMILIES: dict[SuppliedMethod | None, SchemeFamily] = {
    "brr": "brr",
    "jk1": "jackknife",
    "jk2": "jackknife",
    "sdr": "sdr",
    "bootstrap": "bootstrap",
    None: "other",
}
# The sum of a replicate's weights over that of the main weight: the usual range of the median replicate, and of any.
_USUAL_MEDIAN_RATIO = (0.8, 1.25)
_USUAL_RATIO = (0.1, 5)
# The sums are first compared in this many rows. Only if they look wrong there are all the rows added up.
_SCREENING_ROWS = 2048
# The rows of the replicate columns that are copied into one matrix at a time, to be added up.
_SUMMED_ROWS = 8192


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
    """The arguments are those of `Design.from_replicates`."""
    _check_options(method, fay, scale, center)
    check_flag("missing_as_zero", missing_as_zero)
    check_flag("multipliers", multipliers)
    if isinstance(replicates, str):
        names = as_list(_matching_names(replicates, frame.columns, _weight_name(frame, weight)))
    else:
        names = as_list(replicates)
    frame = load_if_small(frame, len(names))
    prefetch(frame, [weight, *names])
    sample = load_sample(frame, weight, df)
    columns = replicate_columns(sample, names, missing_as_zero)
    if len(columns) < 2:
        raise HalfsampleError(f"At least two replicate weights are needed, and {replicates!r} gives {len(columns)}.")
    scale = _in_order_of_replicates(scale, [column.name for column in columns])
    if multipliers:
        columns = [column.cast(pl.Float64) * sample.weight.cast(pl.Float64) for column in columns]
    _warn_of_unlike_sums(sample.weight, columns, multipliers)
    sample = sample.resting_on("its replicate weights", names)
    return replace(sample, replicates=tuple(columns)), _replication(len(columns), method, fay, scale, center)


def _check_options(method: SuppliedMethod | None, fay: float | None, scale: object, center: Center) -> None:
    if method is None and scale is None:
        raise HalfsampleError(
            Message("Give {method=} or {scale=}, from the survey's documentation: the weights do not show it.")
        )
    if method is not None:
        check_choice("method", method, SuppliedMethod)
    if fay is not None and (method != "brr" or scale is not None):
        raise HalfsampleError(
            Message("{fay=} sets the scale of {method='brr'}, so it goes with that method and without {scale=}.")
        )
    check_choice("center", center, Center)


def _replication(
    count: int, method: SuppliedMethod | None, fay: float | None, scale: VarianceScale | None, center: Center
) -> Replication:
    fay = real_number("fay", fay or 0, 0, 1, "[)")
    # The coefficient c of each method in the variance Σ c (θᵣ − centre)².
    usual = {
        "brr": 1 / (count * (1 - fay) ** 2),
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1) if center == "mean" else 1 / count,
    }
    coefficients = np.full(count, usual[method]) if scale is None and method else _given_coefficients(scale, count)
    dispersion = pseudovalue_factor = None
    if method == "bootstrap":
        dispersion = usual["bootstrap"] / float(coefficients.mean())
        pseudovalue_factor = 1 / dispersion
    elif method == "jk2":
        pseudovalue_factor = 1.0
    title = "supplied weights"
    if method:
        title += f" ({method}, Fay's ρ = {fay:g})" if fay else f" ({method})"
    return Replication(
        source=None,
        family=_FAMILIES[method],
        title=title,
        coefficients=coefficients,
        max_df=count - 1,
        center=center,
        pseudovalue_factor=pseudovalue_factor,
        dispersion=dispersion,
    )


def _in_order_of_replicates(scale: VarianceScale | None, names: list[str]) -> VarianceScale | None:
    """A pandas Series with the replicates' names in its index may list them in any order."""
    by_name = as_dict_if_labelled(scale, "scale")
    if by_name is scale:
        return scale
    if set(by_name) != set(names):
        raise argument_error("scale", f"the index of the Series must be the replicates' names, such as {names[0]!r}.")
    return [by_name[name] for name in names]


def _given_coefficients(scale: VarianceScale | None, count: int) -> Floats:
    if not is_several(scale):
        return np.full(count, real_number("scale", scale, 0))
    values = np.array([real_number("Each scale", value, 0, math.inf, "[)") for value in scale])
    if len(values) != count or not values.any():
        raise HalfsampleError(
            f"scale needs one number for each of the {count} replicates, not all 0. It has {len(values)}."
        )
    return values


def _weight_name(frame: Frame, weight: Variable | None) -> str:
    if weight is None:
        return ""
    return select(frame, weight, "weight").name


def replicate_columns(sample: Sample, names: Sequence[Variable], missing_as_zero: bool) -> list[pl.Series]:
    """The columns of replicate weights, checked. The kernels read a missing weight as 0."""
    main = sample.weight.name
    columns = [numbers(column, "A replicate weight") for column in select_all(sample.frame, names, "replicates")]
    if any(column.name == main for column in columns):
        raise HalfsampleError(f"The main weight {main!r} is also listed among the replicates.")
    counts, weight_range = reduce_batches(joined_findings, _inspect_replicates, columns)
    faults = dict(zip((column.name for column in columns), counts, strict=True))
    infinite = [name for name, (_, count) in faults.items() if count]
    if infinite:
        raise HalfsampleError(f"Replicate weights are infinite in: {listing(infinite, len(infinite))}.")
    missing = [f"{name} ({counted(count, 'row')})" for name, (count, _) in faults.items() if count]
    if missing and not missing_as_zero:
        raise HalfsampleError(
            Message(
                "Replicate weights are missing in: {columns}. "
                "If the file leaves a weight of 0 blank, set {missing_as_zero=True}.",
                columns=listing(missing, len(missing)),
            )
        )
    warn_of_tiny_weights(columns, weight_range)
    return columns


def _inspect_replicates(columns: list[pl.Series]) -> Findings:
    """Each column's missing and infinite values, and the range of all. Integers can only be null, and are not read."""
    of_floats = iter(count_invalid([column for column in columns if column.dtype.is_float()]))
    counts = [next(of_floats)[:2] if column.dtype.is_float() else (column.null_count(), 0) for column in columns]
    return np.array(counts), range_of_replicates(columns)


def _matching_names(pattern: str, names: list[str], main: str) -> list[str]:
    """The names that match a regular expression as a whole, in the order of the numbers in them."""
    in_python = Message("{argument}", argument=Argument("replicates", pattern))
    in_settings = Message("{argument}", argument=Argument("design.replicate_weights", pattern))
    argument = ByInterface(python=in_python, command=in_settings, recipe=in_settings)
    candidates = [name for name in names if name != main]
    try:
        matched = names_matching(pattern, candidates)
    except re.error as error:
        raise HalfsampleError(
            Message("{argument} is not a regular expression: {cause}.", argument=argument, cause=error)
        ) from None
    if not matched:
        near = [name for name in candidates if re.match(pattern, name, re.IGNORECASE)]
        hint = f" These come close: {listing(near, len(near), most=3)}." if near else ""
        raise HalfsampleError(Message("No column's whole name matches {argument}.{hint}", argument=argument, hint=hint))
    numbers_in = {name: [int(digits) for digits in re.findall(r"\d+", name)] for name in matched}
    if not any(numbers_in.values()):
        return matched
    unnumbered = [name for name in matched if not numbers_in[name]]
    if unnumbered:
        raise HalfsampleError(
            Message(
                "{argument} also matches {names}, with no number. End it with \\d+.",
                argument=argument,
                names=listing(unnumbered, len(unnumbered)),
            )
        )
    matched.sort(key=numbers_in.__getitem__)
    replicate_numbers = _replicate_numbers(pattern, list(numbers_in.values()))
    if 0 in replicate_numbers:
        warn(
            f"{matched[0]!r} is taken as a replicate, though number 0 is often the main weight. To be sure, list them."
        )
    if len(matched) > max(len(replicate_numbers), 1):
        series = listing(matched, len(matched), most=4)
        warn(Message("{argument} matches more than one series of columns: {series}.", argument=argument, series=series))
    return matched


def _replicate_numbers(pattern: str, numbers_in_names: list[list[int]]) -> set[int]:
    """The numbers of the replicates, which may have no gaps. In a name like `y2015_rep7` that is the last to vary."""
    by_position = [set(position) for position in zip(*numbers_in_names, strict=False)]
    varying = [distinct for distinct in by_position if len(distinct) > 1]
    present = varying[-1] if varying else {1}
    gaps = max(present) - len(present - {0})
    if gaps:
        absent = (number for number in range(1, max(present)) if number not in present)
        raise HalfsampleError(
            f"The columns that match {pattern!r} skip {counted(gaps, 'number')}: {listing(absent, gaps)}. "
            "A lost replicate changes every standard error. If these are all there are, list them by name."
        )
    return present


def _warn_of_unlike_sums(weight: pl.Series, columns: list[pl.Series], multipliers: bool) -> None:
    """Replicates should add up to about what the main weight does. If not, they are likely declared wrongly."""
    first_batch = next(batches([weight, *columns]))
    screened_sums, _ = _column_sums(first_batch, _SCREENING_ROWS)
    ratios = _ratios_to_main(screened_sums)
    if _is_within(np.median(ratios), _USUAL_MEDIAN_RATIO) and _is_within(ratios, _USUAL_RATIO).all():
        return
    sums, row_count = sum_batches(_column_sums, [weight, *columns])
    ratios = _ratios_to_main(sums)
    median_ratio = np.median(ratios)
    if _is_within(median_ratio, _USUAL_MEDIAN_RATIO):
        strays = np.flatnonzero(~_is_within(ratios, _USUAL_RATIO))
        if len(strays):
            names = listing((f"{columns[stray].name} ({ratios[stray]:.3g} times)" for stray in strays), len(strays))
            warn(f"Some replicate weights add up to far more or less than the main weight: {names}.")
    elif sums[0]:
        advice = Message("They may be on another scale.")
        if not multipliers and _is_within(np.median(sums[1:]) / row_count, _USUAL_MEDIAN_RATIO):
            advice = Message("They look like multipliers: set {multipliers=True}.")
        warn(
            Message(
                "The replicate weights add up to about {ratio:.3g} times the main weight's sum. {advice}",
                ratio=median_ratio,
                advice=advice,
            )
        )


def _ratios_to_main(sums: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return sums[1:] / sums[0]


def _is_within(values: Floats | np.floating, limits: tuple[float, float]) -> Mask:
    return np.asarray((values > limits[0]) & (values < limits[1]))


def _column_sums(columns: list[pl.Series], most_rows: int | None = None) -> tuple[Floats, int]:
    """Each column's sum and the number of rows, over all the rows or over `most_rows` that are evenly spread."""
    frame = pl.DataFrame([column.alias(str(index)) for index, column in enumerate(columns)])
    if most_rows is not None:
        frame = frame[np.arange(0, frame.height, 1 + frame.height // most_rows)]
    sums = [np.nansum(rows.to_numpy(), axis=0, dtype=np.float64) for rows in frame.iter_slices(_SUMMED_ROWS)]
    return np.sum(sums, axis=0), frame.height
