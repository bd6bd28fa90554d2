"""What pooling asks of the imputations' models."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample._analysis.models.data import Setup
from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.types import Floats
from halfsample._inference.imputation.rubin import between
from halfsample._inference.sample.imputed import Imputed


def check_alike(setups: Sequence[Setup]) -> list[str]:
    """Refuse coefficients that do not mean the same in every imputation. Gives notes on those that nearly do."""
    first, *others = map(_meaning, setups)
    for number, own in enumerate(others, 2):
        for what in first:
            if own.get(what) != first[what]:
                odd = sorted(map(str, set(first[what]) ^ set(own.get(what, ())))) or first[what]
                raise HalfsampleError(
                    f"Imputations 1 and {number} differ in {what} ({listing(odd, len(odd))}), so their models "
                    "cannot be pooled. Merge the rare levels, or drop the term."
                )
    states = [setup.formula.spec.transform_state for setup in setups]
    if moving := [term for term in states[0] if len({repr(state.get(term)) for state in states}) > 1]:
        return [
            f"The centre, scale or knots of {listing(moving, len(moving))} are set anew in each imputation, so the "
            "pooled coefficients mix slightly different terms. Predictions and margins do not."
        ]
    return []


def _meaning(setup: Setup) -> dict[str, list[object]]:
    meaning = {f"the levels of {name!r}": levels.to_list() for name, levels in setup.formula.levels.items()}
    response = [setup.likelihood.title] if setup.likelihood.levels is None else setup.likelihood.levels.to_list()
    return meaning | {"the response": response, "the terms that can be estimated": list(setup.names)}


def pooled_comparison(tables: Sequence[pl.DataFrame], imputed: Imputed) -> pl.DataFrame:
    """Each kind of standard error takes on the variance between the imputations."""

    def stacked(name: str) -> Floats:
        return np.array([table[name].to_numpy() for table in tables])

    added, columns = (between(stacked("estimate")) ** 2).sum(axis=0), {"estimate": stacked("estimate").mean(axis=0)}
    for kind in ("model", "srs", "design"):
        columns[f"se_{kind}"] = np.sqrt((stacked(f"se_{kind}")[: imputed.sampled] ** 2).mean(axis=0) + added)
    unweighted = np.tile(columns["se_model"][: len(added) // 2], 2)
    columns |= {f"ratio_{kind}": columns[f"se_{kind}"] / unweighted for kind in ("srs", "design")}
    return tables[0].with_columns(pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
