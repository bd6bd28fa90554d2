"""Replication. Every scheme, and every file of supplied weights, has the one variance formula

    V = Σᵣ cᵣ (θᵣ − centre)(θᵣ − centre)′

where θᵣ is the estimate under the weights of replicate r (Wolter 2007; Rust and Rao 1996). They differ only in those
weights and in the coefficients cᵣ. The kernel is `rust/core/src/variance/replicates.rs`.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice, seed_or_new
from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.limits import FEWER_VARIABLES, check_size
from halfsample._base.messages import Message
from halfsample._base.progress import Progress
from halfsample._base.types import Center, Codes, Floats, Indices, OnProgress, Variant
from halfsample._data.batches.streaming import per_row
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.totals.table import blocks, replicate_totals
from halfsample._inference.variance.budget import current_budget
from halfsample._inference.variance.method import VarianceMethod
from halfsample._inference.variance.spread import MatrixSpread, Spread


@dataclass(frozen=True)
class SchemeCall:
    """A scheme, held as the call that builds it, because the kernel's own object cannot be pickled."""

    constructor: str
    arguments: tuple[object, ...]

    def build(self) -> _core.Scheme:
        scheme: _core.Scheme = getattr(_core.Scheme, self.constructor)(*self.arguments)
        return scheme


def _generated_weights(main: pl.Series, scheme: SchemeCall, units: Codes) -> _core.Weights:
    return _core.Weights.generated(main, scheme.build(), units)


def set_count(variant: Variant) -> int:
    """The variants "sum" and "difference" have two sets of replicates: the half-samples, then their complements."""
    return 2 if variant in ("sum", "difference") else 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Replication(VarianceMethod):
    # None for supplied weights, whose columns the sample holds.
    source: SchemeCall | None
    title: str
    coefficients: Floats
    center: Center
    variant: Variant = "half"
    # The m of the pseudovalues θ − m (θᵣ − θ), where it is not the coefficient times the number of replicates.
    pseudovalue_factor: float | None = None
    # The stage whose units the scheme gives factors to.
    factor_stage: int = 0

    def __post_init__(self) -> None:
        check_choice("center", self.center, Center)
        if self.center == "mean" and self.variant == "difference":
            raise HalfsampleError(
                Message("{variant='difference'} compares each replicate with its complement, and has no center.")
            )
        if self.center == "mean" and self.replicate_count < 2 * self.sets:
            raise HalfsampleError(Message("{center='mean'} needs at least two replicates."))

    @property
    def replicate_count(self) -> int:
        return len(self.coefficients)

    @property
    def sets(self) -> int:
        return set_count(self.variant)

    def __str__(self) -> str:
        least, most = self.coefficients.min(), self.coefficients.max()
        coefficients = f"coefficient {least:.6g}" if least == most else f"coefficients {least:.6g} to {most:.6g}"
        if self.variant == "difference":
            center = "the mean of each pair"
        else:
            center = "the full-sample estimate" if self.center == "full" else "the mean of the replicates"
        words = f"{self.title}, {self.replicate_count:,} replicates, {coefficients}, centred on {center}"
        return words if self.seed is None else f"{words}, seed {self.seed}"

    def last_stage(self, sample: Sample) -> int:
        return self.factor_stage

    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        """A scheme's factors turn the totals by unit into each replicate's. Supplied weights and steps need the rows.

        A result may not keep the rows, so in the second case it gets the whole matrix of its replicates, while
        the call's budget has room for it.
        """
        if self.source and not sample.steps:
            replicates = _ReplicatesFromUnitTotals(self, self.source, tabulated)
            return replicates.compacted() if len(replicates.domain_blocks) == 1 else replicates
        return _ReplicatesFromRows(self, sample, tabulated).compacted()

    def variances(self, differences: Floats) -> tuple[Floats, Codes]:
        return _core.replicate_variances(self, np.ascontiguousarray(differences))

    def deviations(self, differences: Floats) -> Floats:
        return _core.replicate_deviations(self, np.ascontiguousarray(differences))

    def pseudovalue_factors(self) -> Floats | float:
        if self.pseudovalue_factor and self.family == "jackknife":
            warn(
                "The paired jackknife's pseudovalues average the strata's biases where they should add them up, "
                "so they understate the bias. The delete-one jackknife and BRR do not."
            )
        return self.pseudovalue_factor or self.replicate_count * self.coefficients[:, None]

    def replicate_coefficients(self) -> Floats:
        return self.coefficients.copy()

    def replicate_weights(self, sample: Sample) -> _core.Weights:
        if self.source is None:
            weights = per_row(_core.Weights.supplied, sample.design_weight, list(sample.replicates))
        else:
            units = sample.structure_for("Replication").draws[self.factor_stage].units.codes
            weights = per_row(_generated_weights, sample.design_weight, self.source, units)
        for solved in sample.steps:
            # The first row of multipliers is the full sample's.
            weights = solved.step.applied(weights, solved.solution.multipliers[1:])
        return weights

    def shuffled_order(self, seed: int | None) -> Indices:
        """A seed must give the same order in every release. Half-samples stay opposite their complements."""
        seed = seed_or_new(self.seed if seed is None else seed)
        size = self.replicate_count // self.sets
        order = sorted(range(size), key=lambda replicate: hashlib.sha256(f"{seed}:{replicate}".encode()).digest())
        return np.add.outer(size * np.arange(self.sets), order).ravel()

    def file_record(self, order: Indices) -> dict[str, Any]:
        """It leaves out the seed, from which the PSUs could be found."""
        return {
            "method": self.family,
            "title": self.title,
            "center": self.center,
            "variant": self.variant,
            "pseudovalue_factor": self.pseudovalue_factor,
            "dispersion": self.dispersion,
            "coefficients": self.coefficients[order].tolist(),
        }

    def scheme_arguments(self) -> tuple[str, tuple[object, ...]] | None:
        return None if self.source is None else (self.source.constructor, self.source.arguments)


class _Replicates(Spread):
    """θᵣ − θ for a smooth statistic, which is evaluated at the replicates' totals for a block of domains at a time."""

    formula: Replication

    def __init__(self, method: Replication, tabulated: Tabulated) -> None:
        self.formula = method
        self.tabulated = tabulated
        self.estimates = tabulated.estimates()
        self.count = self.estimates.size
        totals_per_domain = tabulated.statistic.levels * tabulated.statistic.weighted_terms
        check_size("One domain's replicates", totals_per_domain, method.replicate_count, FEWER_VARIABLES, copies=4)
        self.domain_blocks = blocks(len(self.estimates), totals_per_domain * method.replicate_count)

    @abstractmethod
    def totals(self, slots: slice, on_progress: OnProgress) -> Floats:
        """The totals of a run of slots in every replicate, as (slots × weighted terms) × replicates."""

    def compacted(self) -> Spread:
        """The differences as a matrix if the call's budget has room for them, and else this."""
        budget = current_budget()
        if self.count * self.formula.replicate_count > budget.room:
            return self
        if len(self.domain_blocks) == 1:
            ((_, differences),) = self.blocks()
            whole = MatrixSpread(self.formula, differences)
        else:
            whole = self.as_matrix()
        budget.charge(whole.matrix)
        return whole

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        statistic = self.tabulated.statistic
        replicates = self.formula.replicate_count
        domain_count, estimates_per_domain = self.estimates.shape
        with Progress("Replicating") as progress:
            for domains in self.domain_blocks:
                totals = self.totals(self.tabulated.slots(domains), progress.part(domains, domain_count))
                totals = totals.reshape(-1, statistic.levels, statistic.weighted_terms, replicates)
                differences = self.tabulated.evaluate(totals)
                with np.errstate(invalid="ignore"):
                    differences -= self.estimates[domains, :, None]
                places = np.arange(domains.start * estimates_per_domain, domains.stop * estimates_per_domain)
                yield places, differences.reshape(-1, replicates)


class _ReplicatesFromUnitTotals(_Replicates):
    def __init__(self, method: Replication, scheme: SchemeCall, tabulated: Tabulated) -> None:
        super().__init__(method, tabulated.without_rows())
        self.scheme = scheme

    def totals(self, slots: slice, on_progress: OnProgress) -> Floats:
        table = self.tabulated.table.part(slots)
        return self.scheme.build().totals(table, self.tabulated.statistic.weighted_terms, on_progress)


class _ReplicatesFromRows(_Replicates):
    """It keeps the weights and the statistic's own columns, and no other column of the data."""

    def __init__(self, method: Replication, sample: Sample, tabulated: Tabulated) -> None:
        super().__init__(method, tabulated)
        self.sample = sample.without_variables()

    def totals(self, slots: slice, on_progress: OnProgress) -> Floats:
        statistic = self.tabulated.statistic
        rows = statistic.rows.part(slots, statistic.weighted_terms)
        return replicate_totals(rows, [self.formula.replicate_weights(self.sample)], on_progress)
