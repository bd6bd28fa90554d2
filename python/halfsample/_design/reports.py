"""The methods of a design that report its sampling errors and design effects. They import their code on first use."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from halfsample._base.checks import check_flag, real_number
from halfsample._base.types import RatioPairs, Subclasses, Variable, Variables
from halfsample._design.base import Base
from halfsample._design.pooling import pooled
from halfsample._inference.imputation.completed import over_imputations

if TYPE_CHECKING:
    from halfsample._analysis.reports.components import DeffComponents
    from halfsample._analysis.reports.figures import Figures
    from halfsample._analysis.reports.report import SamplingErrors


class ReportMethods(Base):
    __slots__ = ()

    def sampling_errors(
        self,
        variables: Variables | None = None,
        *,
        proportions: Variables | None = None,
        ratios: RatioPairs | None = None,
        by: Variables | None = None,
        where: Variable | None = None,
        subclasses: Subclasses | None = None,
        differences: Sequence[tuple[str, str]] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        compare: bool = False,
        confidence: float = 0.95,
    ) -> "SamplingErrors":
        """Standard errors, design effects and roh, for the whole sample, each domain and each subclass within them.

        Args:
            variables: The variables to average.
            proportions: The variables whose levels' shares are wanted.
            ratios: Pairs of a numerator and a denominator, in a list or in a dict by name.
            subclasses: Conditions by name, which may overlap; a column, for each of its levels; or a list of both.
            differences: Pairs of subclasses' names. `"all"` is the whole domain.
            groups: Lists of like variables by name, over which the summaries and the factors are taken.
            compare: Whether to add the standard errors by linearization, BRR and the jackknife, side by side.
        """
        from halfsample._analysis.reports.build import build
        from halfsample._analysis.reports.report import SamplingErrors

        check_flag("compare", compare)
        real_number("confidence", confidence, 0, 1)
        found = self._figures(compare, variables, proportions, ratios, by, where, subclasses, differences, groups)
        return SamplingErrors(build(self._sample, self._method, found, where, confidence))

    @pooled()
    def _figures(self, compare: bool, *asked: Any) -> "Figures":
        from halfsample._analysis.reports.contents import contents_of
        from halfsample._analysis.reports.figures import figures

        return figures(self._sample, self._method, contents_of(self._sample, *asked), compare)

    def deff_components(self, variables: Variables, *, where: Variable | None = None) -> "DeffComponents":
        """Split the design effects of some means into stratification, weighting and clustering, stratum by stratum."""
        from halfsample._analysis.reports.components import components

        run = partial(components, method=self._method, variables=variables, where=where)
        return over_imputations(self._sample, run, [variables, where])[0]
