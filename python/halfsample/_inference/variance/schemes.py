"""The replication schemes that halfsample generates, with the checks that a design suits them."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from halfsample import _core
from halfsample._base.checks import check_choice, real_number, seed_or_new, whole_number
from halfsample._base.errors import HalfsampleError, counted, warn
from halfsample._base.limits import MAX_ORDER, MAX_REPLICATES, check_size
from halfsample._base.types import NO_CODE, Center, Codes, Floats, Variables, Variant
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import selection_order
from halfsample._inference.variance.replication import Generated, Replication

BootstrapKind = Literal["rao_wu", "rao_wu_yue_beaumont", "naive"]
BrrKind = Literal["hadamard", "gurney_jewett"]
JackknifeKind = Literal["delete_one", "paired", "groups"]


def hadamard(order: int) -> NDArray[np.int64]:
    """A Hadamard matrix of the least order, from `order` upward, that can be built. Its first column is all 1.

    >>> hadamard(3)
    array([[ 1,  1, -1,  1],
           [ 1, -1,  1,  1],
           [ 1,  1,  1, -1],
           [ 1, -1, -1, -1]])
    """
    order = whole_number("order", order, 1, MAX_ORDER)
    check_size("The matrix", order, order, "brr() and sdr() reach higher orders, as they never hold the matrix.")
    return _core.hadamard(order)


class _Strata:
    """The first stage of a design, as the schemes see it."""

    def __init__(self, sample: Sample, method: str) -> None:
        structure = sample.structure_for(f"{method}()")
        structure.check_lonely(1)
        self.draw = draw = structure.first
        self.varying = (draw.sizes > 1) & (draw.fractions < 1)
        if structure.lonely_psu == "center" and draw.lonely.any():
            raise HalfsampleError(
                f"lonely_psu='center' has no replicate weights, and is needed in: "
                f"{draw.groups.names(np.flatnonzero(draw.lonely))}. Use 'collapse', 'average' or 'certainty'."
            )
        if not self.varying.any():
            raise HalfsampleError("There is nothing to replicate: every stratum has one PSU or is fully enumerated.")
        if len(structure.draws) > 1 and draw.fractions.any():
            warn(
                f"{method}() replicates the PSUs alone, so it leaves out the variance that the later stages add. "
                "bootstrap(kind='rao_wu_yue_beaumont') has it."
            )
        elif draw.probabilities is not None:
            # For a variable that is pure noise, a PSU adds (1 − π) / π².
            parts, own = self.varying[draw.parents] / draw.probabilities**2, 1 - draw.probabilities
            if (seen := parts @ (1 - draw.fractions[draw.parents])) < 0.95 * (whole := parts @ own):
                warn(
                    f"{method}() gives a stratum one sampling fraction, though its probabilities differ, so variances "
                    f"may be about {1 - seen / whole:.0%} too small. bootstrap(kind='rao_wu_yue_beaumont') uses each "
                    "PSU's own."
                )
        averaged = int(draw.lonely.sum()) if structure.lonely_psu == "average" else 0
        self.inflation = len(draw.sizes) / (len(draw.sizes) - averaged)
        self.argument = (draw.sizes, 1 - draw.fractions)

    def columns(self, count: int) -> Codes | None:
        """Under partial balance the strata's contrasts take `count` columns in turn. Gives one for each PSU."""
        sizes, parents = self.draw.sizes.astype(np.intp), self.draw.parents
        contrasts = np.where(self.varying, sizes - 1, 0)
        if contrasts.sum() <= count:
            return None
        within = np.minimum(np.arange(len(parents)) - (sizes.cumsum() - sizes)[parents], contrasts[parents] - 1)
        columns = ((contrasts.cumsum() - contrasts)[parents] + within) % count
        return np.where(self.varying[parents], columns, NO_CODE).astype(np.uint32)

    def require_size(self, size: int | None, kind: str, remedy: str) -> int:
        """Check that every stratum has `size` PSUs, or without it the same number."""
        size = size or int(np.bincount(self.draw.sizes[self.varying]).argmax())
        if len(odd := np.flatnonzero(self.varying & (self.draw.sizes != size))):
            raise HalfsampleError(
                f"kind={kind!r} needs the same number of PSUs in every stratum, and "
                f"{counted(len(odd), 'stratum does', 'strata do')} not have {size}: "
                f"{self.draw.groups.names(odd)}. {remedy}"
            )
        return size


def _titled(title: str, variant: Variant) -> str:
    return title if variant == "half" else f"{title}, variant {variant}"


def bootstrap(sample: Sample, replicates: int, seed: int | None, kind: BootstrapKind, center: Center) -> Replication:
    check_choice("kind", kind, BootstrapKind)
    check_choice("center", center, Center)
    seed, replicates = seed_or_new(seed), whole_number("replicates", replicates, 2, MAX_REPLICATES)
    if kind == "rao_wu_yue_beaumont":
        stages = _stages(sample)
        source, inflation, last_stage = Generated(kind, (stages, replicates, seed)), 1.0, len(stages) - 1
    else:
        strata = _Strata(sample, "bootstrap")
        if kind == "naive":
            strata.require_size(None, kind, "kind='rao_wu' takes strata of any size.")
        source, inflation, last_stage = Generated(kind, (strata.argument, replicates, seed)), strata.inflation, 0
    coefficients = source.scheme().coefficients() * inflation
    factor = float(coefficients[0]) * replicates
    if center == "mean":
        coefficients *= replicates / (replicates - 1)
    title = f"{kind if kind == 'naive' else kind.title().replace('_', '-')} bootstrap"
    return Replication(
        source=source,
        family="bootstrap",
        title=title,
        coefficients=coefficients,
        max_df=replicates - 1,
        center=center,
        seed=seed,
        pseudovalue_factor=factor,
        dispersion=1 / factor,
        last_stage=last_stage,
    )


def _stages(sample: Sample) -> list[tuple[Codes, Floats]]:
    """The group and the probability of each unit, for the stages that add variance."""
    structure, stages = sample.structure_for("bootstrap()"), list[tuple[Codes, Floats]]()
    if not structure.first.unit_probabilities().any():
        raise HalfsampleError(
            "kind='rao_wu_yue_beaumont' is for samples drawn without replacement, and needs probability=, "
            "population_size= or sampling_fraction=. Without them, use kind='rao_wu'."
        )
    reached, varies = np.ones(len(structure.first.groups), np.bool_), False
    for number, draw in enumerate(structure.draws, 1):
        if not reached.any():
            break
        probabilities = draw.unit_probabilities()
        uncertain = np.bincount(draw.parents, probabilities < 1) * reached
        if len(lonely := np.flatnonzero(uncertain == 1)) and structure.lonely_psu != "certainty":
            raise HalfsampleError(
                f"At stage {number} a single unit was drawn by chance in: {draw.groups.names(lonely)}. Its variance is "
                "unknown. For kind='rao_wu_yue_beaumont', merge strata or set lonely_psu='certainty' (assume none)."
            )
        stages.append((draw.parents, probabilities))
        reached, varies = reached[draw.parents] & (probabilities > 0), varies or bool((uncertain > 1).any())
    if not varies:
        raise HalfsampleError("There is nothing to replicate: no stage drew two units of a group by chance.")
    return stages


def brr(
    sample: Sample, fay: float | None, replicates: int | None, kind: BrrKind, variant: Variant, center: Center
) -> Replication:
    check_choice("kind", kind, BrrKind)
    check_choice("variant", variant, Variant)
    strata = _Strata(sample, "brr")
    fay = None if fay is None else real_number("fay", fay, 0, 1, "[)")
    replicates = None if replicates is None else whole_number("replicates", replicates, 2, MAX_ORDER)
    if kind == "gurney_jewett":
        strata.require_size(None, kind, "kind='hadamard' takes strata of any size.")
    source = Generated(kind, (strata.argument, replicates, fay, variant))
    try:
        scheme = source.scheme()
    except HalfsampleError as error:
        raise HalfsampleError(f"Cannot balance the replicates: {error}. Change replicates= or kind=.") from None
    if scheme.fay < scheme.least_fay - 1e-12:
        warn(
            f"With fay={scheme.fay:g} replicate weights can be negative here. From {scheme.least_fay:.4f} up, none is."
        )
    title = "BRR" if kind == "hadamard" else "Gurney-Jewett BRR"
    title = _titled(f"{title} with Fay's ρ = {scheme.fay:.6g}" if scheme.fay else title, variant)
    coefficients = scheme.coefficients() * strata.inflation
    rank = len(coefficients) // (2 if variant in ("sum", "difference") else 1) - 1
    return Replication(
        source=source,
        family="brr",
        title=title,
        coefficients=coefficients,
        max_df=rank,
        center=center,
        variant=variant,
        shared_columns=strata.columns(rank),
    )


def jackknife(
    sample: Sample, kind: JackknifeKind, replicates: int | None, seed: int | None, variant: Variant, center: Center
) -> Replication:
    check_choice("kind", kind, JackknifeKind)
    check_choice("variant", variant, Variant)
    if variant != "half" and kind != "paired":
        raise HalfsampleError(f"variant= goes with kind='paired', not with kind={kind!r}.")
    if (replicates is None) == (kind == "groups"):
        raise HalfsampleError("kind='groups' needs replicates=, the number of groups. The other kinds set their own.")
    if seed is not None and kind == "delete_one":
        raise HalfsampleError("The delete-one jackknife draws nothing at random, so it takes no seed.")
    strata, factor = _Strata(sample, "jackknife"), None
    rank = psus = int(strata.draw.sizes[strata.varying].sum())
    if kind == "delete_one":
        source, title = Generated(kind, (strata.argument,)), "delete-one jackknife"
    elif kind == "paired":
        strata.require_size(2, kind, "Call pair_psus() first, or use kind='delete_one'.")
        seed, factor = None if seed is None else seed_or_new(seed), 1.0
        source, title = Generated(kind, (strata.argument, seed, variant)), _titled("paired jackknife", variant)
        rank = psus // 2
    else:
        seed, replicates = seed_or_new(seed), whole_number("replicates, with a PSU in each group,", replicates, 2, psus)
        source, title = Generated(kind, (strata.argument, replicates, seed)), "delete-a-group jackknife"
        # Neighbouring groups differ only where a stratum's deal runs on from one to the next.
        runs_on = np.delete(np.arange(psus), strata.draw.sizes[strata.varying].cumsum() - 1)
        rank = min(len(np.unique(runs_on % replicates)), replicates - 1)
    coefficients = source.scheme().coefficients() * strata.inflation
    return Replication(
        source=source,
        family="jackknife",
        title=title,
        coefficients=coefficients,
        max_df=rank,
        center=center,
        variant=variant,
        seed=seed,
        pseudovalue_factor=factor,
    )


def sdr(sample: Sample, replicates: int, order_by: Variables | None, center: Center) -> Replication:
    strata = _Strata(sample, "sdr")
    order = selection_order(sample.frame, strata.draw, order_by)
    source = Generated("sdr", (strata.argument, whole_number("replicates", replicates, 4, MAX_ORDER), order))
    coefficients = source.scheme().coefficients() * strata.inflation
    return Replication(
        source=source,
        family="sdr",
        title="successive differences",
        coefficients=coefficients,
        max_df=len(coefficients) - 1,
        center=center,
    )
