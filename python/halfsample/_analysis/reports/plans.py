"""The next survey, planned from a report's figures."""

import math

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas as planning
from halfsample._analysis.planning.variance_function import VarianceFunction, of_proportions
from halfsample._analysis.reports.build import nullable
from halfsample._analysis.reports.cells import WHOLE, Cells
from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError, listing, suggestion, warn
from halfsample._base.types import Floats


def _columns(frame: pl.DataFrame, *names: str) -> list[Floats]:
    """Only the rows that have a design effect have figures."""
    usable = frame.select(pl.when(pl.col("deft") > 0).then(pl.col(names).cast(pl.Float64)))
    return [column.to_numpy() for column in usable]


def _present_size(cells: Cells, needs: str) -> float:
    if math.isnan(cells.psus):
        raise HalfsampleError(f"{needs} needs the PSUs, which supplied replicate weights do not show.")
    if cells.rows == cells.psus:
        raise HalfsampleError(f"{needs} needs roh, and every PSU of this sample has one row.")
    return cells.rows / cells.psus


def _resized(cells: Cells, frame: pl.DataFrame, size: float | Floats | None) -> tuple[Floats, Floats]:
    """Each estimate's cluster size and design effect, if the whole sample's clusters had `size` rows."""
    deft, now, loss = _columns(frame, "deft", "cluster_size", "kish_loss")
    if size is None:
        return now, deft**2
    new = np.maximum(now * size / _present_size(cells, "Another cluster size"), 1)
    roh = np.asarray(planning.roh(deft**2, now, kish_loss=loss))
    # A negative roh is not carried to larger clusters, where it would soon give a negative variance.
    deff = planning.deff(roh, np.where(roh < 0, np.minimum(new, now), new), kish_loss=loss)
    return new, np.where(new == now, deft**2, deff)


def _table(cells: Cells, columns: dict[str, Floats]) -> pl.DataFrame:
    cells.warn_if_pooled()
    figures = [nullable(name, np.round(values) if name == "n" else values) for name, values in columns.items()]
    return cells.labelled(cells.frame.select("subclass", "variable", "estimate", *figures, "flag"))


def plan(cells: Cells, n: float | None, psus: float | None, cluster_size: float | None) -> pl.DataFrame:
    given = {"n": n, "psus": psus, "cluster_size": cluster_size}
    n, psus, size = (None if value is None else real_number(name, value, 1, ends="[)") for name, value in given.items())
    if sum(value is not None for value in given.values()) not in (1, 2):
        raise HalfsampleError(
            "Give one or two of n, psus and cluster_size. The third follows, as n = psus × cluster_size."
        )
    if n is None:
        if math.isnan(cells.psus):
            raise HalfsampleError("Supplied replicate weights do not show the PSUs, so plan with n= alone.")
        n = (psus or cells.psus) * (size or cells.rows / cells.psus)
    elif psus is not None:
        size = real_number("n / psus", n / psus, 1, ends="[)")
    estimate, sd, rows = _columns(cells.frame, "estimate", "sd", "n")
    (sizes, deff), rows = _resized(cells, cells.frame, size), rows * n / cells.rows
    se = np.asarray(planning.standard_error(sd, rows, deff))
    with np.errstate(divide="ignore"):
        precision = {"effective_n": rows / deff, "se": se, "rse": se / np.abs(estimate)}
    return _table(cells, {"n": rows, "cluster_size": sizes, "deff": deff} | precision)


def sample_size(
    cells: Cells, se: float | None, rse: float | None, margin: float | None, cluster_size: float | None
) -> pl.DataFrame:
    from scipy.special import ndtri

    given = {name: value for name, value in {"se": se, "rse": rse, "margin": margin}.items() if value is not None}
    if len(given) != 1:
        raise HalfsampleError("Give the target as one of se=, rse= and margin=.")
    ((name, value),), (estimate, sd, rows) = given.items(), _columns(cells.frame, "estimate", "sd", "n")
    units: dict[str, float | Floats] = {
        "se": 1.0,
        "rse": np.where(estimate == 0, np.nan, np.abs(estimate)),
        "margin": 1 / ndtri((1 + cells.confidence) / 2),
    }
    target = real_number(name, value, 0) * units[name] * np.ones(len(sd))
    size = None if cluster_size is None else real_number("cluster_size", cluster_size, 1, ends="[)")
    deff = _resized(cells, cells.frame, size)[1]
    own = np.asarray(planning.sample_size(sd, target, deff))
    total = np.ceil(own * cells.rows / rows)
    psus = np.ceil(total / (size or cells.rows / cells.psus) * (1 - 1e-12))
    table = _table(cells, {"se": target, "deff": deff, "n": own, "total_n": total, "total_psus": psus})
    return table.with_columns(pl.col("total_n", "total_psus").cast(pl.Int64, strict=False))


def best_cluster_size(cells: Cells, psu_cost: float, row_cost: float, budget: float | None) -> pl.DataFrame:
    frame, present = cells.frame.filter(WHOLE), _present_size(cells, "best_cluster_size()")
    deft, now, loss, sd, rows = _columns(frame, "deft", "cluster_size", "kish_loss", "sd", "n")
    roh, psu_cost, row_cost = (
        planning.roh(deft**2, now, kish_loss=loss),
        real_number("psu_cost", psu_cost, 0),
        real_number("row_cost", row_cost, 0),
    )
    # A variable with missing values needs more than one row of the sample for each of its own.
    own = np.asarray(planning.best_cluster_size(roh, psu_cost=psu_cost, row_cost=row_cost * present / now))
    if len(unbounded := frame["variable"].filter(np.isinf(own))):
        warn(f"net_roh is not positive, so no cluster size is best for: {listing(unbounded, len(unbounded))}.")
    size = np.where(np.isinf(own), np.nan, own) * present / now
    columns = {"net_roh": np.asarray(roh), "cluster_size": size, "deff": _resized(cells, frame, size)[1]}
    if budget is not None:
        cells.warn_if_pooled()
        psus = np.floor(real_number("budget", budget, 0) / (psu_cost + row_cost * size))
        if (psus < 2).any():
            raise HalfsampleError(f"A budget of {budget:,g} does not pay for two PSUs of the best size.")
        se = planning.standard_error(sd, psus * size * rows / cells.rows, columns["deff"])
        columns |= {"psus": psus, "n": np.round(psus * size), "se": np.asarray(se)}
    return frame.select("variable", *(nullable(*column) for column in columns.items()), "flag")


def variance_function(cells: Cells, group: str | None) -> VarianceFunction:
    frame, groups = cells.frame, cells.frame["group"].unique(maintain_order=True).to_list()
    if group is not None and not (isinstance(group, str) and group in groups):
        raise HalfsampleError(f"The report has no group named {group!r}. {suggestion(group, groups)}")
    used = frame.filter((pl.col("binary").min().over("variable") == 1) & (pl.col("binary") == 1) & (pl.col("deft") > 0))
    used = used if group is None else used.filter(pl.col("group") == group)
    if used.height < 3:
        raise HalfsampleError(
            f"A variance function needs at least three proportions, and this report has {used.height}. "
            "For counts and totals, use halfsample.planning.variance_function()."
        )
    population = frame.filter(WHOLE)["weighted_n"].to_numpy().max()
    estimates, se, bases = _columns(used, "estimate", "se", "weighted_n")
    return of_proportions(estimates, se, bases, float(population))
