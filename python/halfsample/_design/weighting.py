"""The methods of a design that adjust its weights and hand them out."""

import os
from collections.abc import Sequence
from typing import Self

import polars as pl

from halfsample._base.limits import check_columns
from halfsample._base.types import (
    Variable,
    Variables,
)
from halfsample._data.batches.streaming import load_all
from halfsample._design.base import Base, on_shared_weights
from halfsample._inference.sample.step import Distance, Step
from halfsample._weighting import calibration
from halfsample._weighting.chain import add_steps
from halfsample._weighting.files.table import weight_table
from halfsample._weighting.files.write import Dtype, write_weights
from halfsample._weighting.margins import ControlTotals
from halfsample._weighting.nonresponse import ClassAdjustment, Merge, Rate
from halfsample._weighting.report import WeightingReport
from halfsample._weighting.solver import UnmetTotalsError


class WeightingMethods(Base):
    __slots__ = ()

    def _adjusted(self, *steps: Step) -> Self:
        return self._of(add_steps(self._sample, self._method, steps), self._method)

    @on_shared_weights
    def adjust_nonresponse(
        self,
        respondent: Variable,
        *,
        classes: Variables | None = None,
        merge: Merge = (),
        rate: Rate = "weighted",
        nonrespondent: Variable | None = None,
        ineligible: Variable | None = None,
        unknown: Variable | None = None,
    ) -> Self:
        """Divide the respondents' weights by the response rate of their class. All other rows get weight 0.

        Args:
            respondent: The condition that the respondents meet.
            merge: Lists of class labels, each to be taken as one class.
            nonrespondent: The eligible cases that did not respond. Default: all that meet no other condition.
            ineligible: The cases outside the population, whose weight passes to no one.
            unknown: The cases of unknown eligibility, taken to be eligible at the rate of the others in their class.
        """
        conditions = (respondent, nonrespondent, ineligible, unknown)
        return self._adjusted(ClassAdjustment(self._sample, conditions, classes, merge, rate))

    @on_shared_weights
    def poststratify(self, totals: ControlTotals, *, by: str | Sequence[str] | None = None) -> Self:
        """Scale the weights in each level of one variable to its total. The arguments are those of `calibrate`."""
        step = calibration.poststratify(self._sample, totals, by)
        try:
            return self._adjusted(step)
        except UnmetTotalsError:
            return self._adjusted(step.by_raking())

    @on_shared_weights
    def calibrate(
        self,
        totals: ControlTotals | None = None,
        *,
        method: Distance = "linear",
        by: str | Sequence[str] | None = None,
        bounds: calibration.Range | None = None,
        limits: calibration.Range | None = None,
        household: Variables | None = None,
        household_totals: ControlTotals | None = None,
        average: bool = False,
    ) -> Self:
        """Change the weights as little as possible so that they meet known totals.

        Args:
            totals: A table or file with the columns `variable`, `level` and `total`, or a dict such as
                `{"sex": {"f": 520, "m": 480}, "income": 3.1e7}`. A total with no level is that of a numeric variable.
                A crossed margin is written as `sex:region`, with levels such as `f:north`.
            by: Columns of both the data and the totals, whose groups are calibrated apart.
            bounds: The least and the greatest ratio of new to old weight. None leaves an end open.
            limits: The least and the greatest new weight.
            household: The labels of the households, whose members then all get one weight.
            household_totals: Totals that count each household once.
            average: Whether members start from the mean of their weights. If not, those must be equal.
        """
        options = (method, by, bounds, limits, household, household_totals, average)
        # The members of a household may lie in different batches.
        design = self if household is None else self._of(load_all(self._sample), self._method)
        return design._adjusted(*calibration.calibrate(design._sample, totals, *options))

    @on_shared_weights
    def trim(self, limits: calibration.Range, *, by: Variables | None = None) -> Self:
        """Hold the weights within limits, and scale the others to keep the sum.

        Args:
            limits: The least and the greatest new weight. None leaves an end open. A replicate that counts a row twice
                may give it twice as much.
            by: The columns whose groups each keep their own sum.
        """
        return self._adjusted(calibration.Trimming(self._sample, limits, by))

    @on_shared_weights
    def weights(self) -> pl.DataFrame:
        """The columns `weight` and `rep_1` to `rep_R`, for all the rows of the data in their order."""
        return weight_table(self._sample, self._method)

    @on_shared_weights
    def write_weights(
        self,
        path: str | os.PathLike[str],
        *,
        keep: Variables | None = None,
        dtype: Dtype = "float64",
        shuffle: bool = False,
        seed: int | None = None,
        drop_zero: bool = False,
        partitioned: bool = False,
    ) -> None:
        """Write the columns of `weights()` to a .parquet, .csv or .dta file, a block of rows at a time.

        What `read_design` needs goes in the Parquet metadata, or else in a file with `.json` added to the name.

        Args:
            keep: The columns of the data to write too. No others are, not even the strata and PSUs.
            shuffle: Whether to put the replicates in random order.
            seed: The seed of that order. Default: the design's seed, if it has one.
            drop_zero: Whether to leave out the rows that have no weight in any column, such as non-respondents.
            partitioned: Whether `path` is a folder for several Parquet files. A cluster's workers write them side by
                side, and a run that was stopped can be repeated to make the missing ones.
        """
        check_columns(self._method.replicate_count)
        write_weights(self._sample, self._method, path, keep, dtype, shuffle, seed, drop_zero, partitioned)

    def weighting_report(self) -> WeightingReport:
        """What each step did to the weights, and how closely they meet their controls."""
        return WeightingReport(self._sample, self._method)
