"""How well the portability models work on a report's own estimates, by cross-validation.

Each estimate in turn is treated as unknown. An error is carried to it by every route, from figures to which it did not
contribute, and is compared with the error that was computed. One such comparison is a trial. The route "srs" takes the
design effect as 1, to show what it costs to ignore the design.
"""

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas
from halfsample._analysis.reports.build import nullable
from halfsample._analysis.reports.cells import CROSS, IS_WHOLE_SAMPLE, Cells
from halfsample._analysis.reports.portability import deffs_by_route, fill_default_factors, float_column
from halfsample._analysis.reports.summaries import fit_factors
from halfsample._base.types import Floats, Mask


def check_portability(cells: Cells) -> pl.DataFrame:
    """The accuracy of each route for each type of class, when the class is new and when the variable is new."""
    estimates = cells.with_parents()
    is_difference = pl.col("class_type") == "difference"
    classes = estimates.filter(~is_difference)
    trials = [
        *_trials_of_routes(_as_new_classes(classes), "class"),
        *_trials_of_routes(_as_new_variables(classes), "variable"),
        *_trials_of_differences(estimates.filter(is_difference)),
    ]
    return _summarize_trials(pl.concat(trials))


def _as_new_classes(classes: pl.DataFrame) -> pl.DataFrame:
    """The estimates, each with k and λ fitted without its class. Its variable is still known in the parent."""
    return classes.with_columns(_fit_factors_without("domain", "place")).filter(~IS_WHOLE_SAMPLE)


def _as_new_variables(classes: pl.DataFrame) -> pl.DataFrame:
    """The estimates, each with k, λ and the parent's figures taken from the other variables of its group."""
    parent_figures = [_mean_of_other_variables(name) for name in ("deff0", "roh0", "se_root_n0")]
    return classes.with_columns(_fit_factors_without("variable")).with_columns(parent_figures).drop_nulls("deff0")


def _fit_factors_without(*keys: str) -> list[pl.Expr]:
    """For each row, k and λ from the rows of its group and type of class, except those that share its `keys`."""
    like_rows = ["group", "class_type"]
    return fit_factors(lambda values: values.sum().over(like_rows) - values.sum().over(*like_rows, *keys))


def _mean_of_other_variables(name: str) -> pl.Expr:
    """For each row, the mean of a column over the other variables of its group, in the same domain and class."""
    values = pl.col(name)
    same_class = ("group", "domain", "place")
    other_count = values.count().over(same_class) - values.is_not_null()
    other_total = values.sum().over(same_class) - values.fill_null(0)
    return pl.when(other_count > 0).then(other_total / other_count)


def _trials_of_routes(targets: pl.DataFrame, new: str) -> list[pl.DataFrame]:
    """The trials of each route for means. `new` says what was treated as unknown: "class" or "variable"."""
    deffs = deffs_by_route(fill_default_factors(targets))
    deffs["srs"] = np.ones(targets.height)
    return [_trials(targets, new, route, deff) for route, deff in deffs.items()]


def _trials_of_differences(differences: pl.DataFrame) -> list[pl.DataFrame]:
    """The trials of the model of `portability.carry_difference` (Herbst 1985, equations 2.4.17 and 2.4.18)."""
    # The model is for disjoint cross-classes only. A class whose segregation is unknown is taken to be a cross-class.
    targets = differences.filter(pl.col("n_d").is_not_null(), pl.col("segregation").fill_null(0) <= CROSS)
    n0 = float_column(targets, "n0")
    # The model depends on the two classes' sizes only through n_d, so two classes of 2 n_d rows can stand for them.
    # Together they cannot have more than n₀ rows, so n_d is at most n₀ / 4.
    n_d = np.minimum(float_column(targets, "n_d"), n0 / 4)
    variances = formulas.difference_variance(
        float_column(targets, "deff0"), n0, 2 * n_d, 2 * n_d, kish_loss=float_column(targets, "kish_loss0")
    )
    lower, midpoint, upper = (variance * n_d for variance in variances)
    computed_deff = float_column(targets, "deff")
    within_bounds = (lower <= computed_deff) & (computed_deff <= upper)
    return [
        _trials(targets, "class", "midpoint", midpoint, within_bounds),
        _trials(targets, "class", "srs", np.ones(targets.height)),
    ]


def _trials(
    targets: pl.DataFrame, new: str, route: str, carried_deff: Floats, within_bounds: Mask | None = None
) -> pl.DataFrame:
    """A row for each target, with the `ratio` of the standard error that one route carries to the computed one.

    Where the route gives no positive variance the ratio is 0, so that the failure counts against the route.
    """
    ratio = np.sqrt(np.maximum(carried_deff, 0) / float_column(targets, "deff"))
    return targets.select("class_type").with_columns(
        nullable("ratio", ratio),
        within_bounds=pl.lit(None, pl.Boolean) if within_bounds is None else pl.Series(within_bounds, dtype=pl.Boolean),
        new=pl.lit(new),
        route=pl.lit(route),
    )


def _summarize_trials(trials: pl.DataFrame) -> pl.DataFrame:
    """The median ratio and the size of its errors, with the best route first for each type of class."""
    # The route by share is a model of cross-classes, so it is not judged on classes that are known to be others.
    route_applies = (pl.col("route") != "share") | pl.col("class_type").is_in(["cross-class", "unknown"])
    error = (pl.col("ratio") - 1).abs()
    return (
        trials.drop_nulls("ratio")
        .filter(route_applies)
        .group_by("new", "class_type", "route", maintain_order=True)
        .agg(
            estimates=pl.len().cast(pl.Int64),
            median_ratio=pl.col("ratio").median(),
            median_error=error.median(),
            p90_error=error.quantile(0.9, "linear"),
            within_bounds=pl.col("within_bounds").mean(),
        )
        .sort("new", "class_type", "median_error", maintain_order=True)
    )
