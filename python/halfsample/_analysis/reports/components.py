"""A design effect as the product of stratification, weighting and clustering."""

import numpy as np
import polars as pl

from halfsample._analysis.reports import deff_models, measure
from halfsample._analysis.reports.build import cautioned, nullable
from halfsample._analysis.reports.rows import add_up, strata_of
from halfsample._base.errors import HalfsampleError
from halfsample._base.html import element
from halfsample._base.text_tables import Style, html_table, text_table
from halfsample._base.types import Variable, Variables
from halfsample._data.rows.columns import numbers, select_all
from halfsample._inference.imputation.completed import is_one_imputation
from halfsample._inference.results.labels import unreserved
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

_DECIMALS = dict.fromkeys(("deff", "stratification", "weighting", "clustering", "delta", "contribution"), 3)
_DECIMALS |= dict.fromkeys(("kish", "gabler", "pcr", "pcr_anova", "eta", "eta_anova", "weight_share", "row_share"), 3)
_DECIMALS |= dict.fromkeys(("rho", "rho_kish", "rho_gabler", "rho_anova"), 4)
_STYLE = Style(_DECIMALS | {"kish_loss": 3, "cluster_size": 1, "m_star": 1})
_SHOWN = 60
_BORROWED = "The stratum has no standard error of its own, so the model takes the ρ of all the strata for it"
_LACKING = "The stratum has no rows in some replicates, so its standard error comes from the others"


class DeffComponents:
    """What `Design.deff_components` returns. It prints in a terminal and in a notebook.

    Attributes:
        strata: For each stratum and variable, its δ, weighting and clustering, and both estimates of ρ.
        notes: The reasons for null or doubtful numbers. Each was also given as a warning.
    """

    def __init__(self, whole: pl.DataFrame, strata: pl.DataFrame, notes: list[str]) -> None:
        self._whole, self.strata, self.notes = whole, strata, tuple(notes)

    def to_polars(self) -> pl.DataFrame:
        """For each variable its deff, the three factors of the model, and each model's value."""
        return self._whole.clone()

    def _tables(self) -> dict[str, pl.DataFrame]:
        first = self._whole.columns[: self._whole.columns.index("eta") + 1]
        return {
            "The model of Park, Chen and Rust": self._whole.select(first),
            "The models of Kish and Gabler, and each with ρ from an analysis of variance": self._whole.drop(first[1:]),
            "By stratum": self.strata,
        }

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{text_table(table, self.notes * (table is self.strata), _SHOWN, style=_STYLE)}"
            for title, table in self._tables().items()
        )

    def _repr_html_(self) -> str:
        return "".join(
            element("h4", title) + html_table(table, self.notes * (table is self.strata), _SHOWN, style=_STYLE)
            for title, table in self._tables().items()
        )


def components(sample: Sample, method: VarianceMethod, variables: Variables, where: Variable | None) -> DeffComponents:
    structure, stage = sample.structure_for("deff_components()"), method.stage(sample)
    if not (columns := [numbers(y, "A variable") for y in select_all(sample.frame, variables, "variables")]):
        raise HalfsampleError("variables names no column.")
    strata = strata_of(sample, sample.rows_where(where))
    if is_one_imputation(sample):
        raise HalfsampleError(
            "deff_components() does not pool imputed values. sampling_errors() gives their deft and roh."
        )
    (layer,) = add_up(sample, stage, [(y, None) for y in columns], strata, unweighted=True)
    statistics = layer.by_domain, layer.whole or layer.by_domain
    found, total = estimates = [measure.estimated(sample, method, statistic) for statistic in statistics]
    own, whole = (
        measure.sizes(statistic) | {"se": one.se.reshape(-1, len(columns))}
        for statistic, one in zip(statistics, estimates, strict=True)
    )
    parts, figures = deff_models.fit(own, whole, layer.by_domain, structure.units_above(0, stage))

    names = pl.Series("variable", [y.name for y in columns])
    stratum, item = np.indices(own["n"].shape).reshape(2, -1)
    keys = [*unreserved([key.gather(stratum) for key in strata.labels()], {*parts, "variable"}), names.gather(item)]
    constant, known = ~(whole["se_srs"] > 0) & (whole["n"] > 0), np.isfinite(parts["deff"])
    notes = cautioned(total.cautions | {"The variable does not vary, so it has no design effect": constant}, [names])
    notes += cautioned({_BORROWED: (parts["delta"] > 0) & ~known, _LACKING: (found.lacking > 0) & known.ravel()}, keys)
    table = pl.DataFrame([*keys, *(nullable(*part) for part in parts.items())]).filter(pl.col("n") > 0)
    return DeffComponents(pl.DataFrame([names, *(nullable(*figure) for figure in figures.items())]), table, notes)
