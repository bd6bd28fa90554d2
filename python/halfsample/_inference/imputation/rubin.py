"""Rubin's rules: one set of estimates from those of M imputations (Rubin 1987).

The estimate is the mean of the M estimates. Its variance is T = W + (1 + 1/M) B, where W is the mean of their sampling
variances and B is the variance between them. Everything that pools imputations does it with the rules in this file.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import Floats, Indices, Mask
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.spread import Spread, VarianceFormula

# If less than this share of the variance lies between the imputations, the estimate does not depend on them.
_NO_SHARE = 1e-14
# A correlation matrix with an eigenvalue below this is singular.
_SINGULAR = 1e-11

_ONLY_OTHERS = "The first imputation has no sampling variance, though others have, so the standard error is too small"
_FEW_DF = "Most of the variance lies between the imputations, so there is less than 1 df and the interval says little"


def mean_over_imputations(values: Floats, among: Mask) -> Floats:
    """The mean down the first axis, over the entries in `among`, or NaN where there are none."""
    with np.errstate(all="ignore"):
        # Going by the distances from one entry keeps the mean of equal numbers exact.
        first = np.take_along_axis(values, among.argmax(axis=0)[None], axis=0)[0]
        return first + np.where(among, values - first, 0).sum(axis=0) / among.sum(axis=0)


def between_deviations(values: Floats) -> Floats:
    """From imputations × estimates to the matrix D of the same shape, of which D′ D is (1 + 1/M) B."""
    exists = ~np.isnan(values)
    count = exists.sum(axis=0)
    with np.errstate(all="ignore"):
        deviations = np.where(exists, values - mean_over_imputations(values, exists), 0)
        return deviations * np.sqrt((1 + 1 / count) / (count - 1))


@dataclass(frozen=True)
class RubinsRules:
    """The rules as a design sets them. They leave the answer of a single imputation as it is."""

    # How many of the imputations, from the first on, give the sampling variance.
    count_for_sampling_variance: int
    # Whether the user set the degrees of freedom, which pooling then leaves alone.
    df_is_fixed: bool
    # The imputations in words.
    description: str

    @classmethod
    def of(cls, sample: Sample) -> "RubinsRules":
        count = sample.imputed.count_for_sampling_variance if sample.imputed else 1
        return cls(count, sample.df is not None, str(sample.imputed or ""))

    def within(self, sampling_variances: Floats) -> Floats:
        """W, from variances or covariance matrices with the imputations down the first axis."""
        return sampling_variances[: self.count_for_sampling_variance].mean(axis=0)

    def standard_errors(self, values: Floats, se: Floats) -> Floats:
        """√T, from estimates and their standard errors as imputations × estimates."""
        if len(values) == 1:
            return se[0]
        within, between, unit = self._variances(values, se)
        return unit * np.sqrt(within + between)

    def _variances(self, values: Floats, se: Floats) -> tuple[Floats, Floats, Floats]:
        """The parts of T within and between the imputations, in squares of a unit in which they cannot overflow."""
        used = slice(self.count_for_sampling_variance)
        deviations = between_deviations(values)
        greatest = np.fmax.reduce(np.abs(np.concatenate([se[used], deviations])), axis=0)
        # Dividing by a power of 2 changes no digit.
        unit = np.ldexp(0.5, np.frexp(greatest)[1])
        within = mean_over_imputations((se[used] / unit) ** 2, ~np.isnan(values[used]))
        return within, ((deviations / unit) ** 2).sum(axis=0), unit

    def df(self, complete_df: Floats, between_share: Floats, large_sample_df: Floats) -> Floats:
        """The degrees of freedom of Barnard and Rubin (1999).

        Args:
            complete_df: Those that the design would give if nothing were imputed.
            between_share: The share of T that lies between the imputations.
            large_sample_df: Those that the pooled estimate would have if `complete_df` were infinite.
        """
        if self.df_is_fixed:
            return complete_df
        with np.errstate(all="ignore"):
            observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - between_share)
            observed_df = np.where(between_share < 1, observed_df, np.inf)
            return np.where(between_share > _NO_SHARE, 1 / (1 / large_sample_df + 1 / observed_df), complete_df)

    def pool(self, parts: Sequence[Estimates]) -> Estimates:
        """`parts` have the same estimates in the same order. One that some imputations lack is pooled over the rest."""
        if len(parts) == 1:
            return parts[0]
        values = np.array([part.estimate for part in parts])
        se = np.array([part.se for part in parts])
        exists = ~np.isnan(values)
        count = exists.sum(axis=0)
        used = slice(self.count_for_sampling_variance)
        pooled_se = self.standard_errors(values, se)
        complete_df = mean_df(parts)
        within, between, _ = self._variances(values, se)
        with np.errstate(all="ignore"):
            between_share = between / (within + between)
            df = self.df(complete_df, between_share, (count - 1) / between_share**2)
        if not self.df_is_fixed:
            # With no df in the design, a sampling variance of 0 is not a known one.
            df = np.where(complete_df > 0, df, 0)
        cautions = _pooled_cautions(parts, count, np.isnan(pooled_se))
        cautions[_ONLY_OTHERS] = (se[used] == 0).all(axis=0) & (se > 0).any(axis=0)
        cautions[_FEW_DF] = (df > 0) & (df < 1) & (between_share > 0.5)
        return PooledEstimates(
            estimate=mean_over_imputations(values, exists),
            se=pooled_se,
            df=df,
            missing_replicates=(np.array([part.missing_replicates for part in parts]) * exists)[used].max(axis=0),
            spread=_NoDifferences(parts[0].spread.formula, len(count)),
            membership=parts[0].membership,
            extras={name: self._pooled_extra(name, parts) for name in parts[0].extras},
            cautions=cautions,
            parts=parts,
            rules=self,
        )

    def _pooled_extra(self, name: str, parts: Sequence[Estimates]) -> Floats:
        """A further column is the mean over the imputations. A design effect goes with the sampling variance."""
        used = parts[: self.count_for_sampling_variance] if name == "deff" else parts
        values = np.array([part.extras[name] for part in used])
        mean = mean_over_imputations(values, ~np.isnan(values))
        return np.where(mean > 0, np.round(mean).clip(1), 0) if name == "n" else mean

    def wald(self, values: Floats, covariance: Floats, df: float) -> tuple[float, float]:
        """The F statistic that k estimates are all 0, and its denominator df. It is NaN if the covariance is singular.

        `values` are imputations × estimates, and `covariance` is their W. With r the mean relative increase in variance
        that the imputations cause, F = θ′ W⁻¹ θ / (k (1 + r)). It takes r to be the same in every direction, as a few
        imputations cannot show more (Li, Raghunathan and Rubin 1991).
        """
        imputations, k = values.shape
        with np.errstate(all="ignore"):
            se = np.sqrt(np.diag(covariance))
            correlation = covariance / np.outer(se, se)
        if not np.isfinite(correlation).all():
            return math.nan, df
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        if eigenvalues[0] <= _SINGULAR:
            return math.nan, df
        # These combinations of the estimates have the identity matrix as their sampling covariance.
        standardized = values / se @ eigenvectors / np.sqrt(eigenvalues)
        statistic = float((standardized.mean(axis=0) ** 2).mean())
        r = float((between_deviations(standardized) ** 2).sum()) / k if imputations > 1 else 0
        if not r:
            return statistic, df
        t = k * (imputations - 1)
        if t > 4 and k > 1:
            large_sample_df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        else:
            large_sample_df = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
        pooled_df = self.df(np.array(df), np.array(r / (1 + r)), np.array(large_sample_df))
        return statistic / (1 + r), float(pooled_df)


def mean_df(parts: Sequence[Estimates]) -> Floats:
    """The complete-data degrees of freedom: their mean over the imputations that have any, or else 0."""
    df = np.array([part.df for part in parts])
    return np.nan_to_num(mean_over_imputations(df, df > 0))


def _pooled_cautions(parts: Sequence[Estimates], exists_in: Indices, has_no_error: Mask) -> dict[str, Mask]:
    """`exists_in` is the number of imputations in which each estimate exists."""
    cautions = dict[str, Mask]()
    never = np.zeros(len(exists_in), np.bool_)
    for text in dict.fromkeys(text for part in parts for text in part.cautions):
        holds_in = np.sum([part.cautions.get(text, never) for part in parts], axis=0)
        cautions[text] = holds_in == len(parts)
        cautions[f"In some imputations: {text[0].lower()}{text[1:]}"] = (holds_in > 0) & (holds_in < len(parts))
    in_some = (exists_in > 0) & (exists_in < len(parts))
    text = f"The estimate exists in only some of the {len(parts)} imputations and is pooled over those"
    return cautions | {text: in_some & ~has_no_error, f"{text}, with no standard error": in_some & has_no_error}


@dataclass(frozen=True, kw_only=True)
class PooledEstimates(Estimates):
    """Whatever follows from these estimates is worked out in each of the imputations, and pooled again."""

    parts: Sequence[Estimates]
    rules: RubinsRules

    @property
    def pooling(self) -> str:
        return f"Rubin's rules over {self.rules.description}"

    @property
    def by_imputation(self) -> Sequence[Estimates]:
        return self.parts

    def derive(self, function: Callable[[Estimates], Estimates]) -> Estimates:
        return self.rules.pool([function(part) for part in self.parts])

    def covariance(self) -> Floats:
        between = between_deviations(np.array([part.estimate for part in self.parts]))
        deviations = np.hstack([*self.sampling_deviations(), between.T])
        return deviations @ deviations.T

    def sampling_deviations(self) -> Iterator[Floats]:
        """One block, in which the imputations' deviations lie side by side, scaled so that D D′ is their mean W."""
        used = self.parts[: self.rules.count_for_sampling_variance]
        exists_in = np.sum([~np.isnan(part.estimate) for part in used], axis=0).clip(1)
        scaled = []
        for part in used:
            deviations = part.spread.deviations()
            check_size("The replicates", len(deviations), len(used) * deviations.shape[1], FEWER_DOMAINS, copies=2)
            scaled.append(np.where(part.se[:, None] > 0, deviations, 0) / np.sqrt(exists_in)[:, None])
        yield np.where(np.isnan(self.se)[:, None], np.nan, np.hstack(scaled))


@dataclass
class _NoDifferences(Spread):
    formula: VarianceFormula
    count: int

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        raise HalfsampleError(
            "The replicates of imputed values leave out the variance between the imputations, so a pooled result "
            "offers none. Use vcov() or contrast()."
        )
