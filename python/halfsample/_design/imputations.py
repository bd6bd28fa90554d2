"""The methods of a design that declare plausible values and multiply imputed rows."""

from typing import Self

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Variable, Variables
from halfsample._design.base import Base
from halfsample._inference.imputation.completed import subset
from halfsample._inference.imputation.plausible import PlausibleSets, with_plausible_values
from halfsample._inference.imputation.stacked import unstacked
from halfsample._inference.sample.imputed import SamplingVariance


class ImputationMethods(Base):
    __slots__ = ()

    def plausible_values(self, sets: PlausibleSets, *, sampling_variance: SamplingVariance | None = None) -> Self:
        r"""Name variables that have a column for each imputation. Estimates of them are pooled by Rubin's rules.

        Args:
            sets: For each new name, a regular expression that its columns' whole names match, or a list of columns
                or expressions, as in `{"math": r"PV\d+MATH"}`. They join those that the design has.
            sampling_variance: Whether it is the mean of all the imputations' or the first one's. Default: as the
                design has it, or else `"all"`.
        """
        return self._of(with_plausible_values(self._sample, sets, sampling_variance), self._method)

    def implicates(
        self, column: Variable, *, key: Variables | None = None, sampling_variance: SamplingVariance = "all"
    ) -> Self:
        """Declare that each unit has a row for every imputation. Estimates are then pooled by Rubin's rules.

        Args:
            column: The label of each row's imputation.
            key: The labels of the units. Default: every imputation lists them in the same order.
            sampling_variance: Whether it is the mean of all the imputations' or the first one's.
        """
        sample = self._sample
        if sample.steps or sample.subset is not None or (sample.structure and self._method.replicate_count):
            raise HalfsampleError("Call implicates() first, before choosing replicates, weighting or subset().")
        units = unstacked(sample.resting_on("its implicates", [column, key]), column, key, sampling_variance)
        imputed_names = units.imputed.variables if units.imputed else ()
        return self._of(units.resting_on("its implicates", [], names=imputed_names), self._method)

    def subset(self, where: Variable) -> Self:
        """Keep every later estimate to the rows that meet a condition. The other rows stay in the design."""
        return self._of(subset(self._sample, where), self._method)
