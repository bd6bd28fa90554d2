"""Pseudo-strata: lonely strata joined to their neighbours, and PSUs in pairs."""

from dataclasses import replace

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.types import Codes, Indices
from halfsample._data.rows.groups import Groups, recoded
from halfsample._inference.sample.structure import DrawnStage, Structure


def collapse(structure: Structure) -> Structure:
    """Join each lonely stratum to the next sampled one, and a last one to the one before."""
    draw = structure.first
    if not draw.lonely.any():
        return structure
    sampled = np.flatnonzero(draw.fractions < 1)
    if len(sampled) < 2:
        raise HalfsampleError(f"There is only one PSU in {draw.groups.name(sampled[0])}, and no stratum to join it to.")
    strata, waiting = np.arange(len(draw.groups)), None
    for stratum in sampled:
        if waiting is not None:
            strata[stratum], waiting = waiting, None
        elif draw.sizes[stratum] == 1:
            waiting = stratum
    if waiting is not None:
        strata[waiting] = strata[sampled[-2]]
    return _regroup(structure, strata[draw.parents], np.arange(len(draw.units)))


def pair(structure: Structure, order: Codes) -> Structure:
    """Pair the PSUs that follow each other in `order`, and then those left over in strata of an odd size."""
    draw = structure.first
    fixed = (draw.fractions == 1) | (draw.lonely & (structure.lonely_psu == "certainty"))
    starts = (np.cumsum(draw.sizes) - draw.sizes).astype(np.intp)
    # A pseudo-stratum is known by the place in `order` of its first PSU.
    places = np.arange(len(order))
    within = places - starts[draw.parents]
    pairs = np.where(fixed[draw.parents], starts[draw.parents], places - within % 2)
    left = (starts + draw.sizes - 1)[(draw.sizes % 2 == 1) & ~fixed]
    pairs[left[1::2]] = left[: len(left) - 1 : 2]
    units = order.astype(np.intp)
    if len(left) % 2:
        others = np.setdiff1d(places[~fixed[draw.parents]], left[-1:])
        if not len(others) or len(structure.draws) > 1:
            cause = "PSUs with later stages cannot be merged" if len(others) else "there is no other"
            raise HalfsampleError(
                f"One PSU is left without a partner ({draw.units.name(units[left[-1]])}), and {cause}."
            )
        host = others[np.argmin(np.abs(others - left[-1]))]
        warn(
            f"The number of PSUs is odd, so two were merged: {draw.units.names(units[[host, left[-1]]])}. "
            "That overstates the variance of totals. brr() and jackknife() take strata of any size as they are."
        )
        pairs[left[-1]], units[left[-1]] = pairs[host], units[host]
    back = np.argsort(order)
    return _regroup(structure, pairs[back], units[back])


def _regroup(structure: Structure, strata: Indices, units: Indices) -> Structure:
    """Give each PSU a new stratum, and a new unit within it."""
    old = structure.first
    stratum_codes = np.unique(strata, return_inverse=True)[1].astype(np.uint32)
    renumbered, examples = _core.nest(stratum_codes, units.astype(np.uint32), len(units))
    parents = stratum_codes[examples]
    sizes = np.bincount(parents).astype(np.uint32)
    psus = Groups(old.units.keys, recoded(old.units.codes, renumbered), old.units.example_rows[examples])
    groups = Groups(old.groups.keys, recoded(psus.codes, parents), psus.example_rows[np.cumsum(sizes) - sizes])
    with np.errstate(divide="ignore"):
        fractions = np.bincount(stratum_codes) / np.bincount(stratum_codes, 1 / old.fractions[old.parents])
    probabilities = None if old.probabilities is None else old.probabilities[examples]
    draws = [DrawnStage(psus, groups, parents, sizes, fractions, probabilities), *structure.draws[1:]]
    if len(draws) > 1:
        second = draws[1]
        sizes, fractions = second.sizes[examples], second.fractions[examples]
        draws[1] = DrawnStage(second.units, psus, renumbered[second.parents], sizes, fractions, second.probabilities)
    return replace(structure, draws=tuple(draws))
