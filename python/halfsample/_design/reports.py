"""The methods of a design that report its sampling errors and design effects. They import their code on first use."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from halfsample._base.checks import check_flag, real_number
from halfsample._base.types import RatioPairs, Subclasses, Variable, Variables
from halfsample._design.base import Base, estimating
from halfsample._inference.sample.subset import condition_lines

if TYPE_CHECKING:
    from halfsample._analysis.reports.components import DeffComponents
    from halfsample._analysis.reports.report import SamplingErrors


class ReportMethods(Base):
    __slots__ = ()

    @estimating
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
        from halfsample._analysis.reports.contents import ReportSpecification
        from halfsample._analysis.reports.figures import figures, pooled_figures
        from halfsample._analysis.reports.report import SamplingErrors

        check_flag("compare", compare)
        real_number("confidence", confidence, 0, 1)
        specification = ReportSpecification(variables, proportions, ratios, by, subclasses, differences, groups)
        answers = self._in_each_imputation(where, figures, specification, compare)
        pooled = pooled_figures(answers)
        of_subclasses = condition_lines(part.subclass_conditions for part in answers.parts)
        conditions = (*answers.condition_lines(), *of_subclasses)
        return SamplingErrors(build(self._sample, self._method, pooled, conditions, confidence))

    @estimating
    def deff_components(self, variables: Variables, *, where: Variable | None = None) -> "DeffComponents":
        """Split the design effects of some means into stratification, weighting and clustering, stratum by stratum."""
        from halfsample._analysis.reports.components import components

        return self._in_each_imputation(where, components, variables).parts[0]
