"""A standard population, from the user's sizes to standardised estimates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from halfsample._analysis.statistics.standardized import Standardized
from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import NO_CODE
from halfsample._data.rows.groups import Groups, crossed, group, recoded
from halfsample._data.rows.label_matching import labels_of
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.run import estimate
from halfsample._inference.results.request import Request
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._weighting.margins import ControlTotals, read_margins


class Standard:
    """A standard population: its share in each class, and the rows' cells of domain and class."""

    def __init__(self, sample: Sample, totals: ControlTotals, domains: Groups) -> None:
        margin, *others = read_margins(sample.frame, totals, [], "standardize")
        sizes = np.array(list(margin.totals.values()))
        if others or margin.value is not None or not sizes.all():
            raise HalfsampleError(
                "standardize takes one variable, which may be crossed, with a size above 0 for each level."
            )
        check_size("The classes", len(domains), len(sizes), FEWER_DOMAINS, copies=16)
        classes, places = group(margin.keys, sample.frame.height, domains.codes != NO_CODE), list(margin.totals)
        labels = labels_of(classes)
        if unmatched := [margin.control_name(label) for label in labels if label not in margin.totals]:
            raise HalfsampleError(
                f"standardize has no size for: {listing(unmatched, len(unmatched))}. "
                "Give one, or leave those rows out with where=."
            )
        own = recoded(classes.codes, np.array(list(map(places.index, labels)), np.intp))
        codes = crossed(domains.codes, own, len(sizes))
        self.name, self.shares = margin.name, sizes / sizes.sum()
        self.cells = Groups.unlabelled(codes, len(domains) * len(sizes))

    def estimate(self, request: Request, build: Callable[[Groups], SmoothStatistic]) -> Estimates:
        inner = build(self.cells)
        found, cells = (
            request.estimate(Standardized(inner, self.shares)),
            estimate(request.sample, request.method, inner, self.cells),
        )
        lacking = np.isnan(cells.se).reshape(-1, len(self.shares), len(inner.members)).any(axis=1).ravel()
        text = "A class of the standard population lies in one PSU and adds no variance, so the error is too small"
        return replace(found, cautions=found.cautions | {text: lacking & ~np.isnan(found.se)})
