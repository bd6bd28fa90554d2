"""The class `Design`. Each of its methods only calls the folder that does the work."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import within_memory
from halfsample._base.messages import Call, Message
from halfsample._base.types import (
    Center,
    Floats,
    Lonely,
    Variable,
    Variables,
    Variant,
)
from halfsample._data.batches.cluster import Client
from halfsample._data.read import Data
from halfsample._data.rows.evaluation import prefetch
from halfsample._data.rows.frame import in_memory, load_if_small, open_frame
from halfsample._design.distributions import DistributionMethods
from halfsample._design.imputations import ImputationMethods
from halfsample._design.means import MeanMethods
from halfsample._design.models import ModelMethods
from halfsample._design.reports import ReportMethods
from halfsample._design.weighting import WeightingMethods
from halfsample._inference.imputation.derived import with_columns
from halfsample._inference.imputation.undeclared import with_copies_found
from halfsample._inference.results import design_summary
from halfsample._inference.sample.pseudo_strata import pair
from halfsample._inference.sample.sample import load_sample, with_structure
from halfsample._inference.sample.structure import Stage, selection_order
from halfsample._inference.variance import schemes
from halfsample._inference.variance.df import design_df
from halfsample._inference.variance.replication import Replication
from halfsample._inference.variance.supplied import SuppliedMethod, VarianceScale, supplied
from halfsample._inference.variance.taylor import Taylor
from halfsample._weighting.chain import solve_again
from halfsample._weighting.files.read import read_weights


class Design(MeanMethods, DistributionMethods, ModelMethods, ReportMethods, ImputationMethods, WeightingMethods):
    """A sample and how it was drawn. It never changes: each method returns a new design or a result.

    Wherever a column is asked for, a polars expression or a Series will do. A list of columns is a composite key.

    Args:
        data: A polars DataFrame or LazyFrame, a pandas or Arrow table, a path, a glob or a list of paths.
        weight: The sampling weight. Default: 1.
        strata: The labels of the strata. Default: one stratum.
        psu: The labels of the primary sampling units within their stratum. Default: each row.
        population_size: The number of PSUs in the stratum's population, for the finite population correction.
        sampling_fraction: The share of them that was drawn, in place of `population_size`.
        probability: Each PSU's probability of being drawn. With those of the later stages, it takes the place of
            `weight`. Only `bootstrap(kind="rao_wu_yue_beaumont")` also takes it as a finite population correction.
        stages: The later stages of sampling.
        lonely_psu: What a stratum with one PSU adds to the variance. By default it is an error.
        df: The degrees of freedom of every interval and test. Default: the domain's PSUs less its strata.
        client: A `distributed.Client`, whose workers then read the Parquet files and add up their rows.

    >>> import polars as pl
    >>> data = pl.DataFrame({"stratum": [1, 1, 2, 2], "w": [10, 10, 30, 30], "y": [1.0, 3.0, 4.0, 8.0]})
    >>> Design(data, weight="w", strata="stratum").mean("y")
    variable  estimate     se     lower    upper  df  n
    --------  --------  -----  --------  -------  --  -
    y          5.00000  1.521  -1.54300  11.5430   2  4
    95% t intervals; Taylor linearization.
    """

    __slots__ = ()

    @within_memory
    def __init__(
        self,
        data: Data,
        *,
        weight: Variable | None = None,
        strata: Variables | None = None,
        psu: Variables | None = None,
        population_size: Variable | float | None = None,
        sampling_fraction: Variable | float | None = None,
        probability: Variable | float | None = None,
        stages: Sequence[Stage] = (),
        lonely_psu: Lonely = "fail",
        df: float | None = None,
        client: Client | None = None,
    ) -> None:
        first = Stage(
            psu, population_size=population_size, sampling_fraction=sampling_fraction, probability=probability
        )
        frame = load_if_small(open_frame(data, client))
        prefetch(frame, [weight, strata, *vars(first).values()])
        sample = with_structure(load_sample(frame, weight, df), strata, first, stages, lonely_psu)
        self._sample = with_copies_found(sample)
        self._method = Taylor()

    @classmethod
    @within_memory
    def from_replicates(
        cls,
        data: Data,
        *,
        weight: Variable,
        replicates: str | Sequence[str],
        method: SuppliedMethod | None = None,
        fay: float | None = None,
        scale: VarianceScale | None = None,
        center: Center = "full",
        df: float | None = None,
        missing_as_zero: bool = False,
        multipliers: bool = False,
        client: Client | None = None,
    ) -> Self:
        """A design whose replicate weights come with the data.

        Args:
            replicates: The columns' names, or a regular expression that their whole names match.
            method: How they were made, which sets the coefficient c in the variance Σ c (θᵣ − centre)².
            fay: Fay's ρ, for `method="brr"`.
            scale: The coefficient itself, as one number or one for each replicate.
            center: Whether deviations are taken from the full-sample estimate or the replicates' mean.
            df: The degrees of freedom. Default: the replicates less one.
            missing_as_zero: Whether a missing replicate weight means 0.
            multipliers: Whether the columns hold factors to multiply `weight` by.
        """
        frame = open_frame(data, client)
        sample, replication = supplied(
            frame, weight, df, replicates, method, fay, scale, center, missing_as_zero, multipliers
        )
        return cls._of(with_copies_found(sample), replication)

    def __repr__(self) -> str:
        return design_summary.aligned(design_summary.summary(self._sample, self._method))

    @property
    def df(self) -> float:
        """The degrees of freedom of an estimate that covers the whole sample."""
        return design_df(self._sample, self._method)

    @property
    def seed(self) -> int | None:
        """The seed of the replicates, if they were drawn at random."""
        return self._method.seed

    @property
    def sample_seed(self) -> int | None:
        """The seed of the sample, if a `SamplingPlan` drew it."""
        return self._sample.seed

    @property
    def coefficients(self) -> Floats | None:
        """Each replicate's c in the variance Σ c (θᵣ − centre)², if there are replicates."""
        return self._method.replicate_coefficients()

    @within_memory
    def data(self) -> pl.DataFrame:
        """All the rows and columns of the data, whatever `subset` says. Data in files is read whole."""
        return in_memory(self._sample.frame).clone()

    @within_memory
    def with_columns(self, /, *expressions: Variables, **named: Variable | float) -> Self:
        """Add columns to the data, or replace some. The design keeps its subset, steps, replicates and imputations.

        Each column may use those before it, and one that uses an imputed variable is imputed too. A column that the
        design or a weighting step rests on cannot be replaced.

        Args:
            expressions: Polars expressions, each named by its alias or else by its first column.
            named: Each new column by its name: text such as `"bmi >= 30"`, an expression, or a number.
        """
        return self._of(with_columns(self._sample, expressions, named), self._method)

    def pair_psus(self, *, order_by: Variables | None = None) -> Self:
        """Make pseudo-strata of two PSUs, from neighbours in the order of `order_by` or else of their labels."""
        structure = self._sample.structure_for(Call("pair_psus"))
        if self._method.replicate_count:
            raise HalfsampleError(Message("Call {pair_psus()} before choosing the replicates."))
        paired = pair(structure, selection_order(self._sample.frame, structure.first, order_by))
        sample = self._sample.resting_on("the order of its PSUs", [order_by])
        return self._of(replace(sample, structure=paired), self._method)

    @within_memory
    def _with_replicates(self, method: Replication) -> Self:
        return self._of(solve_again(self._sample, method), method)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int | None = None,
        kind: schemes.BootstrapKind = "rao_wu",
        center: Center = "full",
    ) -> Self:
        """Resample the PSUs of each stratum. Without `seed`, one is drawn and kept as `design.seed`."""
        return self._with_replicates(schemes.bootstrap(self._sample, replicates, seed, kind, center))

    def brr(
        self,
        *,
        fay: float | None = None,
        replicates: int | None = None,
        kind: schemes.BrrKind = "hadamard",
        variant: Variant = "half",
        center: Center = "full",
    ) -> Self:
        """Balanced repeated replication, for strata of any size.

        Args:
            fay: Fay's ρ. Default: the least that keeps every weight at or above 0, which is 0 for pairs.
            replicates: Rounded up to an order that can be built. Default: enough for full balance.
            kind: `"gurney_jewett"` keeps one PSU of each stratum, where all have the same prime number.
            variant: The half-samples, their complements, or both: by their variances' mean or their differences.
        """
        return self._with_replicates(schemes.brr(self._sample, fay, replicates, kind, variant, center))

    def jackknife(
        self,
        *,
        kind: schemes.JackknifeKind = "delete_one",
        replicates: int | None = None,
        seed: int | None = None,
        variant: Variant = "half",
        center: Center = "full",
    ) -> Self:
        """Drop each PSU in turn, one PSU of each pair, or each of `replicates` random groups of PSUs.

        For `kind="paired"`, a seed draws which PSU is dropped, and `variant` is as in `brr`.
        """
        return self._with_replicates(schemes.jackknife(self._sample, kind, replicates, seed, variant, center))

    @within_memory
    def sdr(self, replicates: int = 80, *, order_by: Variables | None = None, center: Center = "full") -> Self:
        """Successive difference replication, for PSUs drawn in the order of `order_by` or else of their labels."""
        method = schemes.sdr(self._sample, replicates, order_by, center)
        return self._of(solve_again(self._sample.resting_on("the order of its PSUs", [order_by]), method), method)


def read_design(path: str | os.PathLike[str], *, df: float | None = None, client: Client | None = None) -> Design:
    """The design of a file that `Design.write_weights` wrote, with its coefficients, centre and df.

    `df` takes the place of the file's own.
    """
    return Design._of(*read_weights(path, df, client))
