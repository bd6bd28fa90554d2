"""From a layer's totals to the figures of a report."""

from dataclasses import replace

import numpy as np

from halfsample._analysis.reports.statistic import Classes, Denominators
from halfsample._base.types import Codes, Floats, Indices
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.engine.run import estimate
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.table import UnitTotals
from halfsample._inference.variance.method import VarianceMethod


def estimated(sample: Sample, method: VarianceMethod, statistic: Classes) -> Estimates:
    """The engine's estimates, with no standard error that is only rounding."""
    exact = statistic.exact or statistic
    # The engine turns to residuals by itself where an estimate is large. A difference of large values need not be.
    run = statistic if len(statistic.sides) == 1 else exact
    found = estimate(sample, method, run, statistic.slots)
    apart, size = exact.simple[1].ravel(), np.abs(statistic.ratios).sum(axis=1).ravel()
    rounding = found.se <= np.where(apart == 0, 1e-12 * size, 1e-8 * np.sqrt(apart))
    cautions = dict(found.cautions)
    cautions[
        "The class is empty or the denominator is 0 in some replicates, so the standard error comes from the others, "
        "rescaled"
    ] = (found.lacking > 0) & ~np.isnan(found.se)
    values = found.estimate + np.ravel(run.offset)
    return replace(found, estimate=values, se=np.where(rounding, 0, found.se), cautions=cautions)


def sizes(statistic: Classes) -> dict[str, Floats]:
    """The figures that do not depend on the variance method, as slots × pairs."""
    sums = statistic.sums
    n, weights = sums[:, statistic.members], sums[:, statistic.weights]
    with np.errstate(all="ignore"):
        se_srs, loss = (
            np.sqrt((statistic.exact or statistic).simple[0]),
            n * sums[:, statistic.weight_squares] / weights**2,
        )
    return {"n": n, "weighted_n": weights, "se_srs": se_srs, "kish_loss": loss}


def binary(statistic: Classes) -> Floats:
    """1 for a mean of values that equal their squares, which is a proportion, and else 0."""
    squares, values = (statistic.sums[:, terms] for terms in (statistic.products[0, 0][0], statistic.numerators[0]))
    means = np.array([x is None for _, x in statistic.sides[0]])
    return (means & np.isclose(squares, values, rtol=1e-10, atol=0)).astype(np.float64)


def denominator_cv(sample: Sample, method: VarianceMethod, statistic: Classes) -> Floats:
    denominators = Denominators(statistic)
    found = estimate(sample, method, denominators, statistic.slots)
    with np.errstate(all="ignore"):
        cv = (found.se / np.abs(found.estimate)).reshape(len(statistic.slots), -1)[:, denominators.places]
    return np.where(cv < 1e-12, 0, cv)


def psus_held(statistic: Classes, psus: Codes) -> Floats:
    """How many PSUs hold the rows of each estimate. `psus` has the PSU of each of the table's units."""
    return _table(statistic).groups_holding(1, statistic.members, psus)


def by_psu(statistic: Classes, psus: Codes, *terms: int) -> tuple[Indices, Indices, Floats]:
    """The slot and the PSU of each such pair that has rows, in order, and its totals as terms × pairs."""
    table = _table(statistic)
    slots = np.repeat(np.arange(len(table.totals)), np.diff(table.starts))
    keys, cells = np.unique(slots << 32 | psus[table.units], return_inverse=True)
    totals = np.array([np.bincount(cells, table.values[:, term], len(keys)) for term in terms], np.float64)
    return keys >> 32, keys & (2**32 - 1), totals


def segregation(classes: Classes, parents: Classes, psus: Codes) -> Floats:
    """For each slot, the intraclass correlation of belonging to it, among the rows of the slot of `parents` above it.

    It is about 0 for a class that is spread over the PSUs at random, and 1 for a class of whole PSUs.
    """
    count, above = len(classes.slots), np.arange(len(classes.slots)) // (len(classes.slots) // len(parents.slots))
    slots, own, (members,) = by_psu(classes, psus, classes.everyone)
    outer, theirs, (rows,) = by_psu(parents, psus, parents.everyone)
    around = rows[np.searchsorted(outer << 32 | theirs, above[slots] << 32 | own)]
    n, held = (np.bincount(outer, values, len(parents.slots))[above] for values in (rows, rows > 0))
    size = np.bincount(slots, members, count)
    within = np.bincount(slots, members * (1 - members / np.maximum(around, 1)), count)
    with np.errstate(all="ignore"):
        index = np.where(within == 0, 1, 1 - within / (n - held) * (n - 1) / (size * (1 - size / n)))
    return np.where((size > 0) & (size < n) & (n > held), index, np.nan)


def _table(statistic: Classes) -> UnitTotals:
    assert statistic.table is not None
    return statistic.table
