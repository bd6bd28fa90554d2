"""Replication: where replicate weights come from, and how their estimates are centred."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice, seed_or_new
from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_VARIABLES, check_size
from halfsample._base.progress import Progress
from halfsample._base.types import Center, Codes, Floats, Indices, OnProgress, Variant
from halfsample._data.rows.streaming import per_row
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import Tabulated
from halfsample._inference.totals.table import blocks, replicate_totals
from halfsample._inference.variance.method import Spread, VarianceMethod


@dataclass(frozen=True)
class Generated:
    """A scheme, held as the call that builds it so that a design can be pickled."""

    constructor: str
    arguments: tuple[object, ...]

    def scheme(self) -> _core.Scheme:
        scheme: _core.Scheme = getattr(_core.Scheme, self.constructor)(*self.arguments)
        return scheme


def _generated(main: pl.Series, source: Generated, units: Codes) -> _core.Weights:
    return _core.Weights.generated(main, source.scheme(), units)


@dataclass(frozen=True, kw_only=True, eq=False)
class Replication(VarianceMethod):
    # None for supplied weights, whose columns the sample holds.
    source: Generated | None
    title: str
    coefficients: Floats
    center: Center
    variant: Variant = "half"
    # A replicate's pseudovalue is θ − m (θᵣ − θ). This is m, where it is not the coefficient times the count.
    pseudovalue_factor: float | None = None
    # The stage whose units get the factors.
    last_stage: int = 0

    def __post_init__(self) -> None:
        check_choice("center", self.center, Center)
        if self.center == "mean" and self.variant == "difference":
            raise HalfsampleError(
                "variant='difference' compares each replicate with its complement, and has no center."
            )
        if self.center == "mean" and self.replicate_count < 2 * self.sets:
            raise HalfsampleError("center='mean' needs at least two replicates.")

    @property
    def replicate_count(self) -> int:
        return len(self.coefficients)

    @property
    def sets(self) -> int:
        """Two variants have the half-samples and then their complements."""
        return 2 if self.variant in ("sum", "difference") else 1

    def __str__(self) -> str:
        low, high = self.coefficients.min(), self.coefficients.max()
        centers = {"full": "the full-sample estimate", "mean": "the mean of the replicates"}
        parts = [
            self.title,
            f"{self.replicate_count:,} replicates",
            f"coefficient {low:.6g}" if low == high else f"coefficients {low:.6g} to {high:.6g}",
            f"centred on {'the mean of each pair' if self.variant == 'difference' else centers[self.center]}",
        ]
        return ", ".join(parts if self.seed is None else [*parts, f"seed {self.seed}"])

    def stage(self, sample: Sample) -> int:
        return self.last_stage

    def spread(self, sample: Sample, tabulated: Tabulated) -> Spread:
        return Replicated(self, sample, tabulated)

    def replicate_weights(self, sample: Sample) -> _core.Weights:
        if self.source is None:
            weights = per_row(_core.Weights.supplied, sample.design_weight, list(sample.replicates))
        else:
            units = sample.structure_for("Replication").draws[self.last_stage].units.codes
            weights = per_row(_generated, sample.design_weight, self.source, units)
        for solved in sample.steps:
            weights = solved.step.applied(weights, solved.solution.multipliers[1:])
        return weights

    def replicate_coefficients(self) -> Floats:
        return self.coefficients.copy()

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

    def totals(self, sample: Sample, tabulated: Tabulated, slots: slice, report: OnProgress) -> Floats:
        """The totals in every replicate, as (slots × weighted terms) × replicates."""
        terms = tabulated.statistic.weighted
        if self.source and not sample.steps:
            return self.source.scheme().totals(tabulated.table.part(slots), terms, report)
        return replicate_totals(tabulated.statistic.rows.part(slots, terms), [self.replicate_weights(sample)], report)

    def variances(self, differences: Floats) -> tuple[Floats, Codes]:
        return _core.replicate_variances(self, np.ascontiguousarray(differences))

    def deviations(self, differences: Floats) -> Floats:
        return _core.replicate_deviations(self, np.ascontiguousarray(differences))


class Replicated(Spread):
    """Replicates are made for a block of domains at a time, and kept only if one block holds them all."""

    method: Replication

    def __init__(self, method: Replication, sample: Sample, tabulated: Tabulated) -> None:
        self.method, self.sample, self.tabulated = method, sample, tabulated
        self.estimates = tabulated.estimates()
        self.count = self.estimates.size
        self.kept: Floats | None = None

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        if self.kept is not None:
            yield np.arange(self.count), self.kept
            return
        statistic, (count, width), replicates = (
            self.tabulated.statistic,
            self.estimates.shape,
            self.method.replicate_count,
        )
        check_size(
            "One domain's replicates", statistic.levels * statistic.weighted, replicates, FEWER_VARIABLES, copies=4
        )
        parts = blocks(count, statistic.levels * statistic.weighted * replicates)
        with Progress("Replicating") as progress:
            for domains in parts:
                slots, report = self.tabulated.slots(domains), progress.part(domains, count)
                totals = self.method.totals(self.sample, self.tabulated, slots, report)
                values = self.tabulated.evaluate(totals.reshape(-1, statistic.levels, statistic.weighted, replicates))
                with np.errstate(invalid="ignore"):
                    values -= self.estimates[domains, :, None]
                differences = values.reshape(-1, replicates)
                self.kept = differences if len(parts) == 1 else None
                yield np.arange(domains.start * width, domains.stop * width), differences
