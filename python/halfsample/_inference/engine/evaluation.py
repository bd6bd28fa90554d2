"""A statistic's values and their spread, under whichever variance method the design has."""

from dataclasses import dataclass

import numpy as np

from halfsample._base.errors import warn
from halfsample._base.limits import FEWER_DOMAINS, check_memory, check_size
from halfsample._base.progress import Progress
from halfsample._base.types import Floats, Indices
from halfsample._data.batches.streaming import stream_of
from halfsample._inference.engine.direct import RowStatistic
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.smooth import SmoothStatistic, Tabulated
from halfsample._inference.totals.table import tabulate
from halfsample._inference.variance.method import VarianceMethod
from halfsample._inference.variance.spread import MatrixSpread, Spread


@dataclass(frozen=True)
class Evaluation:
    # Domains × estimates.
    values: Floats
    spread: Spread
    # These two are flat, in the order of the result's rows.
    variances: Floats
    missing_replicates: Indices


def tabulate_by_unit(sample: Sample, method: VarianceMethod, statistic: SmoothStatistic) -> Tabulated:
    """Add up a statistic's terms by the units of the last stage whose variance the method measures."""
    if statistic.table is not None:
        return Tabulated(statistic, statistic.table)
    slots, terms = statistic.rows.slot_count, len(statistic.rows.terms)
    check_size("The domains' totals", slots, terms, FEWER_DOMAINS, copies=8)
    if sample.structure is None:
        return Tabulated(statistic, tabulate(statistic.rows, sample.weight))
    units = sample.structure.draws[method.last_stage(sample)].units
    # The table has at most one cell for each row. For streamed rows that bound would be far too high to judge by.
    if stream_of(statistic.rows) is None:
        most_cells = min(slots * len(units), sample.frame.height)
        check_memory("The totals by domain and PSU", 2 * terms * most_cells, FEWER_DOMAINS)
    return Tabulated(statistic, tabulate(statistic.rows, sample.weight, units.codes, len(units)))


def spread_of(sample: Sample, method: VarianceMethod, statistic: SmoothStatistic) -> Spread:
    return method.spread(sample, tabulate_by_unit(sample, method, statistic))


def evaluate_smooth(sample: Sample, method: VarianceMethod, tabulated: Tabulated) -> Evaluation:
    spread = method.spread(sample, tabulated)
    return Evaluation(tabulated.estimates() + tabulated.statistic.offset, spread, *spread.variances())


def evaluate_on_rows(sample: Sample, method: VarianceMethod, statistic: RowStatistic) -> Evaluation:
    """The statistic is worked out again under each replicate's weights, or linearized if there are none."""
    weights = method.replicate_weights(sample)
    if weights is None:
        spread = statistic.linearized(lambda smooth: spread_of(sample, method, smooth))
        return Evaluation(statistic.estimates, spread, *spread.variances())
    if statistic.jumps and method.family == "jackknife":
        warn(
            "This estimate depends on a quantile, and the jackknife's standard error of such an estimate can be far "
            "off at any sample size. Prefer linearization, the bootstrap or BRR."
        )
    check_size("The result's replicates", 3 * statistic.estimates.size, method.replicate_count, FEWER_DOMAINS, copies=2)
    with Progress("Replicating") as progress:
        replicates = statistic.replicates(weights, progress)
    with np.errstate(invalid="ignore"):
        differences = replicates - statistic.estimates[..., None]
    spread = MatrixSpread(method, differences.reshape(-1, method.replicate_count))
    return Evaluation(statistic.estimates, spread, *spread.variances())
