"""The imputed variables of a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from halfsample._base.errors import listing
from halfsample._inference.sample.subset import Subset

SamplingVariance = Literal["all", "first"]


@dataclass(frozen=True)
class ImplicateWeights:
    main: pl.Series
    # Those that were supplied with the data.
    replicates: tuple[pl.Series, ...]


@dataclass(frozen=True)
class Imputed:
    """The sample's frame has no column of these names, so nothing can take one imputation for the whole answer."""

    kind: Literal["plausible values", "implicates"]
    count: int
    # Each variable in each imputation: the name of a column, or its values.
    variables: Mapping[str, Sequence[str | pl.Series]]
    sampling_variance: SamplingVariance
    # The subset of each imputation, if a condition of subset() depends on the variables.
    subsets: tuple[Subset, ...] = ()
    # The weights of each implicate, if they differ. The sample's own are then the first one's.
    weights: tuple[ImplicateWeights, ...] = ()

    @property
    def count_for_sampling_variance(self) -> int:
        """How many of the imputations, from the first on, give the sampling variance."""
        return 1 if self.sampling_variance == "first" else self.count

    def __str__(self) -> str:
        words = f"{self.count} {self.kind}"
        return f"{words}, sampling variance from the first" if self.sampling_variance == "first" else words

    def summary(self) -> str:
        return f"{self}: {listing(self.variables, len(self.variables))}"
