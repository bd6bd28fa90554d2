"""From a report's figures to its table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._analysis.planning import formulas as planning
from halfsample._analysis.reports.cells import COLUMNS, CROSS, LEAST_CLUSTER, RESERVED, SEGREGATED, Cells
from halfsample._analysis.reports.figures import Figures
from halfsample._base.errors import warn
from halfsample._base.types import Floats, Mask, ProportionInterval, Variable
from halfsample._inference.results import design_summary
from halfsample._inference.results.intervals import Intervals
from halfsample._inference.results.labels import notes_of, unreserved
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

_NO_PSUS = "Supplied replicate weights do not show the PSUs, so cluster size, roh and class type are unknown."
_POOLED = "se includes the variance between the imputations. deft and roh come from se_sampling, which does not."


def build(sample: Sample, method: VarianceMethod, found: Figures, where: Variable | None, confidence: float) -> Cells:
    frame, domains = _frame(found, _columns(found, confidence)), found.layout.domains
    # The labels of the whole sample are null, and `overall` tells it from a domain of nulls.
    keys = unreserved([key.extend_constant(None, 1).gather(frame["domain"]) for key in domains], RESERVED)
    labels, pooled = pl.DataFrame([*keys, frame["overall"]] if keys else []), "se_sampling" in frame.columns
    notes = cautioned(found.estimates.cautions, [*keys, frame["subclass"], frame["variable"]])
    notes += [_NO_PSUS] * (sample.structure is None) + [_POOLED] * pooled

    # The sample's seed would reveal who was drawn to a reader who has the frame.
    design = design_summary.summary(replace(sample, seed=None), _unseeded(method))
    design |= {} if where is None else {"where": str(where)}
    design.pop("data", None)
    design |= {name: str(_unseeded(other)) for name, other in found.compared.items()}
    design["intervals"] = f"{100 * confidence:g}% t" + ", and logit for levels' shares" * any(found.layout.shares)
    columns = [
        *COLUMNS[: COLUMNS.index("n")],
        *["se_sampling"] * pooled,
        *found.compared,
        *COLUMNS[COLUMNS.index("n") :],
    ]
    return Cells(frame, labels, columns, design, tuple(notes), found.rows, found.psus, confidence)


def _unseeded(method: VarianceMethod) -> VarianceMethod:
    """A seed would reveal the PSUs to a reader who has the replicate weights."""
    return replace(method, seed=None)


@np.errstate(all="ignore")
def _columns(found: Figures, confidence: float) -> dict[str, Floats]:
    estimates, layout, extras = found.estimates, found.layout, found.estimates.extras
    limits = np.array(Intervals("t", confidence).limits(estimates))
    _, place, item = np.indices(layout.shape).reshape(3, -1)
    # A variable of 0 and 1 keeps the interval of a mean, but within [0, 1] and never of no width.
    binary, whole = (values.reshape(layout.shape)[-1, 0] for values in (extras["binary"], estimates.estimate))
    kinds: dict[ProportionInterval, Mask] = {
        "t": (binary == 1) & (whole > 0) & (whole < 1),
        "logit": np.array(layout.shares),
    }
    for kind, variables in kinds.items():
        if variables.any():
            own = Intervals(kind, confidence, proportions=True).limits(estimates)
            limits = np.where(variables[item] & (place < layout.first_difference), own, limits)
    simple = extras["se_srs"]
    deft = np.where(simple > 0, extras.get("se_sampling", estimates.se) / simple, np.nan)
    return extras | {
        **{name: getattr(estimates, name) for name in ("estimate", "se", "df")},
        **dict(zip(("lower", "upper"), limits, strict=True)),
        "sd": simple * np.sqrt(extras["n"]),
        "deft": deft,
        "roh": np.asarray(planning.roh(deft**2, extras["cluster_size"])),
        "rse": estimates.se / np.abs(estimates.estimate),
    }


def _frame(found: Figures, columns: dict[str, Floats]) -> pl.DataFrame:
    layout, whole = found.layout, found.layout.shape[0] - 1
    domain, place, item = np.indices(layout.shape).reshape(3, -1)
    # A subclass is compared with its domain, and a domain with the whole sample.
    parent = np.ravel_multi_index((np.where(place > 0, domain, whole), 0 * place, item), layout.shape)
    frame = pl.DataFrame({"domain": domain, "place": place, "parent": parent, "overall": domain == whole}).hstack(
        [
            pl.Series("subclass", layout.classes).gather(place),
            pl.Series("variable", layout.variables).gather(item),
            pl.Series("group", layout.groups).gather(item),
            *(nullable(*column) for column in columns.items()),
        ]
    )
    noted = pl.Series(np.logical_or.reduce(list(found.estimates.cautions.values())))
    index, cv = pl.col("segregation"), pl.col("cv")
    kind = (
        pl.when(pl.col("place") >= layout.first_difference)
        .then(pl.lit("difference"))
        .when(index <= CROSS)
        .then(pl.lit("cross-class"))
        .when(index < SEGREGATED)
        .then(pl.lit("mixed"))
        .when(index >= SEGREGATED)
        .then(pl.lit("segregated"))
    )
    flags = [
        pl.when((pl.col("cluster_size") < LEAST_CLUSTER) & pl.col("roh").is_not_null()).then(pl.lit("b<6")),
        pl.when(cv > 0.2).then(pl.lit("cv>0.2")).when(cv > 0.1).then(pl.lit("cv>0.1")),
        pl.when(noted).then(pl.lit("note")),
    ]
    return frame.with_columns(
        class_type=kind, flag=pl.concat_str(flags, separator=" ", ignore_nulls=True).replace("", None)
    )


def cautioned(cautions: Mapping[str, Mask], keys: Sequence[pl.Series]) -> list[str]:
    """Warn of each caution that concerns some estimates, and give the warnings."""
    for note in (notes := notes_of(cautions, keys)):
        warn(note)
    return notes


def nullable(name: str, values: Floats) -> pl.Series:
    """Null for a number that does not exist. Counts are integers."""
    column = pl.Series(name, np.where(np.isfinite(values), values, np.nan).ravel(), nan_to_null=True)
    return column.round().cast(pl.Int64) if name in ("n", "psus") else column
