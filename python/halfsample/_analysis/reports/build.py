"""From a report's figures to its table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas
from halfsample._analysis.reports.cells import COLUMNS, CROSS, LEAST_CLUSTER, RESERVED, SEGREGATED, Cells
from halfsample._analysis.reports.figures import Figures
from halfsample._base.errors import announce
from halfsample._base.types import Floats, Mask, ProportionInterval
from halfsample._inference.results import design_summary
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.labels import unreserved
from halfsample._inference.results.notes import notes_of
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.subset import ConditionLine
from halfsample._inference.variance.method import VarianceMethod

_NO_PSUS = "Supplied replicate weights do not show the PSUs, so cluster size, roh and class type are unknown."
_POOLED = "se includes the variance between the imputations. deft and roh come from se_sampling, which does not."
# A ratio is best if its denominator's relative standard error is below this.
_GOOD_CV = 0.1
# A ratio is doubtful if its denominator's relative standard error is above this.
_DOUBTFUL_CV = 0.2


def build(
    sample: Sample, method: VarianceMethod, figures: Figures, conditions: Sequence[ConditionLine], confidence: float
) -> Cells:
    frame = _frame(figures, _columns(figures, confidence))
    # The labels of the whole sample are null, and `overall` tells it from a domain of nulls.
    domain_keys = [key.extend_constant(None, 1).gather(frame["domain"]) for key in figures.layout.domains]
    keys = unreserved(domain_keys, RESERVED)
    labels = pl.DataFrame([*keys, frame["overall"]] if keys else [])
    notes = announce(notes_of(figures.estimates.cautions, [*keys, frame["subclass"], frame["variable"]]))
    if sample.structure is None:
        notes += (_NO_PSUS,)
    more_errors = list(figures.compared)
    if figures.estimates.pooling:
        notes += (_POOLED,)
        more_errors.insert(0, "se_sampling")
    after_se = COLUMNS.index("n")
    columns = [*COLUMNS[:after_se], *more_errors, *COLUMNS[after_se:]]
    design = _design_lines(sample, method, figures, conditions, confidence)
    headings = figures.layout.headings
    return Cells(frame, labels, columns, design, notes, figures.rows, figures.psus, confidence, headings, conditions)


def _design_lines(
    sample: Sample, method: VarianceMethod, figures: Figures, conditions: Sequence[ConditionLine], confidence: float
) -> dict[str, str]:
    """A report may be published, so it gives no seed.

    The sample's would reveal who was drawn to a reader who has the frame, and that of the replicates would reveal the
    PSUs to a reader who has the weights.
    """
    lines = design_summary.summary(replace(sample, seed=None), replace(method, seed=None))
    lines.pop("data", None)
    lines |= {line.role: line.text for line in conditions if line.role == "where"}
    of_subclasses = [line.text for line in conditions if line.role == "subclass"]
    lines |= {f"subclass {number}": text for number, text in enumerate(of_subclasses, start=1)}
    lines |= {name: str(replace(other, seed=None)) for name, other in figures.compared.items()}
    lines["intervals"] = f"{100 * confidence:g}% t"
    if any(figures.layout.shares):
        lines["intervals"] += ", and logit for levels' shares"
    return lines


@np.errstate(all="ignore")
def _columns(figures: Figures, confidence: float) -> dict[str, Floats]:
    """The columns of the World Fertility Survey's program CLUSTERS (Herbst 1985, chapter 2)."""
    estimates, extras = figures.estimates, figures.estimates.extras
    lower, upper = _limits(figures, confidence)
    se_srs = extras["se_srs"]
    deft = np.where(se_srs > 0, extras.get("se_sampling", estimates.se) / se_srs, np.nan)
    return extras | {
        "estimate": estimates.estimate,
        "se": estimates.se,
        "df": estimates.df,
        "lower": lower,
        "upper": upper,
        "sd": se_srs * np.sqrt(extras["n"]),
        "deft": deft,
        "roh": np.asarray(formulas.roh(deft**2, extras["cluster_size"])),
        "rse": estimates.se / np.abs(estimates.estimate),
    }


def _limits(figures: Figures, confidence: float) -> Floats:
    """A level's share has logit limits. A variable of 0 and 1 keeps the t limits of a mean, but as a proportion."""
    estimates, layout = figures.estimates, figures.layout
    limits = np.array(Intervals("t", confidence).limits(estimates))
    _, class_of_row, variable_of_row = np.indices(layout.shape).reshape(3, -1)
    is_binary = estimates.extras["binary"].reshape(layout.shape)[-1, 0] == 1
    overall = estimates.estimate.reshape(layout.shape)[-1, 0]
    variables_by_kind: dict[ProportionInterval, Mask] = {
        "t": is_binary & (overall > 0) & (overall < 1),
        "logit": np.array(layout.shares),
    }
    for kind, variables in variables_by_kind.items():
        if variables.any():
            is_proportion = variables[variable_of_row] & (class_of_row < layout.first_difference)
            limits = np.where(is_proportion, Intervals(kind, confidence, proportions=True).limits(estimates), limits)
    return limits


def _frame(figures: Figures, columns: dict[str, Floats]) -> pl.DataFrame:
    layout = figures.layout
    whole_sample = layout.shape[0] - 1
    domain, place, variable = np.indices(layout.shape).reshape(3, -1)
    # A subclass is compared with its domain, and a domain with the whole sample.
    parent_domain = np.where(place > 0, domain, whole_sample)
    parent = np.ravel_multi_index((parent_domain, np.zeros_like(place), variable), layout.shape)
    frame = pl.DataFrame({"domain": domain, "place": place, "parent": parent, "overall": domain == whole_sample})
    frame = frame.hstack(
        [
            pl.Series("subclass", layout.classes).gather(place),
            pl.Series("variable", layout.variables).gather(variable),
            pl.Series("group", layout.groups).gather(variable),
            *(nullable(name, values) for name, values in columns.items()),
        ]
    )
    segregation, cv = pl.col("segregation"), pl.col("cv")
    class_type = (
        pl.when(pl.col("place") >= layout.first_difference)
        .then(pl.lit("difference"))
        .when(segregation <= CROSS)
        .then(pl.lit("cross-class"))
        .when(segregation < SEGREGATED)
        .then(pl.lit("mixed"))
        .when(segregation >= SEGREGATED)
        .then(pl.lit("segregated"))
    )
    has_note = pl.Series(np.logical_or.reduce(list(figures.estimates.cautions.values())))
    flags = [
        pl.when((pl.col("cluster_size") < LEAST_CLUSTER) & pl.col("roh").is_not_null()).then(pl.lit("b<6")),
        pl.when(cv > _DOUBTFUL_CV).then(pl.lit("cv>0.2")).when(cv > _GOOD_CV).then(pl.lit("cv>0.1")),
        pl.when(has_note).then(pl.lit("note")),
    ]
    flag = pl.concat_str(flags, separator=" ", ignore_nulls=True).replace("", None)
    return frame.with_columns(class_type=class_type, flag=flag)


def nullable(name: str, values: Floats) -> pl.Series:
    """A column with null for each number that does not exist. Counts become integers."""
    column = pl.Series(name, np.where(np.isfinite(values), values, np.nan).ravel(), nan_to_null=True)
    return column.round().cast(pl.Int64) if name in ("n", "psus") else column
