"""Rubin's rules: one set of estimates from those of every imputation."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_DOMAINS, check_size
from halfsample._base.types import Floats, Indices, Mask
from halfsample._inference.engine.estimates import Estimates
from halfsample._inference.sample.imputed import Imputed
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import Spread, VarianceMethod

# A share of the variance below this is rounding: the estimate does not depend on the imputed values.
_NONE = 1e-14
_ONLY_OTHERS = "The first imputation has no sampling variance, though others have, so the standard error is too small"
_FEW_DF = "Most of the variance lies between the imputations, so there is less than 1 df and the interval says little"


@dataclass
class _NoSpread(Spread):
    method: VarianceMethod
    count: int

    def blocks(self) -> Iterator[tuple[Indices, Floats]]:
        raise HalfsampleError(
            "The replicates of imputed values leave out the variance between the imputations, so a pooled result "
            "offers none. Use vcov() or contrast()."
        )


@dataclass(frozen=True, kw_only=True)
class Pooled(Estimates):
    """Whatever follows from these estimates is worked out in each of the parts, and pooled again."""

    parts: Sequence[Estimates]
    imputed: Imputed

    def sampling(self) -> Floats:
        """The matrix D of which D D′ is the sampling covariance."""
        used, columns = self.parts[: self.imputed.sampled], list[Floats]()
        counts = np.sum([~np.isnan(part.estimate) for part in used], axis=0).clip(1)
        for part in used:
            deviations = part.spread.method.deviations(part.spread.differences())
            check_size("The replicates", len(deviations), len(used) * deviations.shape[1], FEWER_DOMAINS, copies=2)
            columns.append(np.where(part.se[:, None] > 0, deviations, 0) / np.sqrt(counts)[:, None])
        return np.where(np.isnan(self.se)[:, None], np.nan, np.hstack(columns))

    def covariance(self) -> Floats:
        deviations = np.hstack([self.sampling(), between(np.array([part.estimate for part in self.parts])).T])
        return deviations @ deviations.T


def average(values: Floats, among: Mask) -> Floats:
    """The mean down the first axis, over the entries in `among`, or NaN where there are none."""
    with np.errstate(all="ignore"):
        # Going by the distances from one entry keeps the mean of equal numbers exact.
        first = np.take_along_axis(values, among.argmax(axis=0)[None], axis=0)[0]
        return first + np.where(among, values - first, 0).sum(axis=0) / among.sum(axis=0)


def between(values: Floats) -> Floats:
    """From imputations × estimates to the D of which D′ D is (1 + 1/M) times their covariance."""
    exists = ~np.isnan(values)
    count = exists.sum(axis=0)
    with np.errstate(all="ignore"):
        return np.where(exists, values - average(values, exists), 0) * np.sqrt((1 + 1 / count) / (count - 1))


def degrees_of_freedom(sample: Sample, complete: Floats, share: Floats, of_between: Floats) -> Floats:
    """Barnard and Rubin's. `share` of the variance lies between the imputations, and alone would give `of_between`."""
    if sample.df is not None:
        return complete
    with np.errstate(all="ignore"):
        observed = np.where(share < 1, (complete + 1) / (complete + 3) * complete * (1 - share), np.inf)
        return np.where(share > _NONE, 1 / (1 / of_between + 1 / observed), complete)


def pool(sample: Sample, parts: Sequence[Estimates]) -> Estimates:
    """`parts` have the same estimates in the same order. A single part is returned as it is."""
    if len(parts) == 1 or (imputed := sample.imputed) is None:
        return parts[0]
    values, se, df = (np.array([getattr(part, name) for part in parts]) for name in ("estimate", "se", "df"))
    exists, used = ~np.isnan(values), slice(imputed.sampled)
    count, added = exists.sum(axis=0), (between(values) ** 2).sum(axis=0)
    variances = average(se[used] ** 2, exists[used]) + added
    with np.errstate(all="ignore"):
        share = added / variances
        pooled_df = degrees_of_freedom(sample, np.nan_to_num(average(df, df > 0)), share, (count - 1) / share**2)
    if sample.df is None:
        # With no df in the design, a sampling variance of 0 is not a known one.
        pooled_df = np.where((df > 0).any(axis=0), pooled_df, 0)
    extras = {name: _extra(name, parts, used) for name in parts[0].extras}
    cautions = _cautions(parts, count, np.isnan(variances))
    cautions[_ONLY_OTHERS] = (se[used] == 0).all(axis=0) & (se > 0).any(axis=0)
    cautions[_FEW_DF] = (pooled_df > 0) & (pooled_df < 1) & (share > 0.5)
    return Pooled(
        average(values, exists),
        np.sqrt(variances),
        pooled_df,
        (np.array([part.lacking for part in parts]) * exists)[used].max(axis=0),
        _NoSpread(parts[0].spread.method, len(count)),
        parts[0].cover,
        extras,
        cautions,
        parts=parts,
        imputed=imputed,
    )


def _extra(name: str, parts: Sequence[Estimates], used: slice) -> Floats:
    values = np.array([part.extras[name] for part in (parts[used] if name == "deff" else parts)])
    mean = average(values, ~np.isnan(values))
    return np.where(mean > 0, np.round(mean).clip(1), 0) if name == "n" else mean


def _cautions(parts: Sequence[Estimates], count: Indices, no_error: Mask) -> dict[str, Mask]:
    cautions, never = dict[str, Mask](), np.zeros(len(count), np.bool_)
    for text in dict.fromkeys(text for part in parts for text in part.cautions):
        holds = np.sum([part.cautions.get(text, never) for part in parts], axis=0)
        cautions[text] = holds == len(parts)
        cautions[f"In some imputations: {text[0].lower()}{text[1:]}"] = (holds > 0) & (holds < len(parts))
    partly = (count > 0) & (count < len(parts))
    text = f"The estimate exists in only some of the {len(parts)} imputations and is pooled over those"
    return cautions | {text: partly & ~no_error, f"{text}, with no standard error": partly & no_error}


def parts_of(estimates: Estimates) -> Sequence[Estimates]:
    return estimates.parts if isinstance(estimates, Pooled) else [estimates]


def each(sample: Sample, estimates: Estimates, follow: Callable[[Estimates], Estimates]) -> Estimates:
    """What follows from some estimates, whether they are pooled or not."""
    return pool(sample, [follow(part) for part in parts_of(estimates)])


def wald(sample: Sample, values: Floats, covariance: Floats, df: float) -> tuple[float, float]:
    """The F statistic that some estimates are all 0, and its denominator df. It is NaN if there is none.

    `values` are imputations × estimates, and `covariance` is their sampling covariance. The imputations are taken to
    add the same share to the variance in every direction, as a few of them cannot show more (Li and others 1991).
    """
    count, size = values.shape
    with np.errstate(all="ignore"):
        scales = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(scales, scales)
    if not np.isfinite(correlation).all() or (found := np.linalg.eigh(correlation))[0][0] <= 1e-11:
        return math.nan, df
    whitened = values / scales @ found[1] / np.sqrt(found[0])
    statistic = float((whitened.mean(axis=0) ** 2).mean())
    if count == 1 or not (increase := float((between(whitened) ** 2).sum()) / size):
        return statistic, df
    if (t := size * (count - 1)) > 4 and size > 1:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    else:
        large = t * (1 + 1 / size) * (1 + 1 / increase) ** 2 / 2
    pooled_df = degrees_of_freedom(sample, *map(np.array, (df, increase / (1 + increase), large)))
    return statistic / (1 + increase), float(pooled_df)
