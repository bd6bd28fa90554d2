"""The figures of a report, for every domain, class and variable."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np

from halfsample._analysis.reports import measure
from halfsample._analysis.reports.cells import COMPARED
from halfsample._analysis.reports.contents import NO_ROWS, Contents, Layout
from halfsample._analysis.reports.rows import add_up
from halfsample._analysis.reports.statistic import Classes
from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats, Mask
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.imputation import rubin
from halfsample._inference.imputation.align import Absent
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance import schemes
from halfsample._inference.variance.method import MatrixSpread, VarianceMethod
from halfsample._inference.variance.taylor import Taylor
from halfsample._weighting.chain import solve_again


def compared_methods(sample: Sample, method: VarianceMethod) -> dict[str, tuple[Sample, VarianceMethod]]:
    """The design's own method where it is one of the three, and else the usual form of each."""
    sample.structure_for("compare=True")
    own = f"se_{method.family}"
    found = {}
    for name in COMPARED:
        if name == own:
            found[name] = sample, method
            continue
        other: VarianceMethod = Taylor()
        if name == "se_brr":
            other = schemes.brr(sample, None, None, "hadamard", "half", "full")
        elif name == "se_jackknife":
            other = schemes.jackknife(sample, "delete_one", None, None, "half", "full")
        found[name] = solve_again(sample, other), other
    return found


@dataclass(frozen=True)
class Figures:
    """The estimates in the order of domains × classes × variables, with all their other figures as extras.

    The last domain is the whole sample, and the first class has all the rows.
    """

    estimates: Estimates
    layout: Layout
    # The rows of the whole sample, and the PSUs that hold them.
    rows: float
    psus: float
    # The methods that are set side by side, by their columns.
    compared: dict[str, VarianceMethod]

    def _pooled(self, parts: Sequence[Self], sample: Sample, absent: Absent) -> Self:
        """`se_sampling` leaves out the variance between the imputations, which the design does not cause."""
        if not all(part.layout.matches(self.layout) for part in parts):
            raise HalfsampleError(
                "The imputations do not all have the same domains and levels. Give subclasses as conditions in place "
                "of by=, and make each variable of proportions= an Enum."
            )
        found = [part.estimates for part in parts]
        pooled = rubin.pool(sample, found)
        extras = pooled.extras | {
            name: rubin.pool(sample, [replace(one, se=one.extras[name], extras={}) for one in found]).se
            for name in self.compared
        }
        sampled = found[: sample.imputed.sampled] if sample.imputed else found
        errors = {"se_sampling": [one.se for one in sampled], "se_srs": [one.extras["se_srs"] for one in found]}
        extras |= {name: np.sqrt(rubin.average(np.square(se), ~np.isnan(se))) for name, se in errors.items()}
        rows, psus = np.mean([(part.rows, part.psus) for part in parts], axis=0).tolist()
        return replace(self, estimates=replace(pooled, extras=extras), rows=rows, psus=psus)


def figures(sample: Sample, method: VarianceMethod, contents: Contents, compare: bool) -> Figures:
    stage, layout, others = method.stage(sample), contents.layout, compared_methods(sample, method) if compare else {}
    psus = sample.structure.units_above(0, stage) if sample.structure else None
    layers = add_up(sample, stage, contents.pairs, contents.domains, contents.conditions, layout.differences)
    whole = layers[0].whole or layers[0].by_domain
    if not (rows := float(whole.sums[0, whole.everyone])):
        raise HalfsampleError(NO_ROWS)
    columns: dict[str, Floats] = defaultdict(lambda: np.full(layout.shape, np.nan))
    cautions: dict[str, Mask] = defaultdict(lambda: np.zeros(layout.shape, np.bool_))
    width = len(contents.pairs)

    def fill(where: slice, classes: list[int], statistic: Classes, parents: Classes | None) -> None:
        found, single = measure.estimated(sample, method, statistic), len(statistic.sides) == 1
        own = measure.sizes(statistic) | {"estimate": found.estimate, "se": found.se, "df": found.df}
        notes = dict(found.cautions)
        if single:
            own |= {"cv": measure.denominator_cv(sample, method, statistic), "binary": measure.binary(statistic)}
        if psus is not None:
            own["psus"] = measure.psus_held(statistic, psus)
            if parents and single:
                own["segregation"] = np.repeat(measure.segregation(statistic, parents, psus), width)
        for name, (solved, other) in others.items():
            table = statistic if other.stage(solved) == stage else statistic.untabulated()
            rival = found if other is method else measure.estimated(solved, other, table)
            own[name] = rival.se
            for text, which in rival.cautions.items():
                notes[f"Under {COMPARED[name]}: {text[0].lower()}{text[1:]}"] = which & ~found.cautions[text]
        for name, values in own.items():
            columns[name][where, classes] = values.reshape(-1, len(classes), width)
        for text, which in notes.items():
            cautions[text][where, classes] = which.reshape(-1, len(classes), width)

    top, domains = layers[0], slice(len(contents.domains))
    for layer in layers:
        fill(domains, layer.classes, layer.by_domain, top.whole if layer is top else top.by_domain)
        if layer.whole:
            fill(slice(-1, None), layer.classes, layer.whole, None if layer is top else top.whole)
    with np.errstate(all="ignore"):
        columns["cluster_size"] = columns["n"] / columns["psus"]
        _complete_differences(columns, cautions, layout, ["se", *others])

    extras = {name: columns[name].ravel() for name in columns}
    estimate, se, df = (extras.pop(name) for name in ("estimate", "se", "df"))
    # A report offers no covariances, so it keeps nothing of how its estimates vary.
    spread, notes = (
        MatrixSpread(method, np.empty((len(se), 0))),
        {text: which.ravel() for text, which in cautions.items()},
    )
    estimates = Estimates(estimate, se, df, np.zeros(len(se), np.intp), spread, _no_cover, extras, notes)
    held = np.nan if psus is None else np.count_nonzero(measure.by_psu(whole, psus, whole.everyone)[2])
    methods = {name: other for name, (_, other) in others.items()}
    return Figures(estimates, layout, rows, float(held), methods)


def _no_cover() -> NoReturn:
    raise HalfsampleError("A report's estimates cannot be combined. Ask for their difference with differences=.")


def _complete_differences(
    columns: dict[str, Floats], cautions: dict[str, Mask], layout: Layout, errors: list[str]
) -> None:
    """What a difference takes from its two classes. `errors` are the columns of standard errors."""
    own, sides = np.s_[:, layout.first_difference :], np.array(layout.differences, np.intp).reshape(-1, 2)
    columns["cv"][own] = columns["cv"][:, sides].max(axis=2)
    columns["cluster_size"][own] = 2 / (1 / columns["cluster_size"][:, sides]).sum(axis=2)
    columns["segregation"][own] = columns["segregation"][:, sides].max(axis=2)
    rows = columns["n"][:, sides]
    columns["n_d"][own] = np.where(rows.sum(axis=2) == columns["n"][own], 1 / (1 / rows).sum(axis=2), np.nan)
    unknown = {name: np.isnan(columns[name][:, sides]).any(axis=2) for name in errors}
    for name, which in unknown.items():
        columns[name][own][which] = np.nan
    for which in cautions.values():
        which[own] &= ~unknown["se"]
    cautions["One of the two subclasses has no standard error, so their difference has none"][own] = unknown["se"]
