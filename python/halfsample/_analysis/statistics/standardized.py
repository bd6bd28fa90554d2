"""Direct standardisation: θ = Σₖ Pₖ θₖ, where Pₖ is the share of class k in a standard population."""

from collections.abc import Callable
from functools import reduce
from typing import Self

import numpy as np

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.messages import Message
from halfsample._base.types import NO_CODE, Codes, Floats, Mask
from halfsample._data.rows.groups import Groups, crossed, group, recoded
from halfsample._data.rows.label_matching import labels_of, padded_as
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.run import estimate
from halfsample._inference.results.request import Request
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._weighting.margins import ControlTotals, read_margins


class StandardPopulation:
    """The shares of its classes, and each row's cell of a domain and a class."""

    def __init__(self, request: Request, totals: ControlTotals) -> None:
        frame, domains = request.sample.frame, request.domains
        margin, *other_margins = read_margins(frame, totals, [], "standardize")
        sizes = np.array(list(margin.totals.values()))
        if other_margins or margin.value is not None or not sizes.all():
            raise HalfsampleError(
                "standardize takes one variable, which may be crossed, with a size above 0 for each level."
            )
        check_size("The classes", len(domains), len(sizes), FEWER_DOMAINS, copies=16)
        in_sample = group(margin.keys, frame.height, domains.codes != NO_CODE)
        labels = padded_as(labels_of(in_sample), margin.totals)
        unmatched = [margin.control_name(label) for label in labels if label not in margin.totals]
        if unmatched:
            raise HalfsampleError(
                Message(
                    "standardize has no size for: {classes}. Give one, or leave those rows out with {where=}.",
                    classes=listing(unmatched, len(unmatched)),
                )
            )
        standard_order = list(margin.totals)
        class_of_row = recoded(in_sample.codes, np.array([standard_order.index(label) for label in labels], np.intp))
        self.request = request
        self.name = margin.name
        self.shares = sizes / sizes.sum()
        self.cells = Groups.unlabelled(crossed(domains.codes, class_of_row, len(sizes)), len(domains) * len(sizes))

    def estimate(self, make_statistic: Callable[[Groups], SmoothStatistic]) -> Estimates:
        by_cell = make_statistic(self.cells)
        standardized = self.request.estimate(Standardized(by_cell, self.shares))
        cell_errors = estimate(self.request.sample, self.request.method, by_cell, self.cells).se
        by_class = np.isnan(cell_errors).reshape(-1, len(self.shares), len(by_cell.count_terms))
        caution = "A class of the standard population lies in one PSU and adds no variance, so the error is too small"
        return standardized.with_cautions({caution: by_class.any(axis=1).ravel() & ~np.isnan(standardized.se)})


class Standardized(SmoothStatistic):
    """The weighted mean over the classes of a statistic `by_cell`, whose domains are those of a domain and a class."""

    why_undefined = "A class of the standard population has no rows here, so there is no estimate"

    def __init__(self, by_cell: SmoothStatistic, shares: Floats) -> None:
        self.by_cell = by_cell
        self.shares = shares
        self.levels = len(shares) * by_cell.levels
        self.rows = by_cell.rows
        self.weighted_terms = by_cell.weighted_terms
        self.count_terms = by_cell.count_terms
        # All the classes of a domain are centred on one value.
        self.offset = by_cell.offset if isinstance(by_cell.offset, float) else by_cell.offset[:: len(shares)]

    def _totals_by_cell(self, totals: Floats) -> Floats:
        return totals.reshape(-1, self.by_cell.levels, *totals.shape[2:])

    def evaluate(self, totals: Floats) -> Floats:
        values = self.by_cell.evaluate(self._totals_by_cell(totals))
        class_count = len(self.shares)
        weighted = (share * values[k::class_count] for k, share in enumerate(self.shares))
        # Both sums are added in one order, so that a proportion of 1 in every class gives exactly 1.
        return reduce(np.add, weighted) / reduce(np.add, self.shares)

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        cell_totals, cell_derivatives = self.by_cell.gradient(self._totals_by_cell(totals))
        class_count = len(self.shares)
        totals_per_class = self.by_cell.levels * totals.shape[2]
        domain_totals = np.hstack([cell_totals + np.uint32(k * totals_per_class) for k in range(class_count)])
        # Domains × classes × estimates × totals.
        by_class = cell_derivatives.reshape(len(totals), class_count, *cell_totals.shape) * self.shares[:, None, None]
        return domain_totals, by_class.transpose(0, 2, 1, 3).reshape(len(totals), *domain_totals.shape)

    def centered(self, estimates: Floats, which: Mask) -> SmoothStatistic | None:
        class_count = len(self.shares)
        by_cell = self.by_cell.centered(estimates.repeat(class_count, axis=0), which.repeat(class_count, axis=0))
        return by_cell and Standardized(by_cell, self.shares)

    def without_rows(self) -> Self:
        return type(self)(self.by_cell.without_rows(), self.shares)
