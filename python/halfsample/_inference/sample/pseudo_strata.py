"""Pseudo-strata: lonely strata joined to their neighbours, and PSUs put in pairs (Herbst 1985; Wolter 2007)."""

from dataclasses import replace

import numpy as np

from halfsample import _core
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message
from halfsample._base.types import Codes, Indices
from halfsample._data.rows.groups import Groups, recoded
from halfsample._inference.sample.structure import DrawnStage, Structure


def collapse(structure: Structure) -> Structure:
    """Join each lonely stratum to the next that is not fully enumerated, and a last one to the one before."""
    draw = structure.first
    if not draw.lonely.any():
        return structure
    sampled = np.flatnonzero(draw.fractions < 1)
    if len(sampled) < 2:
        raise HalfsampleError(f"There is only one PSU in {draw.groups.name(sampled[0])}, and no stratum to join it to.")
    new_stratum = np.arange(len(draw.groups))
    waiting = None
    for stratum in sampled:
        if waiting is not None:
            new_stratum[stratum] = waiting
            waiting = None
        elif draw.sizes[stratum] == 1:
            waiting = stratum
    if waiting is not None:
        new_stratum[waiting] = new_stratum[sampled[-2]]
    return _regrouped(structure, new_stratum[draw.parents], np.arange(len(draw.units)))


def pair(structure: Structure, order: Codes) -> Structure:
    """Pair the PSUs that follow each other in `order`, and then those left over in strata of an odd size.

    The arrays here go by place in `order`, and a pseudo-stratum is known by the place of its first PSU.
    """
    draw = structure.first
    # A stratum that adds no variance stays as it is.
    stays = (draw.fractions == 1) | (draw.lonely & (structure.lonely_psu == "certainty"))
    stratum_starts = (np.cumsum(draw.sizes) - draw.sizes).astype(np.intp)
    places = np.arange(len(order))
    place_in_stratum = places - stratum_starts[draw.parents]
    pairs = np.where(stays[draw.parents], stratum_starts[draw.parents], places - place_in_stratum % 2)
    left_over = (stratum_starts + draw.sizes - 1)[(draw.sizes % 2 == 1) & ~stays]
    pairs[left_over[1::2]] = left_over[: len(left_over) - 1 : 2]
    psus = order.astype(np.intp)
    if len(left_over) % 2:
        last = left_over[-1]
        candidates = np.setdiff1d(places[~stays[draw.parents]], [last])
        if not len(candidates) or len(structure.draws) > 1:
            cause = "PSUs with later stages cannot be merged" if len(candidates) else "there is no other"
            raise HalfsampleError(f"One PSU is left without a partner ({draw.units.name(psus[last])}), and {cause}.")
        nearest = candidates[np.argmin(np.abs(candidates - last))]
        warn(
            Message(
                "The number of PSUs is odd, so two were merged: {merged}. That overstates the variance of totals. "
                "{brr()} and {jackknife()} take strata of any size as they are.",
                merged=draw.units.names(psus[[nearest, last]]),
            )
        )
        pairs[last] = pairs[nearest]
        psus[last] = psus[nearest]
    place_of_psu = np.argsort(order)
    return _regrouped(structure, pairs[place_of_psu], psus[place_of_psu])


def _regrouped(structure: Structure, new_strata: Indices, new_units: Indices) -> Structure:
    """The structure in which each old PSU has a new stratum, and a new unit within it that it may share."""
    old = structure.first
    stratum_codes = np.unique(new_strata, return_inverse=True)[1].astype(np.uint32)
    # The new number of each old PSU, and for each new PSU an old one that it holds.
    new_numbers, old_psus = _core.nest(stratum_codes, new_units.astype(np.uint32), len(new_units))
    parents = stratum_codes[old_psus]
    sizes = np.bincount(parents).astype(np.uint32)
    psus = Groups(old.units.keys, recoded(old.units.codes, new_numbers), old.units.example_rows[old_psus])
    strata = Groups(old.groups.keys, recoded(psus.codes, parents), psus.example_rows[np.cumsum(sizes) - sizes])
    # An old PSU stands for 1 / f of the population's, so a new stratum's fraction is its PSUs over the sum of those.
    with np.errstate(divide="ignore"):
        fractions = np.bincount(stratum_codes) / np.bincount(stratum_codes, 1 / old.fractions[old.parents])
    probabilities = None if old.probabilities is None else old.probabilities[old_psus]
    draws = [DrawnStage(psus, strata, parents, sizes, fractions, probabilities), *structure.draws[1:]]
    if len(draws) > 1:
        second = draws[1]
        draws[1] = replace(
            second,
            groups=psus,
            parents=new_numbers[second.parents],
            sizes=second.sizes[old_psus],
            fractions=second.fractions[old_psus],
        )
    return replace(structure, draws=tuple(draws))
