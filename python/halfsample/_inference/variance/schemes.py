"""The replication schemes that halfsample generates, with the checks that a design suits them.

A scheme multiplies the weights of each PSU by one factor in each replicate. The factors and the coefficients of the
variance formula come from the kernels in `rust/core/src/replicate/schemes/`, where each scheme has its formula.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from halfsample import _core
from halfsample._base.checks import check_choice, real_number, seed_or_new, whole_number
from halfsample._base.errors import HalfsampleError, counted, message_of, warn
from halfsample._base.limits import MAX_ORDER, MAX_REPLICATES, check_size
from halfsample._base.messages import Argument, Call, Message
from halfsample._base.types import NO_CODE, Center, Codes, Floats, Variables, Variant
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import Structure, selection_order
from halfsample._inference.variance.replication import Replication, SchemeCall, set_count

BootstrapKind = Literal["rao_wu", "rao_wu_yue_beaumont", "naive"]
BrrKind = Literal["hadamard", "gurney_jewett"]
JackknifeKind = Literal["delete_one", "paired", "groups"]

_BOOTSTRAP_TITLES = {"rao_wu": "Rao-Wu", "rao_wu_yue_beaumont": "Rao-Wu-Yue-Beaumont", "naive": "naive"}
# A scheme that measures less than this share of the variance gives a warning.
_LEAST_SHARE_OF_VARIANCE = 0.95
# Fay's ρ may fall short of the least that keeps the weights from being negative by this much rounding.
_FAY_ROUNDING = 1e-12


def hadamard(order: int) -> NDArray[np.int64]:
    """A Hadamard matrix of the least order, from `order` upward, that can be built. Its first column is all 1.

    >>> hadamard(3)
    array([[ 1,  1, -1,  1],
           [ 1, -1,  1,  1],
           [ 1,  1,  1, -1],
           [ 1, -1, -1, -1]])
    """
    order = whole_number("order", order, 1, MAX_ORDER)
    remedy = Message("{brr()} and {sdr()} reach higher orders, as they never hold the matrix.")
    check_size("The matrix", order, order, remedy)
    return _core.hadamard(order)


class _FirstStage:
    """The strata and PSUs of a design, checked for a scheme that resamples the PSUs alone."""

    def __init__(self, sample: Sample, scheme: Call) -> None:
        structure = sample.structure_for(scheme)
        structure.check_lonely(1)
        self.draw = draw = structure.first
        if structure.lonely_psu == "center" and draw.lonely.any():
            raise HalfsampleError(
                Message(
                    "{lonely_psu='center'} has no replicate weights, and is needed in: {strata}. "
                    "Use 'collapse', 'average' or 'certainty'.",
                    strata=draw.groups.names(np.flatnonzero(draw.lonely)),
                )
            )
        if not draw.adds_variance.any():
            raise HalfsampleError("There is nothing to replicate: every stratum has one PSU or is fully enumerated.")
        _warn_of_lost_variance(structure, scheme)
        # The sizes of the strata that add variance.
        self.sizes = draw.sizes[draw.adds_variance]
        # lonely_psu="average" gives each lonely stratum the mean variance of the others, by raising every coefficient.
        averaged = int(draw.lonely.sum()) if structure.lonely_psu == "average" else 0
        self.inflation = len(draw.sizes) / (len(draw.sizes) - averaged)
        # What the kernels take of each stratum: its number of PSUs and its finite population correction.
        self.strata = (draw.sizes, 1 - draw.fractions)

    def shared_columns(self, column_count: int) -> Codes | None:
        """Under partial balance, the Hadamard column that each PSU draws its degree of freedom from.

        A stratum of n PSUs has n − 1 contrasts, which take the columns in turn. Its last two PSUs share the last one.
        """
        draw = self.draw
        sizes = draw.sizes.astype(np.intp)
        contrasts = np.where(draw.adds_variance, sizes - 1, 0)
        if contrasts.sum() <= column_count:
            return None
        place_in_stratum = np.arange(len(draw.parents)) - (sizes.cumsum() - sizes)[draw.parents]
        contrast_in_stratum = np.minimum(place_in_stratum, contrasts[draw.parents] - 1)
        earlier_contrasts = (contrasts.cumsum() - contrasts)[draw.parents]
        columns = (earlier_contrasts + contrast_in_stratum) % column_count
        return np.where(draw.adds_variance[draw.parents], columns, NO_CODE).astype(np.uint32)

    def require_equal_sizes(self, kind: str, remedy: Message, size: int | None = None) -> None:
        """Refuse strata that do not have `size` PSUs, which by default is the most common number."""
        size = size or int(np.bincount(self.sizes).argmax())
        different = np.flatnonzero(self.draw.adds_variance & (self.draw.sizes != size))
        if len(different):
            raise HalfsampleError(
                Message(
                    "{scheme} needs the same number of PSUs in every stratum, and {count} not have {size}: "
                    "{strata}. {remedy}",
                    scheme=Argument("kind", kind),
                    count=counted(len(different), "stratum does", "strata do"),
                    size=size,
                    strata=self.draw.groups.names(different),
                    remedy=remedy,
                )
            )


def _warn_of_lost_variance(structure: Structure, scheme: Call) -> None:
    """A scheme with one sampling fraction for each stratum misses later stages and unequal probabilities."""
    draw = structure.first
    if len(structure.draws) > 1 and draw.fractions.any():
        warn(
            Message(
                "{scheme} replicates the PSUs alone, so it leaves out the variance that the later stages add. "
                "{bootstrap(kind='rao_wu_yue_beaumont')} has it.",
                scheme=scheme,
            )
        )
    elif draw.probabilities is not None:
        # For a variable that is pure noise, a PSU adds (1 − π) / π² to the variance. The scheme has 1 − f for 1 − π.
        squared_weights = draw.adds_variance[draw.parents] / draw.probabilities**2
        true_variance = squared_weights @ (1 - draw.probabilities)
        measured_variance = squared_weights @ (1 - draw.fractions[draw.parents])
        if measured_variance < _LEAST_SHARE_OF_VARIANCE * true_variance:
            warn(
                Message(
                    "{scheme} gives a stratum one sampling fraction, though its probabilities differ, so variances "
                    "may be about {shortfall:.0%} too small. {bootstrap(kind='rao_wu_yue_beaumont')} uses each "
                    "PSU's own.",
                    scheme=scheme,
                    shortfall=1 - measured_variance / true_variance,
                )
            )


def _with_variant(title: str, variant: Variant) -> str:
    return title if variant == "half" else f"{title}, variant {variant}"


def bootstrap(sample: Sample, replicates: int, seed: int | None, kind: BootstrapKind, center: Center) -> Replication:
    """The rescaling bootstrap of Rao and Wu (1988), its form for any stages (Beaumont and Émond 2022), or the naive."""
    check_choice("kind", kind, BootstrapKind)
    check_choice("center", center, Center)
    seed = seed_or_new(seed)
    replicates = whole_number("replicates", replicates, 2, MAX_REPLICATES)
    if kind == "rao_wu_yue_beaumont":
        stages = _stages_without_replacement(sample.structure_for(Call("bootstrap")))
        source = SchemeCall(kind, (stages, replicates, seed))
        inflation = 1.0
        factor_stage = len(stages) - 1
    else:
        first = _FirstStage(sample, Call("bootstrap"))
        if kind == "naive":
            first.require_equal_sizes(kind, Message("{kind='rao_wu'} takes strata of any size."))
        source = SchemeCall(kind, (first.strata, replicates, seed))
        inflation = first.inflation
        factor_stage = 0
    coefficients = source.build().coefficients() * inflation
    # The estimate's variance over the mean square of the replicates' differences.
    variance_ratio = float(coefficients[0]) * replicates
    if center == "mean":
        coefficients *= replicates / (replicates - 1)
    return Replication(
        source=source,
        family="bootstrap",
        title=f"{_BOOTSTRAP_TITLES[kind]} bootstrap",
        coefficients=coefficients,
        max_df=replicates - 1,
        center=center,
        seed=seed,
        pseudovalue_factor=variance_ratio,
        dispersion=1 / variance_ratio,
        factor_stage=factor_stage,
    )


def _stages_without_replacement(structure: Structure) -> list[tuple[Codes, Floats]]:
    """The group and the probability of each unit, for the stages that add variance."""
    if not structure.first.unit_probabilities().any():
        raise HalfsampleError(
            Message(
                "{kind='rao_wu_yue_beaumont'} is for samples drawn without replacement, and needs {probability=}, "
                "{population_size=} or {sampling_fraction=}. Without them, use {kind='rao_wu'}."
            )
        )
    stages = []
    has_variance = False
    # A group below a unit of unknown probability adds nothing, as that unit counts as drawn with replacement.
    group_matters = np.ones(len(structure.first.groups), np.bool_)
    for number, draw in enumerate(structure.draws, 1):
        if not group_matters.any():
            break
        probabilities = draw.unit_probabilities()
        drawn_by_chance = np.bincount(draw.parents, probabilities < 1) * group_matters
        lonely = np.flatnonzero(drawn_by_chance == 1)
        if len(lonely) and structure.lonely_psu != "certainty":
            raise HalfsampleError(
                Message(
                    "At stage {number} a single unit was drawn by chance in: {groups}. Its variance is unknown. For "
                    "{kind='rao_wu_yue_beaumont'}, merge strata or set {lonely_psu='certainty'} (assume none).",
                    number=number,
                    groups=draw.groups.names(lonely),
                )
            )
        stages.append((draw.parents, probabilities))
        has_variance |= bool((drawn_by_chance > 1).any())
        group_matters = group_matters[draw.parents] & (probabilities > 0)
    if not has_variance:
        raise HalfsampleError("There is nothing to replicate: no stage drew two units of a group by chance.")
    return stages


def brr(
    sample: Sample, fay: float | None, replicates: int | None, kind: BrrKind, variant: Variant, center: Center
) -> Replication:
    """Balanced repeated replication (McCarthy 1969; Judkins 1990 for Fay's ρ; Gurney and Jewett 1975)."""
    check_choice("kind", kind, BrrKind)
    check_choice("variant", variant, Variant)
    first = _FirstStage(sample, Call("brr"))
    if fay is not None:
        fay = real_number("fay", fay, 0, 1, "[)")
    if replicates is not None:
        replicates = whole_number("replicates", replicates, 2, MAX_ORDER)
    if kind == "gurney_jewett":
        first.require_equal_sizes(kind, Message("{kind='hadamard'} takes strata of any size."))
    source = SchemeCall(kind, (first.strata, replicates, fay, variant))
    try:
        scheme = source.build()
    except HalfsampleError as error:
        raise HalfsampleError(
            Message("Cannot balance the replicates: {cause}. Change {replicates=} or {kind=}.", cause=message_of(error))
        ) from None
    if scheme.fay < scheme.least_fay - _FAY_ROUNDING:
        warn(
            Message(
                "With {chosen} replicate weights can be negative here. From {least:.4f} up, none is.",
                chosen=Argument("fay", float(f"{scheme.fay:g}") or 0),
                least=scheme.least_fay,
            )
        )
    title = "BRR" if kind == "hadamard" else "Gurney-Jewett BRR"
    if scheme.fay:
        title += f" with Fay's ρ = {scheme.fay:.6g}"
    coefficients = scheme.coefficients() * first.inflation
    # The matrix has a column for each half-sample, and its constant column is not used.
    column_count = len(coefficients) // set_count(variant) - 1
    return Replication(
        source=source,
        family="brr",
        title=_with_variant(title, variant),
        coefficients=coefficients,
        max_df=column_count,
        center=center,
        variant=variant,
        shared_columns=first.shared_columns(column_count),
    )


def jackknife(
    sample: Sample, kind: JackknifeKind, replicates: int | None, seed: int | None, variant: Variant, center: Center
) -> Replication:
    """The delete-one and the paired jackknife (Wolter 2007, chapter 4), or the delete-a-group (Kott 2001)."""
    _check_jackknife_options(kind, replicates, seed, variant)
    first = _FirstStage(sample, Call("jackknife"))
    psus = int(first.sizes.sum())
    if kind == "delete_one":
        source = SchemeCall(kind, (first.strata,))
        title = "delete-one jackknife"
        max_df = psus
    elif kind == "paired":
        first.require_equal_sizes(kind, Message("Call {pair_psus()} first, or use {kind='delete_one'}."), size=2)
        seed = None if seed is None else seed_or_new(seed)
        source = SchemeCall(kind, (first.strata, seed, variant))
        title = _with_variant("paired jackknife", variant)
        max_df = psus // 2
    else:
        seed = seed_or_new(seed)
        replicates = whole_number("replicates, with a PSU in each group,", replicates, 2, psus)
        source = SchemeCall(kind, (first.strata, replicates, seed))
        title = "delete-a-group jackknife"
        max_df = _df_of_groups(first.sizes, replicates)
    return Replication(
        source=source,
        family="jackknife",
        title=title,
        coefficients=source.build().coefficients() * first.inflation,
        max_df=max_df,
        center=center,
        variant=variant,
        seed=seed,
        pseudovalue_factor=1.0 if kind == "paired" else None,
    )


def _check_jackknife_options(kind: JackknifeKind, replicates: int | None, seed: int | None, variant: Variant) -> None:
    check_choice("kind", kind, JackknifeKind)
    check_choice("variant", variant, Variant)
    if variant != "half" and kind != "paired":
        raise HalfsampleError(
            Message("{variant=} goes with {kind='paired'}, not with {chosen}.", chosen=Argument("kind", kind))
        )
    if (replicates is None) == (kind == "groups"):
        raise HalfsampleError(
            Message("{kind='groups'} needs {replicates=}, the number of groups. The other kinds set their own.")
        )
    if seed is not None and kind == "delete_one":
        raise HalfsampleError("The delete-one jackknife draws nothing at random, so it takes no seed.")


def _df_of_groups(stratum_sizes: Codes, groups: int) -> int:
    """The rank of the delete-a-group jackknife, whose PSUs are dealt to the groups in turn, stratum after stratum.

    Two successive PSUs of one stratum give a contrast between two successive groups. Each such pair of groups is one
    degree of freedom.
    """
    last_of_each_stratum = stratum_sizes.cumsum() - 1
    followed_in_their_stratum = np.delete(np.arange(int(stratum_sizes.sum())), last_of_each_stratum)
    return min(len(np.unique(followed_in_their_stratum % groups)), groups - 1)


def sdr(sample: Sample, replicates: int, order_by: Variables | None, center: Center) -> Replication:
    """Successive difference replication (Fay and Train 1995)."""
    first = _FirstStage(sample, Call("sdr"))
    order = selection_order(sample.frame, first.draw, order_by)
    source = SchemeCall("sdr", (first.strata, whole_number("replicates", replicates, 4, MAX_ORDER), order))
    coefficients = source.build().coefficients() * first.inflation
    return Replication(
        source=source,
        family="sdr",
        title="successive differences",
        coefficients=coefficients,
        max_df=len(coefficients) - 1,
        center=center,
    )
