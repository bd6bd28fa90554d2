"""Carrying known errors to statistics that were not computed, and how well that works."""

import math
from typing import Literal

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas as planning
from halfsample._analysis.reports.build import nullable
from halfsample._analysis.reports.cells import CROSS, WHOLE, Cells
from halfsample._analysis.reports.summaries import fitted
from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, suggestion, warn
from halfsample._base.types import Floats

ClassType = Literal["cross-class", "segregated", "mixed"]

# The World Fertility Survey's λ for cross-classes.
_USUAL_LAMBDA = 1.2
_KNOWN = ["deff0", "roh0", "unit0", "n0", "kish_loss0"]


def _or_usual(cases: pl.DataFrame) -> pl.DataFrame:
    usual = pl.when(pl.col("class_type") == "cross-class").then(_USUAL_LAMBDA).otherwise(1.0)
    return cases.with_columns(pl.col("k").fill_null(1.0), pl.col("lambda").fill_null(usual))


def _array(cases: pl.DataFrame, name: str) -> Floats:
    return cases[name].cast(pl.Float64).to_numpy()


def _routes(cases: pl.DataFrame) -> dict[str, Floats]:
    """The design effect that each route gives. For the direct one, it is what its standard error amounts to."""
    deff, roh, unit, rows, loss, n, sd, size, k, factor = (
        _array(cases, name) for name in (*_KNOWN, "n", "sd", "cluster_size", "k", "lambda")
    )
    return {
        "direct": (unit / sd) ** 2,
        "deff": np.asarray(planning.segregated_deff(deff, k=k)),
        "roh": np.asarray(planning.deff(factor * roh, size)),
        "share": np.asarray(planning.cross_class_deff(deff, np.minimum(n / rows, 1), kish_loss=loss)),
    }


def _known(cells: Cells, source: str, sd: float | None, proportion: float | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """One row of the whole sample's figures for a variable or a group, and the classes that its factors come from."""
    names = cells.frame["variable"].append(cells.frame["group"]).unique(maintain_order=True).to_list()
    if not isinstance(source, str) or source not in names:
        raise HalfsampleError(f"The report has no variable or group named {source!r}. {suggestion(source, names)}")
    paired, column = cells.paired(), "variable" if source in cells.frame["variable"] else "group"
    if (known := paired.filter(WHOLE & (pl.col(column) == source))).is_empty():
        raise HalfsampleError(f"{source!r} has no design effect in the whole sample, so there is nothing to carry.")
    cells.warn_if_pooled()
    if sd is not None and proportion is not None:
        raise HalfsampleError("Give sd= or proportion=, not both.")
    if proportion is not None:
        sd = math.sqrt(real_number("proportion", proportion, 0, 1) * (1 - proportion))
    if sd is None and column == "group":
        raise HalfsampleError(f"The variables of {source!r} have no one standard deviation. Give sd= or proportion=.")
    row = known.select(
        pl.col(*_KNOWN, "cluster_size", "psus").mean(), sd=real_number("sd", known["sd"][0] if sd is None else sd, 0)
    )
    return row, paired.filter(pl.col("group") == known["group"][0])


def carry(
    cells: Cells,
    source: str,
    n: float,
    class_type: ClassType,
    sd: float | None,
    proportion: float | None,
    cluster_size: float | None,
    k: float | None,
    lambda_: float | None,
) -> pl.DataFrame:
    check_choice("class_type", class_type, ClassType)
    case, like = _known(cells, source, sd, proportion)
    n, like = real_number("n", n, 1, cells.rows, "[]"), like.filter(pl.col("class_type") == class_type)
    if case["roh0"][0] is None and (cluster_size is not None or lambda_ is not None) and class_type != "mixed":
        warn(f"{source!r} has no stable roh in the whole sample, so cluster_size= and lambda_= have no effect.")
    size = pl.col("cluster_size") if class_type == "segregated" else (n / pl.col("psus")).clip(1)
    if cluster_size is not None:
        size = pl.lit(real_number("cluster_size", cluster_size, 1, n, "[]"))
    elif class_type == "mixed":
        raise HalfsampleError("A mixed class lies in some of the PSUs only, so give its cluster_size=.")
    given = {
        name: real_number(name, value, -math.inf)
        for name, value in (("k", k), ("lambda", lambda_))
        if value is not None
    }
    case = case.hstack(like.select(fitted())).with_columns(
        n=n, cluster_size=size, class_type=pl.lit(class_type), **given
    )
    case = _or_usual(case)
    deffs, whole = {route: deff[0] for route, deff in _routes(case).items()}, case["deff0"][0]
    used = {"deff": case["k"][0], "roh": case["lambda"][0], "share": min(n / case["n0"][0], 1)}
    if class_type == "cross-class":
        deffs["lower_bound"], deffs["upper_bound"] = sorted([case["kish_loss0"][0], whole])
    else:
        del deffs["share"]
        if len(ks := like.group_by("domain", "place").agg(fitted())["k"].drop_nulls().to_numpy()) > 1:
            ends = np.asarray(planning.segregated_deff(whole, k=ks))
            for name, at in (("lower_bound", ends.argmin()), ("upper_bound", ends.argmax())):
                deffs[name], used[name] = ends[at], ks[at]
    low, high = deffs.get("lower_bound", -math.inf), deffs.get("upper_bound", math.inf)
    outside = ~pl.col("deff").is_between(low * (1 - 1e-9), high * (1 + 1e-9))
    return _table(deffs, used, case["sd"][0], n).with_columns(flag=pl.when(outside).then(pl.lit("outside bounds")))


def carry_difference(
    cells: Cells, source: str, n_a: float, n_b: float, sd: float | None, proportion: float | None
) -> pl.DataFrame:
    known = _known(cells, source, sd, proportion)[0].row(0, named=True)
    n_a, n_b = real_number("n_a", n_a, 1, ends="[)"), real_number("n_b", n_b, 1, ends="[)")
    # A variable's own n leaves out its missing values, which the sizes may include.
    rows, size = min(max(known["n0"], n_a + n_b), cells.rows), n_a * n_b / (n_a + n_b)
    bounds = planning.difference_variance(known["deff0"], rows, n_a, n_b, kish_loss=known["kish_loss0"])
    deffs = {
        name: float(end) * size for name, end in zip(("lower_bound", "midpoint", "upper_bound"), bounds, strict=True)
    }
    return _table(deffs, {}, known["sd"], size).drop("factor")


def _table(deffs: dict[str, float], used: dict[str, float], sd: float, n: float) -> pl.DataFrame:
    values = np.array(list(deffs.values()))
    if failed := [route for route, deff in deffs.items() if deff <= 0]:
        warn(f"The design effect is not positive by {' or '.join(map(repr, failed))}, so there is no standard error.")
    values[values <= 0] = np.nan
    columns = {"factor": np.array([used.get(route, np.nan) for route in deffs]), "deff": values}
    columns |= {"effective_n": n / values, "se": np.asarray(planning.standard_error(sd, n, values))}
    return pl.DataFrame([pl.Series("route", list(deffs)), *(nullable(*column) for column in columns.items())])


def check(cells: Cells) -> pl.DataFrame:
    paired = cells.paired()
    classes, differences = (paired.filter((pl.col("class_type") == "difference") == kind) for kind in (False, True))
    # The model for differences is one of disjoint cross-classes.
    differences = differences.filter(pl.col("n_d").is_not_null(), pl.col("segregation").fill_null(0) <= CROSS)

    def without(*left_out: str) -> list[pl.Expr]:
        like = ["group", "class_type"]
        return fitted(lambda values: values.sum().over(like) - values.sum().over(*like, *left_out))

    def of_others(name: str) -> pl.Expr:
        own, beside = pl.col(name), ("group", "domain", "place")
        count = own.count().over(beside) - own.is_not_null()
        return pl.when(count > 0).then((own.sum().over(beside) - own.fill_null(0)) / count)

    targets = {
        "class": classes.with_columns(without("domain", "place")).filter(~WHOLE),
        "variable": classes.with_columns(without("variable"))
        .with_columns(map(of_others, ("deff0", "roh0", "unit0")))
        .drop_nulls("deff0"),
    }
    trials = [
        _trial(cases, target, route, deff)
        for target, cases in targets.items()
        for route, deff in (_routes(_or_usual(cases)) | {"srs": np.ones(cases.height)}).items()
    ]
    whole, rows, loss, size, deff = (_array(differences, name) for name in ("deff0", "n0", "kish_loss0", "n_d", "deff"))
    # Two classes of 2 n_d rows each have that n_d.
    bounds = planning.difference_variance(whole, rows, *[np.minimum(2 * size, rows / 2)] * 2, kish_loss=loss)
    lower, middle, upper = (end * np.minimum(size, rows / 4) for end in bounds)
    trials += [
        _trial(differences, "class", "midpoint", middle, (lower <= deff) & (deff <= upper)),
        _trial(differences, "class", "srs", np.ones(len(deff))),
    ]
    error = (pl.col("ratio") - 1).abs()
    return (
        pl.concat(trials)
        .drop_nulls("ratio")
        .filter((pl.col("route") != "share") | pl.col("class_type").is_in(["cross-class", "unknown"]))
        .group_by("new", "class_type", "route", maintain_order=True)
        .agg(
            estimates=pl.len().cast(pl.Int64),
            median_ratio=pl.col("ratio").median(),
            median_error=error.median(),
            p90_error=error.quantile(0.9, "linear"),
            within_bounds=pl.col("inside").mean(),
        )
        .sort("new", "class_type", "median_error", maintain_order=True)
    )


def _trial(cases: pl.DataFrame, target: str, route: str, deff: Floats, inside: object = None) -> pl.DataFrame:
    """Each carried standard error over the computed one. A route that gives no positive variance counts as 0."""
    return cases.select("class_type").with_columns(
        nullable("ratio", np.sqrt(np.maximum(deff, 0) / _array(cases, "deff"))),
        inside=pl.lit(None, pl.Boolean) if inside is None else pl.Series(inside, dtype=pl.Boolean),  # type: ignore[arg-type]
        new=pl.lit(target),
        route=pl.lit(route),
    )
