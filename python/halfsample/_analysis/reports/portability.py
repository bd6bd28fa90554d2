"""Portability: carrying a known sampling error to a statistic whose own error was not computed.

The models are those of Herbst (1985, chapter 2). Each is a "route" from the figures of a parent, marked ₀, to the
design effect of a new mean of n rows. Its standard error is then sd √(deff / n). Throughout, b is the mean number of
rows in a PSU, and L is Kish's loss from unequal weights.
"""

import math
from typing import Literal

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas
from halfsample._analysis.reports.build import nullable
from halfsample._analysis.reports.cells import IS_WHOLE_SAMPLE, Cells
from halfsample._analysis.reports.summaries import fit_factors
from halfsample._base.checks import check_choice, real_number
from halfsample._base.errors import HalfsampleError, suggestion, warn
from halfsample._base.messages import Message
from halfsample._base.types import Floats

ClassType = Literal["cross-class", "segregated", "mixed"]

# The λ that the World Fertility Survey found for cross-classes (Herbst 1985, section 2.3.5).
_CROSS_CLASS_LAMBDA = 1.2
# A design effect that is past a bound by less than this share of it is so only through rounding, and gets no flag.
_BOUND_TOLERANCE = 1e-9


def float_column(table: pl.DataFrame, name: str) -> Floats:
    """A column as an array, with NaN for null."""
    return table[name].cast(pl.Float64).to_numpy()


def fill_default_factors(targets: pl.DataFrame) -> pl.DataFrame:
    """`targets` with a default for each k or λ that could not be fitted. It is 1, except for a cross-class's λ."""
    default_lambda = pl.when(pl.col("class_type") == "cross-class").then(_CROSS_CLASS_LAMBDA).otherwise(1.0)
    return targets.with_columns(pl.col("k").fill_null(1.0), pl.col("lambda").fill_null(default_lambda))


def deffs_by_route(targets: pl.DataFrame) -> dict[str, Floats]:
    """The design effects that each route gives to `targets`, the statistics to which an error is carried.

        direct   se = se₀ √(n₀ / n), so deff = (se₀ √n₀ / sd)²    for a like variable and a class of like size
        deff     deff = 1 + k (deff₀ − 1)                         for a segregated class
        roh      deff = 1 + λ roh₀ (b − 1)                        for a cross-class, under about equal weights
        share    deff = L (1 + M (deff₀ / L − 1)), M = n / n₀     for a cross-class, under any weights

    The first three are the routes of Herbst (1985, section 2.3.5), though she carries the standard error directly
    without rescaling it to the new n. The last is her model for cross-classes (equations 2.4.2 and 2.4.7).

    A row of `targets` has its parent's figures as in `Cells.with_parents`, and n, sd, cluster_size, k and lambda.
    """
    deff0 = float_column(targets, "deff0")
    carried_roh = float_column(targets, "lambda") * float_column(targets, "roh0")
    share = np.minimum(float_column(targets, "n") / float_column(targets, "n0"), 1)
    return {
        "direct": (float_column(targets, "se_root_n0") / float_column(targets, "sd")) ** 2,
        "deff": np.asarray(formulas.segregated_deff(deff0, k=float_column(targets, "k"))),
        "roh": np.asarray(formulas.deff(carried_roh, float_column(targets, "cluster_size"))),
        "share": np.asarray(formulas.cross_class_deff(deff0, share, kish_loss=float_column(targets, "kish_loss0"))),
    }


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
    """The standard error of a new mean by each route of `deffs_by_route`, and bounds to judge the routes by.

    Unless they are given, k and λ are fitted to the report's classes of the same type, for the source's group of
    variables. The design effect of a cross-class lies between L and deff₀, the values of the route by share at M = 0
    and M = 1. Other classes have no such model, so their bounds come from the range of k among like classes.
    """
    check_choice("class_type", class_type, ClassType)
    parent, group_estimates = _source_figures(cells, source, sd, proportion)
    like_classes = group_estimates.filter(pl.col("class_type") == class_type)
    n = real_number("n", n, 1, cells.rows, "[]")
    # A mixed class must be given a cluster size, so its user is not warned against giving one.
    if parent["roh0"][0] is None and (cluster_size is not None or lambda_ is not None) and class_type != "mixed":
        warn(
            Message(
                "{source!r} has no stable roh in the whole sample, so {cluster_size=} and {lambda_=} have no effect.",
                source=source,
            )
        )

    target = parent.hstack(like_classes.select(fit_factors())).with_columns(
        n=n, cluster_size=_target_cluster_size(class_type, n, cluster_size), class_type=pl.lit(class_type)
    )
    for name, factor in (("k", k), ("lambda", lambda_)):
        if factor is not None:
            target = target.with_columns(pl.lit(real_number(name, factor, -math.inf)).alias(name))
    target = fill_default_factors(target)

    deff0 = target["deff0"][0]
    deffs = {route: deff[0] for route, deff in deffs_by_route(target).items()}
    factors = {"deff": target["k"][0], "roh": target["lambda"][0], "share": min(n / target["n0"][0], 1)}
    if class_type == "cross-class":
        deffs["lower_bound"], deffs["upper_bound"] = sorted([target["kish_loss0"][0], deff0])
    else:
        del deffs["share"]
        bound_deffs, bound_factors = _bounds_from_like_classes(deff0, like_classes)
        deffs |= bound_deffs
        factors |= bound_factors

    lower = deffs.get("lower_bound", -math.inf) * (1 - _BOUND_TOLERANCE)
    upper = deffs.get("upper_bound", math.inf) * (1 + _BOUND_TOLERANCE)
    flag = pl.when(~pl.col("deff").is_between(lower, upper)).then(pl.lit("outside bounds"))
    return _route_table(deffs, factors, target["sd"][0], n).with_columns(flag=flag)


def carry_difference(
    cells: Cells, source: str, n_a: float, n_b: float, sd: float | None, proportion: float | None
) -> pl.DataFrame:
    """Bounds on the standard error of the difference between two disjoint cross-classes, and their midpoint.

    With n_d = n_a n_b / (n_a + n_b), the variance of the difference is sd² deff / n_d, where

        deff = L (1 + c (n_d / n₀) (deff₀ / L − 1)).

    The lower bound has c = 0, as if there were no clusters. The upper bound has c = 2, as if the two means had no
    covariance, and the midpoint has c = 1 (Herbst 1985, equations 2.4.17 and 2.4.18).
    """
    parent_row, _ = _source_figures(cells, source, sd, proportion)
    parent = parent_row.row(0, named=True)
    n_a = real_number("n_a", n_a, 1, ends="[)")
    n_b = real_number("n_b", n_b, 1, ends="[)")
    n_d = n_a * n_b / (n_a + n_b)
    # n₀ leaves out the rows where the variable is missing, but the user's n_a and n_b may count them. So n₀ is raised
    # to their sum, as far as the size of the sample allows.
    n0 = min(max(parent["n0"], n_a + n_b), cells.rows)

    # These are the variances for sd = 1, which are deff / n_d.
    variances = formulas.difference_variance(parent["deff0"], n0, n_a, n_b, kish_loss=parent["kish_loss0"])
    deffs = {
        "lower_bound": float(variances.lower) * n_d,
        "midpoint": float(variances.midpoint) * n_d,
        "upper_bound": float(variances.upper) * n_d,
    }
    return _route_table(deffs, {}, parent["sd"], n_d).drop("factor")


def _source_figures(
    cells: Cells, source: str, sd: float | None, proportion: float | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What the report knows about `source`, which is the name of a variable or of a group of variables.

    The first table is one row: the source's figures in the whole sample, averaged if it is a group, and the `sd` of
    the new statistic. The second has all the estimates of the source's group, to which k and λ can be fitted.
    """
    names = cells.frame["variable"].append(cells.frame["group"]).unique(maintain_order=True).to_list()
    if not isinstance(source, str) or source not in names:
        raise HalfsampleError(f"The report has no variable or group named {source!r}. {suggestion(source, names)}")
    source_column = "variable" if source in cells.frame["variable"] else "group"
    estimates = cells.with_parents()
    whole_sample = estimates.filter(IS_WHOLE_SAMPLE & (pl.col(source_column) == source))
    if whole_sample.is_empty():
        raise HalfsampleError(f"{source!r} has no design effect in the whole sample, so there is nothing to carry.")
    cells.warn_if_imputed()

    if sd is not None and proportion is not None:
        raise HalfsampleError(Message("Give {sd=} or {proportion=}, not both."))
    if proportion is not None:
        sd = math.sqrt(real_number("proportion", proportion, 0, 1) * (1 - proportion))
    elif sd is None:
        if source_column == "group":
            raise HalfsampleError(
                Message(
                    "The variables of {source!r} have no one standard deviation. Give {sd=} or {proportion=}.",
                    source=source,
                )
            )
        sd = whole_sample["sd"][0]

    means = pl.col("deff0", "roh0", "se_root_n0", "n0", "kish_loss0", "cluster_size", "psus").mean()
    parent = whole_sample.select(means, sd=real_number("sd", sd, 0))
    return parent, estimates.filter(pl.col("group") == whole_sample["group"][0])


def _target_cluster_size(class_type: ClassType, n: float, cluster_size: float | None) -> pl.Expr:
    """The new statistic's b, as an expression in the whole sample's figures."""
    if cluster_size is not None:
        return pl.lit(real_number("cluster_size", cluster_size, 1, n, "[]"))
    if class_type == "mixed":
        raise HalfsampleError(Message("A mixed class lies in some of the PSUs only, so give its {cluster_size=}."))
    if class_type == "segregated":
        # It consists of whole PSUs, so its clusters are as large as the sample's.
        return pl.col("cluster_size")
    # A cross-class is spread over all the PSUs, or has a PSU for each row if it has fewer rows than there are PSUs.
    return (n / pl.col("psus")).clip(lower_bound=1)


def _bounds_from_like_classes(deff0: float, like_classes: pl.DataFrame) -> tuple[dict[str, float], dict[str, float]]:
    """The least and the greatest of 1 + k (deff₀ − 1), with k fitted to each class alone, and the k of each bound.

    There are no bounds unless at least two classes have a k.
    """
    k_by_class = like_classes.group_by("domain", "place").agg(fit_factors())["k"].drop_nulls().to_numpy()
    if len(k_by_class) < 2:
        return {}, {}
    deff_by_class = np.asarray(formulas.segregated_deff(deff0, k=k_by_class))
    lowest = deff_by_class.argmin()
    highest = deff_by_class.argmax()
    deffs = {"lower_bound": deff_by_class[lowest], "upper_bound": deff_by_class[highest]}
    factors = {"lower_bound": k_by_class[lowest], "upper_bound": k_by_class[highest]}
    return deffs, factors


def _route_table(deffs: dict[str, float], factors: dict[str, float], sd: float, n: float) -> pl.DataFrame:
    """A row for each route or bound, with its factor (k, λ or M) if it has one, and the precision that it implies."""
    failed_routes = [repr(route) for route, deff in deffs.items() if deff <= 0]
    if failed_routes:
        warn(f"The design effect is not positive by {' or '.join(failed_routes)}, so there is no standard error.")
    positive_deffs = np.array(list(deffs.values()))
    positive_deffs[positive_deffs <= 0] = np.nan
    return pl.DataFrame(
        [
            pl.Series("route", list(deffs)),
            nullable("factor", np.array([factors.get(route, np.nan) for route in deffs])),
            nullable("deff", positive_deffs),
            nullable("effective_n", n / positive_deffs),
            nullable("se", np.asarray(formulas.standard_error(sd, n, positive_deffs))),
        ]
    )
