"""The number of units to draw from each stratum.

The user gives it for each stratum, as a sampling fraction, or as a total n that an allocation shares among the strata.
With N_h units in stratum h, an allocation makes n_h proportional to:

    equal           1
    proportional    N_h, or under the pps methods the stratum's total size
    neyman          N_h S_h, which minimises the variance of an estimated total for the given n

The n_h are kept between a minimum and the number of units that there are, and are rounded by Webster's method so that
they add up to n. Sources: Neyman (1934); Cochran (1977), Sampling Techniques, 3rd edition, chapter 5.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from halfsample import _core
from halfsample._base.checks import whole_number
from halfsample._base.errors import HalfsampleError, counted, listing, warn
from halfsample._base.messages import Message
from halfsample._base.series import as_dict, as_label, is_pandas
from halfsample._base.types import Codes, Floats, Indices, Variable
from halfsample._data.rows.columns import floats, select
from halfsample._data.rows.frame import Frame
from halfsample._data.rows.groups import Groups
from halfsample._inference.sample.structure import DrawnStage, per_group
from halfsample._studies.selection.selection import MAX_DRAWS, Selection

# The fewest units that a stratum is given unless the user says otherwise. With two, its variance can be estimated.
_DEFAULT_MINIMUM = 2


def stratum_sample_sizes(
    frame: Frame,
    selection: Selection,
    census: DrawnStage,
    unit_sizes: Floats,
    units_above: Groups,
    stratum_starts: Codes,
) -> Codes:
    """The number of units to draw from each stratum of a stage.

    `census` holds all the stage's units in their strata, and `unit_sizes` their measures of size. `stratum_starts`
    gives the first stratum within each of `units_above`, the units of the stage above.
    """
    minimum = selection.minimum or _DEFAULT_MINIMUM
    if selection.sampling_fraction is not None:
        return _sizes_from_fractions(frame, selection.sampling_fraction, census, minimum)
    if isinstance(selection.n, Mapping):
        return _sizes_from_dict(selection.n, census.groups, len(units_above.keys))
    if selection.allocation is None and _is_series_by_stratum(selection.n, frame, census.groups):
        return _sizes_from_dict(_whole_sizes(selection.n), census.groups, len(units_above.keys))
    assert selection.n is not None
    if selection.allocation is None:
        return _n_by_group(frame, selection.n, census.groups)

    # An allocation shares n among the strata, separately within each unit of the stage above.
    totals = _n_by_group(frame, selection.n, units_above)
    upper_bounds = np.full(len(census.groups), MAX_DRAWS, np.uint32) if selection._with_replacement else census.sizes
    lower_bounds = np.minimum(upper_bounds, minimum)
    least_totals = np.add.reduceat(lower_bounds, stratum_starts[:-1], dtype=np.int64)
    _check_minimum_can_be_met(totals, least_totals, units_above, minimum)
    available = int(upper_bounds.sum(dtype=np.int64))
    if len(totals) == 1 and totals[0] > available:
        warn(
            Message(
                "{n} is {total:,}, and the frame has only {units}, so all of them are taken.",
                total=totals[0],
                units=counted(available, "unit"),
            )
        )
    shares = _allocation_shares(frame, selection, census, unit_sizes)
    return _core.allocate(stratum_starts, totals, shares, lower_bounds, upper_bounds)


def _sizes_from_fractions(frame: Frame, fraction: Variable | float, census: DrawnStage, minimum: int) -> Codes:
    """f_h N_h, rounded half up, and then raised to the minimum and lowered to N_h."""
    strata = census.groups
    fractions = per_group(frame, fraction, "sampling_fraction", strata)
    invalid = np.flatnonzero((fractions <= 0) | (fractions > 1))
    if len(invalid):
        raise HalfsampleError(
            Message("{sampling_fraction} must be above 0 and at most 1 in: {places}.", places=strata.names(invalid))
        )
    rounded = np.floor(fractions * census.sizes + 0.5)
    return np.minimum(np.maximum(rounded, minimum), census.sizes).astype(np.uint32)


def _n_by_group(frame: Frame, n: Variable | int, groups: Groups) -> Codes:
    """The value that n, a number or a column, has in each group."""
    counts = per_group(frame, n, "n", groups)
    invalid = np.flatnonzero((counts < 0) | (counts > MAX_DRAWS) | (counts != np.floor(counts)))
    if len(invalid):
        raise HalfsampleError(
            Message(
                "{n} must be a whole number of units, and is {count:g} in {place}.",
                count=counts[invalid[0]],
                place=groups.name(invalid[0]),
            )
        )
    return counts.astype(np.uint32)


def _is_series_by_stratum(n: Any, frame: Frame, strata: Groups) -> bool:
    """Whether n is a pandas Series with a size for each stratum, as opposed to one for each row."""
    return is_pandas(n, "Series") and (len(n) != frame.height or n.index.name in [key.name for key in strata.keys])


def _whole_sizes(n: Any) -> dict[Any, Any]:
    """pandas keeps sizes that were worked out and rounded as floats."""
    sizes = as_dict(n, "n")
    return {
        label: int(size) if isinstance(size, float) and size.is_integer() else size for label, size in sizes.items()
    }


def _sizes_from_dict(n: Mapping[Any, int], strata: Groups, keys_above: int) -> Codes:
    """Look up each stratum by its labels at this stage, which follow the `keys_above` labels of earlier stages."""
    n = {as_label(label): size for label, size in n.items()}
    label_columns = [column.to_list() for column in strata.labels()[keys_above:]]
    if not label_columns:
        raise HalfsampleError(Message("A dict of sample sizes needs {strata=}."))
    labels = label_columns[0] if len(label_columns) == 1 else list(zip(*label_columns, strict=True))
    distinct_labels = dict.fromkeys(labels)

    omitted = [label for label in distinct_labels if label not in n]
    if omitted:
        raise HalfsampleError(
            Message(
                "{n} has no number for {count}: {labels}.",
                count=counted(len(omitted), "stratum", "strata"),
                labels=listing(map(repr, omitted), len(omitted)),
            )
        )
    unknown = [label for label in n if label not in distinct_labels]
    if unknown:
        names = listing(map(repr, unknown), len(unknown))
        raise HalfsampleError(Message("{n} names strata that the frame lacks: {labels}.", labels=names))
    counts = {label: whole_number(f"n for {label!r}", n[label], 0, MAX_DRAWS) for label in n}
    return np.array([counts[label] for label in labels], np.uint32)


def _check_minimum_can_be_met(totals: Codes, least_totals: Indices, units_above: Groups, minimum: int) -> None:
    too_small = np.flatnonzero(totals < least_totals)
    if len(too_small):
        first = too_small[0]
        raise HalfsampleError(
            Message(
                "{n} is {total:,}, and it takes {needed:,} to give each stratum of {place} the minimum of "
                "{minimum:,}. Raise {n}, lower {minimum=} or merge strata.",
                total=totals[first],
                needed=least_totals[first],
                place=units_above.name(first),
                minimum=minimum,
            )
        )


def _allocation_shares(frame: Frame, selection: Selection, census: DrawnStage, unit_sizes: Floats) -> Floats:
    """The numbers to which the strata's sample sizes are to be proportional."""
    if selection.allocation == "equal":
        return np.ones(len(census.groups))
    if selection.optimize is None:
        return np.bincount(census.parents, unit_sizes).astype(np.float64)

    # Neyman allocation. If stratum h adds V_h / n_h to the variance, the sum is least with n_h proportional to √V_h.
    variances = _one_draw_variances(frame, selection.optimize, census, unit_sizes)
    if selection._by_size or selection._with_replacement:
        return np.sqrt(variances)
    # Under equal probabilities without replacement V_h is N_h² S_h², where S_h² has the divisor N_h − 1.
    return np.sqrt(variances * census.sizes / np.maximum(census.sizes - 1, 1))


def _one_draw_variances(frame: Frame, variable: Variable, census: DrawnStage, unit_sizes: Floats) -> Floats:
    """The variance of each stratum's total as estimated from one draw (Hansen and Hurwitz 1943).

        V_h = Σ_i p_i (y_i / p_i − Y_h)²

    Here y_i is a unit's total of the variable, p_i its share of the stratum's size, and Y_h the stratum's total.
    """
    values = floats(select(frame, variable, "optimize"), "optimize")
    strata = census.parents
    # The values are added in sorted order, so that rounding, and with it the sample, does not depend on the row order.
    order = np.argsort(values)
    unit_totals = np.bincount(census.units.codes[order], values[order])
    probabilities = unit_sizes / np.bincount(strata, unit_sizes)[strata]
    with np.errstate(all="ignore"):
        errors = unit_totals / probabilities - np.bincount(strata, unit_totals)[strata]
        variances = np.bincount(strata, probabilities * errors * errors)
    if not np.isfinite(variances).all():
        raise HalfsampleError(Message("{optimize} has infinite values, so there is no Neyman allocation."))
    return variances.astype(np.float64)
