"""Plans for the next survey, and a generalized variance function, from a report's figures.

A plan assumes that each class keeps its share of the rows, each variable its share of missing values, and the weights
their loss L. The sizes that the user gives are those of the whole sample, and each estimate's sizes follow in
proportion.
"""

import math

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas
from halfsample._analysis.planning.variance_function import VarianceFunction, of_proportions
from halfsample._analysis.reports.build import nullable
from halfsample._analysis.reports.cells import IS_WHOLE_SAMPLE, Cells
from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError, listing, suggestion, warn
from halfsample._base.messages import Message, Text
from halfsample._base.types import Floats

# A number of PSUs that is above a whole number by less than this share is so only through rounding, and is not
# rounded up to the next one.
_ROUNDING_TOLERANCE = 1e-12
# The fewest proportions to which a variance function is fitted.
_MIN_PROPORTIONS = 3


def plan(cells: Cells, n: float | None, psus: float | None, cluster_size: float | None) -> pl.DataFrame:
    """Each estimate's precision, se = sd √(deff / n), in a sample of another size."""
    total_n, cluster_size = _planned_sizes(cells, n, psus, cluster_size)
    estimate, sd, present_n = _figures(cells.frame, "estimate", "sd", "n")
    planned_cluster_sizes, deff = _at_cluster_size(cells, cells.frame, cluster_size)
    planned_n = present_n * total_n / cells.rows
    se = np.asarray(formulas.standard_error(sd, planned_n, deff))
    with np.errstate(divide="ignore"):
        columns = {
            "n": np.round(planned_n),
            "cluster_size": planned_cluster_sizes,
            "deff": deff,
            "effective_n": planned_n / deff,
            "se": se,
            "rse": se / np.abs(estimate),
        }
    return _plan_table(cells, columns)


def _planned_sizes(
    cells: Cells, n: float | None, psus: float | None, cluster_size: float | None
) -> tuple[float, float | None]:
    """The planned sample's rows and its cluster size, which is None if it stays as it is."""
    n = _optional_size("n", n)
    psus = _optional_size("psus", psus)
    cluster_size = _optional_size("cluster_size", cluster_size)
    if [n, psus, cluster_size].count(None) not in (1, 2):
        raise HalfsampleError(
            Message("Give one or two of {n}, {psus} and {cluster_size}. The third follows, as n = psus × cluster_size.")
        )
    if n is None:
        if math.isnan(cells.psus):
            raise HalfsampleError(Message("Supplied replicate weights do not show the PSUs, so plan with {n=} alone."))
        n = (psus or cells.psus) * (cluster_size or cells.rows / cells.psus)
    elif psus is not None:
        cluster_size = real_number("n / psus", n / psus, 1, ends="[)")
    return n, cluster_size


def sample_size(
    cells: Cells, se: float | None, rse: float | None, margin: float | None, cluster_size: float | None
) -> pl.DataFrame:
    """The rows that each estimate needs, n = deff (sd / se)², and the whole sample that would yield them."""
    estimate, sd, present_n = _figures(cells.frame, "estimate", "sd", "n")
    target_se = _target_se(estimate, cells.confidence, se, rse, margin)
    cluster_size = _optional_size("cluster_size", cluster_size)
    _, deff = _at_cluster_size(cells, cells.frame, cluster_size)
    needed_n = np.asarray(formulas.sample_size(sd, target_se, deff))
    total_n = np.ceil(needed_n * cells.rows / present_n)
    rows_per_psu = cluster_size or cells.rows / cells.psus
    total_psus = np.ceil(total_n / rows_per_psu * (1 - _ROUNDING_TOLERANCE))
    columns = {"se": target_se, "deff": deff, "n": needed_n, "total_n": total_n, "total_psus": total_psus}
    return _plan_table(cells, columns).with_columns(pl.col("total_n", "total_psus").cast(pl.Int64, strict=False))


def _target_se(
    estimate: Floats, confidence: float, se: float | None, rse: float | None, margin: float | None
) -> Floats:
    """The standard error that each estimate is to have, from whichever form of the target the user gave."""
    from scipy.special import ndtri

    if sum(target is not None for target in (se, rse, margin)) != 1:
        raise HalfsampleError(Message("Give the target as one of {se=}, {rse=} and {margin=}."))
    if se is not None:
        return np.full(len(estimate), real_number("se", se, 0))
    if rse is not None:
        # No sample gives an estimate of 0 a relative standard error.
        return real_number("rse", rse, 0) * np.where(estimate == 0, np.nan, np.abs(estimate))
    # The margin is the half-width of a normal interval.
    se_per_margin = 1 / ndtri((1 + confidence) / 2)
    return np.full(len(estimate), real_number("margin", margin, 0) * se_per_margin)


def best_cluster_size(cells: Cells, psu_cost: float, row_cost: float, budget: float | None) -> pl.DataFrame:
    """For each variable, the cluster size b that gives the least variance for the money, and what `budget` buys.

    A sample of a PSUs costs a (psu_cost + row_cost b), and its variance is proportional to (1 + roh (b − 1)) / (a b).
    At a fixed cost this is least at b = √(psu_cost / row_cost × (1 − roh) / roh) (Kish 1965, Survey Sampling,
    chapter 8). The roh is net of the loss from weighting, which does not change with b.
    """
    whole_sample = cells.frame.filter(IS_WHOLE_SAMPLE)
    rows_per_psu = _present_cluster_size(cells, Message("{best_cluster_size()}"))
    deft, values_per_psu, kish_loss = _figures(whole_sample, "deft", "cluster_size", "kish_loss")
    net_roh = np.asarray(formulas.roh(deft**2, values_per_psu, kish_loss=kish_loss))
    psu_cost = real_number("psu_cost", psu_cost, 0)
    row_cost = real_number("row_cost", row_cost, 0)

    # A variable with missing values needs more than one row of the sample for each value. So the best size is found in
    # values, at the cost of a value, and is then turned into rows of the sample.
    value_cost = row_cost * rows_per_psu / values_per_psu
    best_values_per_psu = np.asarray(formulas.best_cluster_size(net_roh, psu_cost=psu_cost, row_cost=value_cost))
    is_unbounded = np.isinf(best_values_per_psu)
    if is_unbounded.any():
        names = whole_sample["variable"].filter(is_unbounded)
        warn(f"net_roh is not positive, so no cluster size is best for: {listing(names, len(names))}.")
    best_size = np.where(is_unbounded, np.nan, best_values_per_psu) * rows_per_psu / values_per_psu
    _, deff = _at_cluster_size(cells, whole_sample, best_size)
    columns = {"net_roh": net_roh, "cluster_size": best_size, "deff": deff}

    if budget is not None:
        cells.warn_if_imputed()
        psus = np.floor(real_number("budget", budget, 0) / (psu_cost + row_cost * best_size))
        if (psus < 2).any():
            raise HalfsampleError(f"A budget of {budget:,g} does not pay for two PSUs of the best size.")
        sd, present_n = _figures(whole_sample, "sd", "n")
        total_n = psus * best_size
        se = np.asarray(formulas.standard_error(sd, total_n * present_n / cells.rows, deff))
        columns |= {"psus": psus, "n": np.round(total_n), "se": se}
    return whole_sample.select("variable", *(nullable(name, values) for name, values in columns.items()), "flag")


def variance_function(cells: Cells, group: str | None) -> VarianceFunction:
    """A generalized variance function, fitted to the report's proportions or to those of one group of variables."""
    groups = cells.frame["group"].unique(maintain_order=True).to_list()
    if group is not None and not (isinstance(group, str) and group in groups):
        raise HalfsampleError(f"The report has no group named {group!r}. {suggestion(group, groups)}")
    # A variable that is 0 or 1 in only some of its classes is not a proportion. Differences have no `binary`.
    is_proportion = (pl.col("binary").min().over("variable") == 1) & (pl.col("binary") == 1)
    proportions = cells.frame.filter(is_proportion & (pl.col("deft") > 0))
    if group is not None:
        proportions = proportions.filter(pl.col("group") == group)
    if proportions.height < _MIN_PROPORTIONS:
        raise HalfsampleError(
            Message(
                "A variance function needs at least three proportions, and this report has {count}. "
                "For counts and totals, use {halfsample.planning.variance_function()}.",
                count=proportions.height,
            )
        )
    # The variable with the least weight missing gives the best estimate of the population's size.
    population = cells.frame.filter(IS_WHOLE_SAMPLE)["weighted_n"].to_numpy().max()
    estimates, se, bases = _figures(proportions, "estimate", "se", "weighted_n")
    return of_proportions(estimates, se, bases, float(population))


def _at_cluster_size(cells: Cells, frame: pl.DataFrame, cluster_size: float | Floats | None) -> tuple[Floats, Floats]:
    """The cluster size and the design effect of each estimate in `frame`, if the sample had `cluster_size` rows a PSU.

    It inverts Kish's model, deff = L (1 + roh (b − 1)), at the estimate's present b, and applies it at the new b with
    the same roh and L (Herbst 1985, sections 2.3.4 and 2.4.2). With no `cluster_size` it gives the present figures.
    """
    deft, present_size, kish_loss = _figures(frame, "deft", "cluster_size", "kish_loss")
    present_deff = deft**2
    if cluster_size is None:
        return present_size, present_deff
    planned_size = np.maximum(present_size * cluster_size / _present_cluster_size(cells, "Another cluster size"), 1)
    roh = np.asarray(formulas.roh(present_deff, present_size, kish_loss=kish_loss))
    # A negative roh is not carried to larger clusters, where it would soon give a negative variance.
    modelled_size = np.where(roh < 0, np.minimum(planned_size, present_size), planned_size)
    planned_deff = formulas.deff(roh, modelled_size, kish_loss=kish_loss)
    # An estimate whose clusters stay as they are keeps its deff, even if they are single rows and so have no roh.
    return planned_size, np.where(planned_size == present_size, present_deff, planned_deff)


def _present_cluster_size(cells: Cells, purpose: Text) -> float:
    """The whole sample's rows per PSU. If the sample cannot show a roh, the error says that `purpose` needs one."""
    if math.isnan(cells.psus):
        raise HalfsampleError(
            Message("{purpose} needs the PSUs, which supplied replicate weights do not show.", purpose=purpose)
        )
    if cells.rows == cells.psus:
        raise HalfsampleError(
            Message("{purpose} needs roh, and every PSU of this sample has one row.", purpose=purpose)
        )
    return cells.rows / cells.psus


def _optional_size(name: str, value: float | None) -> float | None:
    """A size that the user may leave out, checked to be at least 1."""
    return None if value is None else real_number(name, value, 1, ends="[)")


def _figures(frame: pl.DataFrame, *names: str) -> list[Floats]:
    """The named columns as arrays. They are NaN for an estimate with no design effect, which cannot be planned for."""
    columns = frame.select(pl.when(pl.col("deft") > 0).then(pl.col(names).cast(pl.Float64)))
    return [column.to_numpy() for column in columns]


def _plan_table(cells: Cells, columns: dict[str, Floats]) -> pl.DataFrame:
    """A row for each estimate of the report, with its labels, the plan's `columns` and its flags."""
    cells.warn_if_imputed()
    figures = [nullable(name, values) for name, values in columns.items()]
    return cells.prepend_labels(cells.frame.select("subclass", "variable", "estimate", *figures, "flag"))
