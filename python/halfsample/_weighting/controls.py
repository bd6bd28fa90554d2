"""The controls of a calibration as a sparse matrix, with the checks that can be made before iterating."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.types import Codes, Floats, Mask
from halfsample._data.rows.columns import numbers
from halfsample._data.rows.groups import check_complete, group, recoded
from halfsample._data.rows.indicators import indicators
from halfsample._data.rows.label_matching import Label, labels_of
from halfsample._data.rows.streaming import sum_batches
from halfsample._inference.sample.step import UNBOUNDED, Distance, FactorModel, Span
from halfsample._weighting.margins import Margin

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The greatest relative miss of a control total that is accepted. The search itself aims at 1e-12.
TOLERANCE = 1e-8


@dataclass(frozen=True)
class Controls:
    """Rows that have the same value of every control share a pattern."""

    patterns: Codes
    # Patterns × controls.
    x: "csr_array"
    totals: Floats
    names: list[str]
    # Controls × controls: combinations that say the same, and are easier to tell apart.
    basis: "csr_array"

    def model(self, distance: Distance = "linear", bounds: Span = UNBOUNDED, limits: Span | None = None) -> FactorModel:
        return FactorModel(self.patterns, self.x @ self.basis, distance, bounds, limits)

    def achieved(self, weights: Floats) -> Floats:
        return self.x.T @ sum_batches(FactorModel.by_pattern, FactorModel(self.patterns, self.x), weights)


def build_controls(margins: Sequence[Margin], live: Mask) -> Controls:
    from scipy.sparse import hstack

    columns = {key.name: key for margin in margins for key in (*margin.keys, margin.value) if key is not None}
    check_complete(columns.values(), "The calibration variable", live)
    patterns = group(list(columns.values()), 0, live)
    cells = pl.DataFrame(patterns.labels())
    parts = [_columns(margin, cells) for margin in margins]
    x = hstack(parts, format="csr")
    x.eliminate_zeros()
    for first, second in combinations([margin for margin in margins if margin.value is None], 2):
        _check_sums(first, second)
    totals = np.array([total for margin in margins for total in margin.totals.values()])
    names = [margin.control_name(label) for margin in margins for label in margin.totals]
    if len(empty := np.flatnonzero((np.bincount(x.indices, minlength=len(totals)) == 0) & (totals != 0))):
        raise HalfsampleError(
            f"No row with a weight adds to the total of: {listing((names[at] for at in empty), len(empty))}. "
            "Check the labels, or merge an empty category with another in the data and in the totals."
        )
    return Controls(patterns.codes, x, totals, names, _centring(margins, parts))


def _centring(margins: Sequence[Margin], parts: list["csr_array"]) -> "csr_array":
    """A variable far from 0 looks just like the count of rows. Where that is controlled too, take it off."""
    from scipy.sparse import eye_array

    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    basis = eye_array(ends[-1], format="lil")
    counts = [at for at, part in enumerate(parts) if part.data.min() == part.data.max() != 0]
    for at, (margin, part) in enumerate(zip(margins, parts, strict=True)):
        middle, reach = (part.data.max() + part.data.min()) / 2, np.ptp(part.data)
        if counts and 0 < reach < abs(middle):
            # A label starts with that of its group, which is all that a numeric variable's has.
            groups = {label: place for place, label in enumerate(margin.totals, ends[at])}
            for place, label in enumerate(margins[counts[0]].totals, ends[counts[0]]):
                if (group := label[: len(margin.keys)]) in groups:
                    basis[place, groups[group]] = -middle / parts[counts[0]].data[0]
    return basis.tocsr()


def _columns(margin: Margin, cells: pl.DataFrame) -> "csr_array":
    """Patterns × the margin's controls."""
    levels = group([cells[key.name] for key in margin.keys], cells.height)
    labels, places = labels_of(levels), {label: place for place, label in enumerate(margin.totals)}

    def named(some: list[Label]) -> str:
        return listing(map(margin.control_name, some), len(some))

    if unmatched := [label for label in labels if label not in places]:
        spare = sorted(places.keys() - labels, key=places.__getitem__)
        hint = f" These totals match no row: {named(spare)}." if spare else ""
        raise HalfsampleError(f"The sample has categories with no total: {named(unmatched)}.{hint}")
    codes = recoded(levels.codes, np.array([places[label] for label in labels], np.intp))
    if margin.value is None:
        if zero := [label for label in labels if margin.totals[label] == 0]:
            raise HalfsampleError(f"The sample has rows in categories whose total is 0: {named(zero)}.")
        return indicators(codes, len(places))
    values = numbers(cells[margin.value.name], "A variable whose total has no level").cast(pl.Float64).to_numpy()
    if not (np.abs(values) < 1e100).all():
        raise HalfsampleError(f"The calibration variable {margin.name!r} has values that are infinite or too large.")
    return indicators(codes, len(places), values)


def _check_sums(first: Margin, second: Margin) -> None:
    """Two margins must agree on each category of the variables that they share, or else on the population."""
    shared = Margin("", [key for key in first.keys if any(key.name == other.name for other in second.keys)], None)
    sums: dict[Label, list[float]] = defaultdict(lambda: [0.0, 0.0])
    for side, margin in enumerate((first, second)):
        places = [[key.name for key in margin.keys].index(key.name) for key in shared.keys]
        for label, total in margin.totals.items():
            sums[tuple(label[place] for place in places)][side] += total
    for label, (one, other) in sums.items():
        if abs(one - other) > TOLERANCE * max(one, other):
            where = f" for {shared.control_name(label)}" if label else ""
            raise HalfsampleError(
                f"The margins have different sums{where}: {first.name} adds up to {one:,.12g}, and {second.name} to "
                f"{other:,.12g}. Scale one to the other."
            )
