"""The figures of a report, for every domain, class and variable."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from halfsample._analysis.reports import measure
from halfsample._analysis.reports.cells import COMPARED
from halfsample._analysis.reports.contents import NO_ROWS, ReportLayout, ReportSpecification, contents_of
from halfsample._analysis.reports.layers import ClassTotals, tabulated_layers
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Message
from halfsample._base.types import Floats, Mask
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.imputation.pooling import PerImputation
from halfsample._inference.imputation.rubin import mean_over_imputations
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.subset import AppliedCondition
from halfsample._inference.variance import schemes
from halfsample._inference.variance.method import VarianceMethod
from halfsample._inference.variance.taylor import Taylor
from halfsample._weighting.chain import solve_again


@dataclass(frozen=True)
class Figures:
    """The estimates in the order of domains × classes × variables, with all their other figures as extras.

    The last domain is the whole sample, and the first class has all the rows.
    """

    estimates: Estimates
    layout: ReportLayout
    # The rows of the whole sample, and the PSUs that hold them.
    rows: float
    psus: float
    # The methods that are set side by side, by the names of their columns.
    compared: dict[str, VarianceMethod]
    subclass_conditions: list[AppliedCondition]


def figures(sample: Sample, method: VarianceMethod, specification: ReportSpecification, compare: bool) -> Figures:
    contents = contents_of(sample, specification)
    collector = _Collector(sample, method, contents.layout, _compared_designs(sample, method) if compare else {})
    layers = tabulated_layers(
        sample, collector.stage, contents.pairs, contents.domains, contents.subclasses, contents.layout.differences
    )
    top = layers[0]
    everyone = top.of_whole_sample or top.by_domain
    rows = float(everyone.table.totals[0, everyone.all_rows_term])
    if not rows:
        raise HalfsampleError(NO_ROWS)
    # A domain is set against the whole sample, and a subclass against its domain.
    for layer in layers:
        parents = top.of_whole_sample if layer is top else top.by_domain
        collector.add(slice(len(contents.domains)), layer.classes, layer.by_domain, parents)
        if layer.of_whole_sample:
            parents = None if layer is top else top.of_whole_sample
            collector.add(slice(-1, None), layer.classes, layer.of_whole_sample, parents)
    psus = np.nan
    if collector.psu_of_unit is not None:
        _, _, rows_by_psu = measure.by_psu(everyone, collector.psu_of_unit, everyone.all_rows_term)
        psus = float(np.count_nonzero(rows_by_psu))
    compared = {name: other for name, (_, other) in collector.compared.items()}
    return Figures(collector.estimates(), contents.layout, rows, psus, compared, contents.conditions)


def _compared_designs(sample: Sample, method: VarianceMethod) -> dict[str, tuple[Sample, VarianceMethod]]:
    """Linearization, BRR and the jackknife: the design's own method where it is one, and else the usual form."""
    sample.structure_for(Message("{compare=True}"))
    designs = {}
    for name in COMPARED:
        other: VarianceMethod
        if name == f"se_{method.family}":
            designs[name] = sample, method
            continue
        if name == "se_brr":
            other = schemes.brr(sample, fay=None, replicates=None, kind="hadamard", variant="half", center="full")
        elif name == "se_jackknife":
            other = schemes.jackknife(sample, "delete_one", replicates=None, seed=None, variant="half", center="full")
        else:
            other = Taylor()
        designs[name] = solve_again(sample, other), other
    return designs


class _Collector:
    """Puts the figures of each layer in their places among domains × classes × variables."""

    def __init__(
        self,
        sample: Sample,
        method: VarianceMethod,
        layout: ReportLayout,
        compared: dict[str, tuple[Sample, VarianceMethod]],
    ) -> None:
        self.sample = sample
        self.method = method
        self.layout = layout
        self.compared = compared
        self.stage = method.last_stage(sample)
        self.psu_of_unit = sample.structure.units_above(0, self.stage) if sample.structure else None
        self.columns: dict[str, Floats] = defaultdict(lambda: np.full(layout.shape, np.nan))
        self.cautions: dict[str, Mask] = defaultdict(lambda: np.zeros(layout.shape, np.bool_))

    def add(self, domains: slice, classes: list[int], totals: ClassTotals, parents: ClassTotals | None) -> None:
        """`parents` are the totals of the rows among which the classes' segregation is measured."""
        accurate = totals.accurate(self.sample, self.stage)
        estimates = measure.estimated(self.sample, self.method, accurate)
        columns = {"estimate": estimates.estimate, "se": estimates.se, "df": estimates.df}
        columns |= measure.sizes(self.sample, accurate)
        cautions = dict(estimates.cautions)
        variable_count = len(self.layout.variables)
        is_difference = classes[0] >= self.layout.first_difference
        if not is_difference:
            columns["cv"] = measure.denominator_cv(self.sample, self.method, totals)
            columns["binary"] = measure.is_binary(totals)
        if self.psu_of_unit is not None:
            columns["psus"] = measure.psu_counts(totals, self.psu_of_unit)
            if parents and not is_difference:
                columns["segregation"] = np.repeat(
                    measure.segregation(totals, parents, self.psu_of_unit), variable_count
                )
        for name, (sample, method) in self.compared.items():
            other = estimates
            if method is not self.method:
                other = measure.estimated(sample, method, accurate, reuse_table=method.last_stage(sample) == self.stage)
            columns[name] = other.se
            for text, which in other.cautions.items():
                cautions[f"Under {COMPARED[name]}: {text[0].lower()}{text[1:]}"] = which & ~estimates.cautions[text]
        for name, values in columns.items():
            self.columns[name][domains, classes] = values.reshape(-1, len(classes), variable_count)
        for text, which in cautions.items():
            self.cautions[text][domains, classes] = which.reshape(-1, len(classes), variable_count)

    def estimates(self) -> Estimates:
        with np.errstate(all="ignore"):
            self.columns["cluster_size"] = self.columns["n"] / self.columns["psus"]
            self._complete_differences()
        extras = {name: values.ravel() for name, values in self.columns.items()}
        estimate, se, df = (extras.pop(name) for name in ("estimate", "se", "df"))
        cautions = {text: which.ravel() for text, which in self.cautions.items()}
        return Estimates.without_covariance(self.method, estimate, se, df, extras, cautions)

    def _complete_differences(self) -> None:
        """The figures that a difference takes from its two classes."""
        columns = self.columns
        differences = np.s_[:, self.layout.first_difference :]
        sides = np.array(self.layout.differences, np.intp).reshape(-1, 2)

        def of_sides(name: str) -> Floats:
            """Domains × differences × the two classes × variables."""
            return columns[name][:, sides]

        columns["cv"][differences] = of_sides("cv").max(axis=2)
        columns["segregation"][differences] = of_sides("segregation").max(axis=2)
        # The harmonic mean, and n_a n_b / (n_a + n_b), as Herbst (1985, 2.4) has them for classes with no common row.
        columns["cluster_size"][differences] = 2 / (1 / of_sides("cluster_size")).sum(axis=2)
        are_disjoint = of_sides("n").sum(axis=2) == columns["n"][differences]
        columns["n_d"][differences] = np.where(are_disjoint, 1 / (1 / of_sides("n")).sum(axis=2), np.nan)
        lacks_an_error = np.isnan(of_sides("se")).any(axis=2)
        for name in ("se", *self.compared):
            columns[name][differences][np.isnan(of_sides(name)).any(axis=2)] = np.nan
        for which in self.cautions.values():
            which[differences] &= ~lacks_an_error
        caution = "One of the two subclasses has no standard error, so their difference has none"
        self.cautions[caution][differences] = lacks_an_error


def pooled_figures(by_imputation: PerImputation[Figures]) -> Figures:
    """It adds `se_sampling`, which leaves out the variance between the imputations, as the design does not cause it."""
    first, rules = by_imputation.parts[0], by_imputation.rules
    if len(by_imputation.parts) == 1:
        return first
    if not all(part.layout.matches(first.layout) for part in by_imputation.parts):
        raise HalfsampleError(
            Message(
                "The imputations do not all have the same domains and levels. Give subclasses as conditions in place "
                "of {by=}, and make each variable of {proportions=} an Enum."
            )
        )
    parts = [part.estimates for part in by_imputation.parts]
    values = np.array([part.estimate for part in parts])
    pooled = rules.pool(parts)
    extras = dict(pooled.extras)
    for name in first.compared:
        extras[name] = rules.standard_errors(values, np.array([part.extras[name] for part in parts]))
    extras["se_sampling"] = _root_mean_square([part.se for part in parts[: rules.count_for_sampling_variance]])
    extras["se_srs"] = _root_mean_square([part.extras["se_srs"] for part in parts])
    rows, psus = np.mean([(part.rows, part.psus) for part in by_imputation.parts], axis=0).tolist()
    return replace(first, estimates=replace(pooled, extras=extras), rows=rows, psus=psus)


def _root_mean_square(errors: list[Floats]) -> Floats:
    return np.sqrt(mean_over_imputations(np.square(errors), ~np.isnan(errors)))
