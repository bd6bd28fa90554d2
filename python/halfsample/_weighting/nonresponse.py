"""Non-response adjustment by weighting class."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.limits import check_size
from halfsample._base.types import NO_CODE, Codes, Floats, Mask, Variable, Variables
from halfsample._data.rows.columns import condition
from halfsample._data.rows.frame import row_numbers
from halfsample._data.rows.groups import Groups, complete_labels, crossed, group, recoded
from halfsample._data.rows.indicators import indicators, scale_rows
from halfsample._data.rows.label_matching import comparable, labels_of
from halfsample._data.rows.streaming import per_row, reduce_batches
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.step import (
    CurrentWeights,
    FactorModel,
    FactorStep,
    Solution,
    SolvedStep,
    weight_factors,
)
from halfsample._inference.sample.step_derivatives import StepDerivatives

Rate = Literal["weighted", "unweighted"]
Merge = Sequence[Sequence[Any]]

_STATUSES = ("respondent", "nonrespondent", "ineligible", "unknown")


class ClassAdjustment(FactorStep):
    """Cases of unknown eligibility pass their weight to all others, and then non-respondents theirs to respondents.

    Each class has one multiplier, its factor less 1. A last one of −1 serves all the rows that are dropped.
    """

    def __init__(
        self,
        sample: Sample,
        conditions: Sequence[Variable | None],
        classes: Variables | None,
        merge: Merge,
        rate: Rate,
    ) -> None:
        """`conditions` has one for each status, in their order."""
        check_choice("rate", rate, Rate)
        live, self.weighted = sample.rows_with_weight(), rate == "weighted"
        if not self.weighted and (count := int((live & (sample.design_weight.to_numpy() == 0)).sum())):
            raise HalfsampleError(
                f"rate='unweighted' cannot count the {counted(count, 'row')} whose main weight is 0 and whose "
                "replicate weights are not."
            )
        self.status = _status(sample, conditions, live)
        keys = complete_labels(sample.frame, classes, "classes", live)
        self.classes = _merged(group(keys, 0, live), merge)
        self.dropped = ~live | (self.status != 0)
        self.cells = crossed(self.classes.codes, self.status, 4)
        count = len(self.classes)
        patterns = np.where(self.dropped, np.uint32(count), self.classes.codes)
        self.model = FactorModel(patterns, indicators(np.arange(count + 1, dtype=np.uint32), count + 1))
        names = [key.name for key in keys]
        within = f" in {counted(count, 'class', 'classes')} of {', '.join(names)}" if keys else ""
        self.record = {"step": "nonresponse", "description": f"non-response, {rate} rate{within}"}
        self.record |= {"classes": names, "rate": rate}

    def solve(self, current: CurrentWeights) -> Solution:
        count = len(self.classes)
        check_size("The classes' totals", 4 * count, current.count, "Use fewer classes or replicates.", copies=3)
        if self.weighted:
            totals = current.totals(self.cells, 4 * count)
        else:
            # Each row counts as often as the replicate takes it.
            design_weight = current.design_weight.to_numpy().astype(np.float64)
            totals = current.unadjusted().totals(self.cells, 4 * count, weight_factors(design_weight**0, design_weight))
        responding, silent, _, unknown = by_status = totals.reshape(count, 4, -1).transpose(1, 0, 2)
        if (stranded := (responding <= 0) & ((silent != 0) | (unknown != 0))).any():
            classes = np.flatnonzero(stranded[:, 0] if stranded[:, 0].any() else stranded.any(axis=1))
            raise HalfsampleError(
                f"There is no respondent to carry the weight of {counted(len(classes), 'class', 'classes')} "
                f"({self.classes.names(classes)}) in {current.names(np.flatnonzero(stranded.any(axis=0)))}. "
                "Join classes with merge=, such as merge=[[1, 2]] for the labels 1 and 2, or use coarser classes."
            )
        if not (finite := np.isfinite(factors := _factors(by_status))).all():
            raise HalfsampleError(
                f"Negative weights cancel the others of {self.classes.names(np.flatnonzero(~finite.all(axis=1)))} in "
                f"{current.names(np.flatnonzero(~finite.all(axis=0)))}. Join classes with merge=."
            )
        return Solution(np.vstack([factors - 1, np.full(current.count, -1)]).T, totals=by_status[..., 0])

    def linearize(self, tangent: StepDerivatives, solved: SolvedStep) -> None:
        from scipy.sparse import eye_array, hstack

        count, cells = len(self.classes), indicators(self.cells, 4 * len(self.classes))
        before, after, totals = solved.before, solved.after, np.asarray(solved.solution.totals)
        counted_as = before if self.weighted else (self.cells != NO_CODE).astype(np.float64)
        responding, silent, ineligible, _ = totals
        with np.errstate(all="ignore"):
            everyone, known, eligible = 1 / totals.sum(0), 1 / (responding + silent + ineligible), 1 / totals[:2].sum(0)
            logs = everyone - np.array([known - eligible + 1 / responding, known - eligible, known, 0 * known])
            derivatives = np.where(responding > 0, _factors(totals) * logs, 0)
        pulls = indicators(self.classes.codes, count, cells @ derivatives.T.ravel())
        earlier = pulls.T @ tangent.slopes * float(self.weighted)
        own = indicators(self.classes.codes, count, before * (self.status == 0))
        tangent.extend(scale_rows(weight_factors(after, before), tangent.slopes), own)
        tangent.require(
            scale_rows(-counted_as, pulls), hstack([-earlier, eye_array(count) * tangent.once], format="csr")
        )


def _factors(totals: Floats) -> Floats:
    """From the totals of each status to the respondents' factor, which is 1 where a replicate lacks the class."""
    with np.errstate(all="ignore"):
        factors = totals.sum(axis=0) / totals[:3].sum(axis=0) * (totals[:2].sum(axis=0) / totals[0])
    return np.where(totals[0] > 0, factors, 1)


def _status(sample: Sample, conditions: Sequence[Variable | None], live: Mask) -> Codes:
    given = {
        status: condition(sample.frame, variable, _STATUSES[status])
        for status, variable in enumerate(conditions)
        if variable is not None
    }
    if 0 not in given:
        raise HalfsampleError("adjust_nonresponse() needs the condition that respondents meet.")
    true = {status: column.fill_null(False).to_numpy() for status, column in given.items()}
    matches, unclear = sum(mask.astype(np.uint8) for mask in true.values()), dict[str, Mask]()

    def refuse(rows: Any, problem: str) -> None:
        unclear[problem] = rows & live

    refuse(matches > 1, f"more than one of {', '.join(_STATUSES[status] for status in given)} is true")
    for status, column in given.items():
        refuse(
            column.is_null().to_numpy() & (matches == 0),
            f"{_STATUSES[status]} is null for {column.name!r}. Give those rows a status, or name them in unknown=",
        )
    if 1 in given:
        refuse(matches == 0, f"none of {', '.join(_STATUSES[status] for status in given)} is true")
    found = reduce_batches(_joined, _flagged, list(unclear.values()), row_numbers(sample.frame))
    for problem, (count, first) in zip(unclear, found, strict=True):
        if count:
            raise HalfsampleError(
                f"The response status is unclear in {counted(count, 'row')}, first in row {first + 1:,}: {problem}."
            )
    return per_row(np.select, list(true.values()), list(true), 1).astype(np.uint32)


def _flagged(masks: list[Mask], rows: range) -> list[tuple[int, int]]:
    """How many rows each mask picks, and the first of them."""
    return [(int(mask.sum()), rows[np.argmax(mask)]) for mask in masks]


def _joined(earlier: list[tuple[int, int]], later: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return [(one[0] + other[0], (one if one[0] else other)[1]) for one, other in zip(earlier, later, strict=True)]


def _merged(classes: Groups, merge: Merge) -> Groups:
    """The classes, with those of each list in `merge` as one that goes by the name of its first."""
    if not isinstance(merge, list | tuple) or not all(isinstance(one, list | tuple) and len(one) > 1 for one in merge):
        raise HalfsampleError("merge must be a list of lists of two or more class labels, such as [[1, 2], [5, 6]].")
    if not merge:
        return classes
    places, hosts = {label: place for place, label in enumerate(labels_of(classes))}, np.arange(len(classes))
    for labels in merge:
        parts = [label if isinstance(label, list | tuple) else [label] for label in labels]
        found = [
            places.get(comparable(part, classes.keys), -1) if len(part) == len(classes.keys) else -1 for part in parts
        ]
        if -1 in found:
            raise HalfsampleError(
                f"merge: there is no class {labels[found.index(-1)]!r}. A class is a list of one label for each column."
            )
        hosts[np.isin(hosts, hosts[found])] = hosts[found[0]]
    kept, codes = np.unique(hosts, return_inverse=True)
    return Groups(classes.keys, recoded(classes.codes, codes), classes.example_rows[kept])
