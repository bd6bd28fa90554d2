"""The controls of a calibration as a sparse matrix, with the checks that can be made before iterating.

A *control* is one total to meet: that of a level of a categorical variable, or that of a numeric variable.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import GREATEST_NUMBER
from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.batches.streaming import sum_batches
from halfsample._data.rows.columns import numbers
from halfsample._data.rows.groups import check_complete, group, recoded
from halfsample._data.rows.indicators import indicators
from halfsample._data.rows.label_matching import Label, labels_of, padded_as
from halfsample._inference.sample.step import UNBOUNDED, Distance, FactorModel, Span
from halfsample._weighting.margins import Margin

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A control total counts as met if it is missed by at most this share. Newton's method aims at 1e-12, but cannot get
# there when redundant totals were rounded and so disagree slightly.
MISS_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Controls:
    """The values x of the controls, and the totals that Σ w x must meet."""

    # The pattern of each row. Rows that have the same value of every control share a pattern.
    patterns: Codes
    # Patterns × controls.
    x: "csr_array"
    totals: Floats
    names: list[str]
    # Controls × controls. The solver is given x C and totals C, which are the same constraints better conditioned.
    centring: "csr_array"

    def model(self, distance: Distance = "linear", bounds: Span = UNBOUNDED, limits: Span | None = None) -> FactorModel:
        return FactorModel(self.patterns, self.x @ self.centring, distance, bounds, limits)

    def weighted_totals(self, weights: Floats) -> Floats:
        """Σ w x, to compare with `totals`."""
        return self.x.T @ sum_batches(FactorModel.sum_by_pattern, FactorModel(self.patterns, self.x), weights)


def build_controls(margins: Sequence[Margin], has_weight: Mask) -> Controls:
    """One control for each total of each margin, in their order."""
    from scipy.sparse import hstack

    columns = {column.name: column for margin in margins for column in margin.columns}
    check_complete(columns.values(), "The calibration variable", has_weight)
    patterns = group(list(columns.values()), 0, has_weight)
    pattern_values = pl.DataFrame(patterns.labels())
    blocks = [_margin_block(margin, pattern_values) for margin in margins]
    x = hstack(blocks, format="csr")
    x.eliminate_zeros()

    categorical_margins = [margin for margin in margins if margin.value is None]
    for first, second in combinations(categorical_margins, 2):
        _check_same_sums(first, second)
    totals = np.array([total for margin in margins for total in margin.totals.values()])
    names = [margin.control_name(label) for margin in margins for label in margin.totals]
    _check_every_total_has_rows(x, totals, names)
    return Controls(patterns.codes, x, totals, names, _centring_matrix(margins, blocks))


def _margin_block(margin: Margin, pattern_values: pl.DataFrame) -> "csr_array":
    """The columns of x that belong to one margin, as patterns × its controls."""
    categories = group([pattern_values[key.name] for key in margin.keys], pattern_values.height)
    labels = padded_as(labels_of(categories), margin.totals)
    control_of = {label: control for control, label in enumerate(margin.totals)}

    if without_total := [label for label in labels if label not in control_of]:
        without_rows = sorted(control_of.keys() - labels, key=control_of.__getitem__)
        hint = f" These totals match no row: {_list_controls(margin, without_rows)}." if without_rows else ""
        raise HalfsampleError(
            f"The sample has categories with no total: {_list_controls(margin, without_total)}.{hint}"
        )
    controls = recoded(categories.codes, np.array([control_of[label] for label in labels], np.intp))

    if margin.value is None:
        if with_zero_total := [label for label in labels if margin.totals[label] == 0]:
            raise HalfsampleError(
                f"The sample has rows in categories whose total is 0: {_list_controls(margin, with_zero_total)}."
            )
        return indicators(controls, len(control_of))

    column = numbers(pattern_values[margin.value.name], "A variable whose total has no level")
    values = column.cast(pl.Float64).to_numpy()
    if not (np.abs(values) < GREATEST_NUMBER).all():
        raise HalfsampleError(f"The calibration variable {margin.name!r} has values that are infinite or too large.")
    return indicators(controls, len(control_of), values)


def _list_controls(margin: Margin, labels: list[Label]) -> str:
    return listing(map(margin.control_name, labels), len(labels))


def _centring_matrix(margins: Sequence[Margin], blocks: list["csr_array"]) -> "csr_array":
    """The matrix C for which x C has each numeric variable that lies far from 0 centred at its midrange m.

    A variable such as the year of birth is nearly collinear with the constant 1, so that Newton's method would lose
    most of its digits. If some margin fixes the population size N, then Σ w x = X and Σ w (x − m) = X − m N are the
    same constraint, and the second is well conditioned. Without such a margin, C is the identity.
    """
    from scipy.sparse import eye_array

    first_controls = np.cumsum([0, *(block.shape[1] for block in blocks)])
    centring = eye_array(first_controls[-1], format="lil")
    # A margin fixes N if it has the same value in all rows: a categorical one, or a numeric variable that is constant.
    counting = next((index for index, block in enumerate(blocks) if block.data.min() == block.data.max() != 0), None)
    if counting is None:
        return centring.tocsr()
    constant = blocks[counting].data[0]

    for index, (margin, block) in enumerate(zip(margins, blocks, strict=True)):
        midrange = (block.data.max() + block.data.min()) / 2
        if not 0 < np.ptp(block.data) < abs(midrange):
            continue
        # A numeric margin has one control for each group of `by`. The labels of every margin start with that group's.
        control_of_group = {label: control for control, label in enumerate(margin.totals, first_controls[index])}
        for counting_control, label in enumerate(margins[counting].totals, first_controls[counting]):
            by_group = label[: len(margin.keys)]
            if by_group in control_of_group:
                centring[counting_control, control_of_group[by_group]] = -midrange / constant
    return centring.tocsr()


def _check_every_total_has_rows(x: "csr_array", totals: Floats, names: list[str]) -> None:
    has_no_rows = np.bincount(x.indices, minlength=len(totals)) == 0
    empty = np.flatnonzero(has_no_rows & (totals != 0))
    if len(empty):
        empty_names = listing((names[control] for control in empty), len(empty))
        raise HalfsampleError(
            f"No row with a weight adds to the total of: {empty_names}. "
            "Check the labels, or merge an empty category with another in the data and in the totals."
        )


def _check_same_sums(first: Margin, second: Margin) -> None:
    """Two categorical margins must agree on each category of the variables that they share, or else on N."""
    second_names = {key.name for key in second.keys}
    shared = Margin("", [key for key in first.keys if key.name in second_names], None)
    sums: dict[Label, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for side, margin in enumerate((first, second)):
        key_names = [key.name for key in margin.keys]
        shared_positions = [key_names.index(key.name) for key in shared.keys]
        for label, total in margin.totals.items():
            shared_label = tuple(label[position] for position in shared_positions)
            sums[shared_label][side] += total

    for label, (first_sum, second_sum) in sums.items():
        if abs(first_sum - second_sum) > MISS_TOLERANCE * max(first_sum, second_sum):
            where = f" for {shared.control_name(label)}" if label else ""
            raise HalfsampleError(
                f"The margins have different sums{where}: {first.name} adds up to {first_sum:,.12g}, and "
                f"{second.name} to {second_sum:,.12g}. Scale one to the other."
            )
