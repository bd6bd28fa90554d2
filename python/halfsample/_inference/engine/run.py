"""From a statistic to its estimates and standard errors, under any variance method."""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._base.errors import warn
from halfsample._base.limits import FEWER_DOMAINS, check_memory, check_replicated, check_size
from halfsample._base.progress import Progress
from halfsample._base.types import NO_CODE, Deff, Mask
from halfsample._data.rows.frame import row_numbers
from halfsample._data.rows.groups import Groups
from halfsample._data.rows.streaming import rowwise, stream_of
from halfsample._inference.engine.direct import RowStatistic
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.sample.sample import Sample
from halfsample._inference.totals.ratios import Ratios
from halfsample._inference.totals.smooth import SmoothStatistic, Tabulated
from halfsample._inference.totals.table import RowTerms, tabulate
from halfsample._inference.variance.df import Coverage
from halfsample._inference.variance.method import MatrixSpread, Spread, VarianceMethod
from halfsample._inference.variance.replication import Replication

# A standard error below this share of its estimate has lost digits to rounding, or is nothing but rounding.
_TINY = 1e-5


def estimate(
    sample: Sample,
    method: VarianceMethod,
    statistic: SmoothStatistic | RowStatistic,
    domains: Groups,
    deff: Deff = False,
) -> Estimates:
    smooth = statistic if isinstance(statistic, SmoothStatistic) else statistic.counter
    if isinstance(method, Replication):
        check_replicated(len(domains) * len(smooth.members), method.replicate_count)
    tabulated = _tabulate(sample, method, smooth)
    coverage = Coverage(sample, method, tabulated)
    n, df, one_unit = coverage.counts()
    if isinstance(statistic, SmoothStatistic):
        values, spread = tabulated.estimates(), method.spread(sample, tabulated)
    else:
        values, spread = statistic.estimates, _direct_spread(sample, method, statistic)
    variances, lacking = spread.variances()
    one_unit &= smooth.scale_free

    if smooth.scale_free:
        with np.errstate(invalid="ignore"):
            tiny = (np.sqrt(variances) <= _TINY * np.maximum(np.abs(values.ravel()), _TINY)) & ~one_unit
        tiny &= np.isfinite(values.ravel())
        if not sample.structure and (sample.steps or (isinstance(statistic, RowStatistic) and statistic.jumps)):
            # A step, or a line from other rows, gives even one PSU a variance. Only the unadjusted weights show it.
            one_unit |= _moves_as_one(replace(sample, steps=()), method, smooth, domains)
        elif tiny.any() and isinstance(method, Replication):
            sampled = coverage.strata_held(sample.structure.first.fractions < 1) > 0 if sample.structure else True
            one_unit |= tiny & sampled & _moves_as_one(sample, method, smooth, domains)
        redo = smooth is statistic and (tiny & ~one_unit).any()
        if redo and (centered := smooth.centered(values, tiny.reshape(values.shape))):
            exact = _tabulate(sample, method, centered)
            values, spread = exact.estimates() + centered.offset, method.spread(sample, exact)
            variances, lacking = spread.variances()

    flat = values.ravel()
    exists = np.isfinite(flat) & ((n == 0) | (n >= smooth.least_rows))
    if smooth is statistic and sample.records and (slight := variances <= (1e-10 * flat) ** 2).any():
        # Calibration leaves a control total with no variance but that of rounding.
        with np.errstate(all="ignore"):
            simple = smooth.unit_variances(sample.weight, tabulated.totals, values)[0].ravel() / n
            variances[slight & ((variances <= 1e-12 * simple) | (simple <= (1e-14 * flat) ** 2))] = 0
    understated, unknown = _averaged(sample, method, coverage, len(flat))
    variances[~exists | one_unit | unknown] = np.nan
    cautions = {
        "There are no rows with a value and a non-zero weight": n == 0,
        statistic.undefined: ~exists & (n > 0),
        "All the rows lie in one PSU, so there is no standard error": exists & one_unit,
        "No replicate or stratum is left to give a standard error": exists & ~one_unit & np.isnan(variances),
        "Lonely PSUs are more common here than in the whole design, so averaging them over all the replicates "
        "understates the standard error. Linearization averages within the domain": understated & ~np.isnan(variances),
    }
    if isinstance(statistic, RowStatistic):
        cautions |= {text: which.ravel() for text, which in statistic.cautions().items()}
    extras = {"n": n}
    if deff:
        with np.errstate(all="ignore"):
            between_rows, weights = smooth.unit_variances(sample.weight, tabulated.totals, values)
            simple = between_rows.ravel() / (n - 1)
            if deff == "without_replacement":
                share = n / np.broadcast_to(weights, values.shape).ravel()
                cautions["The weights add up to no more than n, so there is no deff without replacement"] = share >= 1
                simple *= 1 - share
            extras["deff"] = np.where(simple > 0, variances / simple, np.nan)
    return Estimates(
        np.where(exists, flat, np.nan), np.sqrt(variances), df, lacking, spread, coverage, extras, cautions
    )


def _direct_spread(sample: Sample, method: VarianceMethod, statistic: RowStatistic) -> Spread:
    if not isinstance(method, Replication):
        return statistic.linearized(lambda smooth: method.spread(sample, _tabulate(sample, method, smooth)))
    if statistic.jumps and method.family == "jackknife":
        warn(
            "This estimate depends on a quantile, and the jackknife's standard error of such an estimate can be far "
            "off at any sample size. Prefer linearization, the bootstrap or BRR."
        )
    check_size("The result's replicates", 3 * statistic.estimates.size, method.replicate_count, FEWER_DOMAINS, copies=2)
    with Progress("Replicating") as progress:
        values = statistic.replicates(method.replicate_weights(sample), progress)
    with np.errstate(invalid="ignore"):
        return MatrixSpread(method, (values - statistic.estimates[..., None]).reshape(-1, method.replicate_count))


def _tabulate(sample: Sample, method: VarianceMethod, statistic: SmoothStatistic) -> Tabulated:
    if statistic.table is not None:
        return Tabulated(statistic, statistic.table)
    slots, terms = statistic.rows.slot_count, len(statistic.rows.terms)
    check_size("The domains' totals", slots, terms, FEWER_DOMAINS, copies=8)
    if sample.structure is None:
        return Tabulated(statistic, tabulate(statistic.rows, sample.weight))
    units = sample.structure.draws[method.stage(sample)].units
    if stream_of(statistic.rows) is None:
        # Only pairs with rows are held. Of streamed rows those may be far fewer than this bound.
        check_memory(
            "The totals by domain and PSU", 2 * terms * min(slots * len(units), sample.frame.height), FEWER_DOMAINS
        )
    return Tabulated(statistic, tabulate(statistic.rows, sample.weight, units.codes, len(units)))


def _averaged(sample: Sample, method: VarianceMethod, coverage: Coverage, count: int) -> tuple[Mask, Mask]:
    """Replicates make up for the design's share of lonely strata. Gives the estimates with more, and with all."""
    structure = sample.structure
    if not (structure and structure.lonely_psu == "average" and isinstance(method, Replication)):
        return np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    lonely = structure.first.lonely
    alone, others = coverage.strata_held(lonely), coverage.strata_held(~lonely)
    return alone * (~lonely).sum() > others * lonely.sum(), (alone > 0) & (others == 0)


def _moves_as_one(sample: Sample, method: VarianceMethod, statistic: SmoothStatistic, domains: Groups) -> Mask:
    """Whether every replicate gives all the rows of an estimate one factor, as it does the rows of one PSU.

    Then even the mean of random numbers has no variance. Supplied weights show their PSUs in no other way.
    """
    terms, places = np.unique(statistic.members, return_inverse=True)
    probes = [(_noise(statistic.rows, int(term), row_numbers(sample.frame)), None) for term in terms]
    variances, _ = method.spread(sample, _tabulate(sample, method, Ratios(probes, domains))).variances()
    # The limit leaves room for weights that were stored as 32-bit floats.
    return (variances < 1e-13).reshape(len(domains), len(terms))[:, places].ravel()


@rowwise
def _noise(rows: RowTerms, term: int, places: range) -> pl.Series:
    """Random numbers in the rows that a term counts."""
    absent = rows.slots == NO_CODE
    for column, _ in rows.terms[term].factors:
        absent |= np.isnan(rows.columns[column].cast(pl.Float64).to_numpy())
    return pl.Series(np.where(absent, np.nan, np.random.default_rng(places.start).random(len(places))))
