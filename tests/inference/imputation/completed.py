"""A survey with imputed variables in three forms, and Rubin's rules done by hand."""

import numpy as np
import polars as pl

from samples import build, column, survey

COUNT = 4
NAMES = ("v", "u", "band")


def completed(count=COUNT, seed=0, **options):
    """One frame for each imputation. `v` and `u` are numbers, and `band` is a label."""
    frame, rng = survey(seed=seed, **options).with_row_index("id"), np.random.default_rng(seed + 1)
    frames = []
    for _ in range(count):
        noise = pl.Series(rng.normal(0, 1.5, frame.height))
        own = frame.with_columns(v=pl.col("y") + 5 + noise, u=pl.col("x") + pl.Series(rng.uniform(0, 1, frame.height)))
        frames.append(own.with_columns(band=pl.when(pl.col("v") > 15).then(pl.lit("high")).otherwise(pl.lit("low"))))
    return frames


def wide(frames, method="taylor", sampling_variance="all", **options):
    values = [own[name].alias(f"{name}{place}") for name in NAMES for place, own in enumerate(frames, 1)]
    design = build(method, frames[0].drop(NAMES).hstack(values), **options)
    return design.plausible_values({name: rf"{name}\d+" for name in NAMES}, sampling_variance=sampling_variance)


def stacked(frames):
    return pl.concat(own.with_columns(version=pl.lit(place)) for place, own in enumerate(frames, 1))


def rubin(estimates, variances, df, first=False):
    """The estimate, se and df, from arrays of imputations × estimates."""
    estimates, variances, m = np.array(estimates), np.array(variances), len(estimates)
    within, added = variances[0] if first else variances.mean(axis=0), (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    share = added / (within + added)
    observed = (df + 1) / (df + 3) * df * (1 - share)
    return estimates.mean(axis=0), np.sqrt(within + added), 1 / (share**2 / (m - 1) + 1 / observed)


def by_hand(results, first=False):
    estimates, errors, df = ([column(one, name) for one in results] for name in ("estimate", "se", "df"))
    return rubin(estimates, np.square(errors), np.mean(df, axis=0), first)


def numbers(result):
    return [column(result, name) for name in ("estimate", "se", "df")]
