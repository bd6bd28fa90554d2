"""Non-response adjustment by weighting class."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted
from halfsample._base.limits import check_size
from halfsample._base.messages import Message
from halfsample._base.types import NO_CODE, Floats, Mask, Variable, Variables
from halfsample._data.batches.streaming import rowwise
from halfsample._data.rows.groups import Groups, complete_labels, crossed, group, recoded
from halfsample._data.rows.indicators import indicators, scale_rows
from halfsample._data.rows.label_matching import Label, comparable, labels_of
from halfsample._data.rows.naming import columns_behind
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
from halfsample._weighting.response_status import RESPONDENT, STATUSES, response_status

Rate = Literal["weighted", "unweighted"]
# Lists of class labels, each of which is to become one class.
Merge = Sequence[Sequence[Any]]


class ClassAdjustment(FactorStep):
    """The weighting class adjustment for unknown eligibility and non-response (Valliant, Dever and Kreuter 2013).

    In a class, let S, N, I and U be the sums of the starting weights d over the respondents, non-respondents,
    ineligible cases and cases of unknown eligibility. Respondents get w = d f, and all other rows 0, where

        f = (S + N + I + U) / (S + N + I) × (S + N) / S

    The first ratio passes the weight of the unknown cases to all the others, and the second passes that of the
    non-respondents to the respondents. With an unweighted rate, the sums are counts of rows.

    As a linear `FactorModel`, each class is a pattern with the multiplier λ = f − 1. The rows that are dropped share
    one more pattern, whose multiplier is −1.
    """

    def __init__(
        self,
        sample: Sample,
        conditions: Sequence[Variable | None],
        classes: Variables | None,
        merge: Merge,
        rate: Rate,
    ) -> None:
        """`conditions` has a condition or None for each of `STATUSES`."""
        check_choice("rate", rate, Rate)
        has_weight = sample.rows_with_weight()
        self.rate_is_weighted = rate == "weighted"
        if not self.rate_is_weighted:
            _check_rows_can_be_counted(sample, has_weight)
        self.status = response_status(sample.frame, conditions, has_weight)
        keys = complete_labels(sample.frame, classes, "classes", has_weight)
        self.columns = columns_behind(sample.frame, [*conditions, classes])
        self.classes = _merge_classes(group(keys, 0, has_weight), merge)
        self.dropped = ~has_weight | (self.status != RESPONDENT)
        # A cell is a status within a class.
        self.cells = crossed(self.classes.codes, self.status, len(STATUSES))

        class_count = len(self.classes)
        patterns = np.where(self.dropped, np.uint32(class_count), self.classes.codes)
        identity = indicators(np.arange(class_count + 1, dtype=np.uint32), class_count + 1)
        self.model = FactorModel(patterns, identity)

        names = [key.name for key in keys]
        within = f" in {counted(class_count, 'class', 'classes')} of {', '.join(names)}" if keys else ""
        self.record = {
            "step": "nonresponse",
            "description": f"non-response, {rate} rate{within}",
            "classes": names,
            "rate": rate,
        }

    @property
    def _cell_count(self) -> int:
        return len(STATUSES) * len(self.classes)

    def solve(self, current: CurrentWeights) -> Solution:
        totals = self._status_totals(current)
        self._check_classes_have_respondents(totals, current)
        factors = _class_factors(totals)
        self._check_factors_are_finite(factors, current)
        multiplier_of_dropped = np.full(current.set_count, -1)
        return Solution(np.vstack([factors - 1, multiplier_of_dropped]).T, totals=totals[..., 0])

    def linearize(self, derivatives: StepDerivatives, solved: SolvedStep) -> None:
        """The equations are λ − (f(S, N, I, U) − 1) = 0 in each class, and a respondent has w = d (1 + λ).

        A row adds d to the total of its status, or 1 if the rate is unweighted. So only a weighted rate depends on the
        multipliers of earlier steps.
        """
        from scipy.sparse import csr_array, eye_array, hstack

        class_count = len(self.classes)
        before = solved.before
        cells = indicators(self.cells, self._cell_count)
        gradient_by_cell = _factor_gradient(np.asarray(solved.solution.totals)).T.ravel()
        # Rows × classes: the derivative of the class's factor by the total that the row adds to.
        gradient = indicators(self.classes.codes, class_count, cells @ gradient_by_cell)
        if self.rate_is_weighted:
            row_amounts = before
            factors_by_earlier = gradient.T @ derivatives.of_weights
        else:
            row_amounts = (self.cells != NO_CODE).astype(np.float64)
            factors_by_earlier = csr_array((class_count, derivatives.of_weights.shape[1]))

        derivatives.add_multipliers(
            by_earlier=scale_rows(weight_factors(solved.after, before), derivatives.of_weights),
            by_new=indicators(self.classes.codes, class_count, np.where(self.status == RESPONDENT, before, 0)),
        )
        # The derivative of λ by itself is not a sum over rows.
        identity = eye_array(class_count) if derivatives.is_first_batch else csr_array((class_count, class_count))
        derivatives.add_equations(
            by_row=scale_rows(-row_amounts, gradient),
            by_multiplier=hstack([-factors_by_earlier, identity], format="csr"),
        )

    def _status_totals(self, current: CurrentWeights) -> Floats:
        """S, N, I and U, as statuses × classes × sets."""
        remedy = "Use fewer classes or replicates."
        check_size("The classes' totals", self._cell_count, current.set_count, remedy, copies=3)
        if self.rate_is_weighted:
            totals = current.totals(self.cells, self._cell_count)
        else:
            # In a replicate a row counts as its replicate factor: its unadjusted weight over its design weight.
            design_weight = current.design_weight.to_numpy().astype(np.float64)
            totals = current.unadjusted().totals(self.cells, self._cell_count, _reciprocals(design_weight))
        return totals.reshape(len(self.classes), len(STATUSES), -1).transpose(1, 0, 2)

    def _check_classes_have_respondents(self, totals: Floats, current: CurrentWeights) -> None:
        respondents, nonrespondents, _, unknown = totals
        # Classes × sets.
        lacks_respondents = (respondents <= 0) & ((nonrespondents != 0) | (unknown != 0))
        if not lacks_respondents.any():
            return
        # If the full sample fails, the message is about it alone.
        in_full_sample = lacks_respondents[:, 0]
        classes = np.flatnonzero(in_full_sample if in_full_sample.any() else lacks_respondents.any(axis=1))
        raise HalfsampleError(
            Message(
                "There is no respondent to carry the weight of {count} ({classes}) in {sets}. "
                "Join classes with {merge=}, such as {merge=[[1, 2]]} for the labels 1 and 2, or use coarser classes.",
                count=counted(len(classes), "class", "classes"),
                classes=self.classes.names(classes),
                sets=current.describe_sets(np.flatnonzero(lacks_respondents.any(axis=0))),
            )
        )

    def _check_factors_are_finite(self, factors: Floats, current: CurrentWeights) -> None:
        """Negative weights, as some replicates have, can make S + N + I zero although S is positive."""
        is_undefined = ~np.isfinite(factors)
        if is_undefined.any():
            raise HalfsampleError(
                Message(
                    "Negative weights cancel the others of {classes} in {sets}. Join classes with {merge=}.",
                    classes=self.classes.names(np.flatnonzero(is_undefined.any(axis=1))),
                    sets=current.describe_sets(np.flatnonzero(is_undefined.any(axis=0))),
                )
            )


def _class_factors(totals: Floats) -> Floats:
    """The factor f from S, N, I and U along the first axis. It is 1 where a replicate leaves out the whole class."""
    respondents = totals[RESPONDENT]
    eligible, known, everyone = _nested_totals(totals)
    with np.errstate(all="ignore"):
        factors = everyone / known * (eligible / respondents)
    return np.where(respondents > 0, factors, 1)


def _factor_gradient(totals: Floats) -> Floats:
    """The derivatives of f by S, N, I and U, as statuses × classes.

    Each is f times the derivative of log f = log(S + N + I + U) − [log(S + N + I) − log(S + N) + log S].
    """
    respondents = totals[RESPONDENT]
    eligible, known, everyone = _nested_totals(totals)
    with np.errstate(all="ignore"):
        # The derivatives of the part in square brackets.
        by_unknown = np.zeros(len(known))
        by_ineligible = 1 / known
        by_nonrespondents = by_ineligible - 1 / eligible
        by_respondents = by_nonrespondents + 1 / respondents
        log_gradient = 1 / everyone - np.array([by_respondents, by_nonrespondents, by_ineligible, by_unknown])
        return np.where(respondents > 0, _class_factors(totals) * log_gradient, 0)


def _nested_totals(totals: Floats) -> tuple[Floats, Floats, Floats]:
    """The totals of the eligible cases (S + N), of those of known eligibility (S + N + I), and of all cases."""
    return totals[:2].sum(axis=0), totals[:3].sum(axis=0), totals.sum(axis=0)


@rowwise
def _reciprocals(weights: Floats) -> Floats:
    return np.divide(1, weights, out=np.zeros(len(weights)), where=weights != 0)


def _check_rows_can_be_counted(sample: Sample, has_weight: Mask) -> None:
    """An unweighted rate needs each row's replicate factor, which is undefined where the design weight is 0."""
    only_in_replicates = has_weight & (sample.design_weight.to_numpy() == 0)
    if count := int(only_in_replicates.sum()):
        raise HalfsampleError(
            Message(
                "{rate='unweighted'} cannot count the {rows} whose main weight is 0 and whose replicate weights are "
                "not.",
                rows=counted(count, "row"),
            )
        )


def _merge_classes(classes: Groups, merge: Merge) -> Groups:
    """The classes after those in each list of `merge` have become one, which takes the name of the first."""
    if not isinstance(merge, list | tuple) or not all(map(_lists_several_labels, merge)):
        raise HalfsampleError(
            Message("{merge} must be a list of lists of two or more class labels, such as [[1, 2], [5, 6]].")
        )
    if not merge:
        return classes
    code_of = {label: code for code, label in enumerate(labels_of(classes))}
    merged_into = np.arange(len(classes))
    for labels in merge:
        codes = [_class_code(label, classes, code_of) for label in labels]
        # A class brings along all those that an earlier list has merged with it.
        joining = np.isin(merged_into, merged_into[codes])
        merged_into[joining] = merged_into[codes[0]]
    remaining, new_codes = np.unique(merged_into, return_inverse=True)
    return Groups(classes.keys, recoded(classes.codes, new_codes), classes.example_rows[remaining])


def _lists_several_labels(labels: object) -> bool:
    return isinstance(labels, list | tuple) and len(labels) > 1


def _class_code(label: object, classes: Groups, code_of: dict[Label, int]) -> int:
    parts = label if isinstance(label, list | tuple) else [label]
    code = code_of.get(comparable(parts, classes.keys)) if len(parts) == len(classes.keys) else None
    if code is None:
        raise HalfsampleError(
            Message(
                "{merge}: there is no class {label!r}. A class is a list of one label for each column.", label=label
            )
        )
    return code
