"""A design effect as the product of stratification, weighting and clustering."""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample._analysis.reports import deff_models, measure
from halfsample._analysis.reports.build import nullable
from halfsample._analysis.reports.layers import tabulated_layers
from halfsample._base.errors import HalfsampleError, announce
from halfsample._base.html import element
from halfsample._base.messages import Call
from halfsample._base.text_tables import Style, html_table, text_table
from halfsample._base.types import NO_CODE, Variables
from halfsample._data.rows.columns import numbers, select_described
from halfsample._inference.imputation.completed import has_read_imputed_values
from halfsample._inference.results.labels import unreserved
from halfsample._inference.results.notes import notes_of
from halfsample._inference.results.result import SHOWN_ROWS
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.subset import condition_lines
from halfsample._inference.variance.method import VarianceMethod

_DECIMALS = dict.fromkeys(("deff", "stratification", "weighting", "clustering", "delta", "contribution"), 3)
_DECIMALS |= dict.fromkeys(("kish", "gabler", "pcr", "pcr_anova", "eta", "eta_anova", "weight_share", "row_share"), 3)
_DECIMALS |= dict.fromkeys(("rho", "rho_kish", "rho_gabler", "rho_anova"), 4)
_STYLE = Style(_DECIMALS | {"kish_loss": 3, "cluster_size": 1, "m_star": 1})
_BORROWED = "The stratum has no standard error of its own, so the model takes the ρ of all the strata for it"
_LACKING = "The stratum has no rows in some replicates, so its standard error comes from the others"


class DeffComponents:
    """What `Design.deff_components` returns. It prints in a terminal and in a notebook.

    Attributes:
        strata: For each stratum and variable, its δ, weighting and clustering, and both estimates of ρ.
        notes: The reasons for null or doubtful numbers. Each was also given as a warning.
    """

    def __init__(
        self, overall: pl.DataFrame, strata: pl.DataFrame, notes: tuple[str, ...], conditions: tuple[str, ...]
    ) -> None:
        self._conditions = conditions
        self._overall = overall
        self.strata = strata
        self.notes = notes

    def to_polars(self) -> pl.DataFrame:
        """For each variable its deff, the three factors of the model, and each model's value."""
        return self._overall.clone()

    def _sections(self) -> list[tuple[str, pl.DataFrame, tuple[str, ...]]]:
        """The title, the table and the notes of each."""
        up_to_eta = self._overall.columns[: self._overall.columns.index("eta") + 1]
        other_models = self._overall.drop(up_to_eta[1:])
        return [
            ("The model of Park, Chen and Rust", self._overall.select(up_to_eta), self._conditions),
            ("The models of Kish and Gabler, and each with ρ from an analysis of variance", other_models, ()),
            ("By stratum", self.strata, self.notes),
        ]

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{text_table(table, notes, SHOWN_ROWS, style=_STYLE)}" for title, table, notes in self._sections()
        )

    def _repr_html_(self) -> str:
        return "".join(
            element("h4", title) + html_table(table, notes, SHOWN_ROWS, style=_STYLE)
            for title, table, notes in self._sections()
        )


def components(sample: Sample, method: VarianceMethod, variables: Variables) -> DeffComponents:
    """The strata are the domains, so that each gets its own design effect."""
    structure = sample.structure_for(Call("deff_components"))
    columns = [numbers(y, "A variable") for y in select_described(sample.frame, variables, "variables", "numbers")]
    if not columns:
        raise HalfsampleError("variables names no column.")
    strata = structure.first.groups
    chosen = sample.chosen_rows()
    if chosen is not None:
        # A stratum with no row left stays a domain.
        strata = replace(strata, codes=np.where(chosen, strata.codes, NO_CODE))
    if has_read_imputed_values(sample):
        raise HalfsampleError(
            "deff_components() does not pool imputed values. sampling_errors() gives their deft and roh."
        )
    stage = method.last_stage(sample)
    (layer,) = tabulated_layers(sample, stage, [(y, None) for y in columns], strata, for_anova=True)
    of_strata = layer.by_domain.accurate(sample, stage)
    of_all = layer.of_whole_sample.accurate(sample, stage) if layer.of_whole_sample else of_strata
    stratum_estimates = measure.estimated(sample, method, of_strata)
    overall_estimates = measure.estimated(sample, method, of_all)
    stratum_sizes = measure.sizes(sample, of_strata) | {"se": stratum_estimates.se.reshape(-1, len(columns))}
    overall_sizes = measure.sizes(sample, of_all) | {"se": overall_estimates.se.reshape(-1, len(columns))}
    by_stratum, overall = deff_models.fit(stratum_sizes, overall_sizes, of_strata, structure.units_above(0, stage))

    names = pl.Series("variable", [y.name for y in columns])
    stratum, variable = np.indices(by_stratum["n"].shape).reshape(2, -1)
    stratum_keys = unreserved([key.gather(stratum) for key in strata.labels()], {*by_stratum, "variable"})
    keys = [*stratum_keys, names.gather(variable)]
    is_constant = ~(overall_sizes["se_srs"] > 0) & (overall_sizes["n"] > 0)
    has_deff = np.isfinite(by_stratum["deff"])
    of_variables = overall_estimates.cautions | {"The variable does not vary, so it has no design effect": is_constant}
    of_each_stratum = {
        _BORROWED: (by_stratum["delta"] > 0) & ~has_deff,
        _LACKING: (stratum_estimates.missing_replicates > 0) & has_deff.ravel(),
    }
    notes = announce([*notes_of(of_variables, [names]), *notes_of(of_each_stratum, keys)])
    stratum_table = pl.DataFrame([*keys, *(nullable(name, values) for name, values in by_stratum.items())])
    overall_table = pl.DataFrame([names, *(nullable(name, values) for name, values in overall.items())])
    conditions = tuple(map(str, condition_lines([sample.conditions])))
    return DeffComponents(overall_table, stratum_table.filter(pl.col("n") > 0), notes, conditions)
