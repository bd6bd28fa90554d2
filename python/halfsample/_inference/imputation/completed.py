"""The sample as each imputation completes it, and running any work on each of those."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError, listing, warn
from halfsample._base.types import Variable
from halfsample._data.rows.columns import select
from halfsample._data.rows.frame import FileFrame, has_selector, prefetch
from halfsample._inference.sample.imputed import Imputed
from halfsample._inference.sample.sample import Sample

Found = TypeVar("Found")


def over_imputations(sample: Sample, run: Callable[[Sample], Found], arguments: object) -> list[Found]:
    """What `run` gives in each imputation, or its one answer if `arguments` need no imputed variable."""
    imputed, used = sample.imputed, set(words_in(arguments))
    if imputed is None or imputed.current is not None:
        return [run(sample)]
    for name, members in imputed.variables.items():
        if alone := [one for one in members if isinstance(one, str) and one in used]:
            warn(
                f"{listing(map(repr, alone), len(alone), most=3)}: a plausible value on its own leaves out the "
                f"variance between them. Use {name!r}, which stands for them all."
            )
    used |= set(words_in(imputed.conditions))
    if needed := [name for name in imputed.variables if None in used or _among(name, used)]:
        prefetch(sample.frame, [imputed.variables[name] for name in needed])
    else:
        # Should a name have gone unseen, the frame does not have it. A true error comes again below.
        with suppress(HalfsampleError):
            return [run(sample)]
    found = []
    for place in range(imputed.count):
        try:
            found.append(run(_completed(sample, imputed, place, needed or list(imputed.variables))))
        except HalfsampleError as error:
            raise (type(error)(f"In imputation {place + 1}: {error}") if place else error) from None
    return found


def _completed(sample: Sample, imputed: Imputed, place: int, names: list[str]) -> Sample:
    """The sample of one imputation, with some of its variables."""
    frame, members = sample.frame, [imputed.variables[name][place] for name in names]
    prefetch(frame, members)
    columns = {
        name: (select(frame, one, name) if isinstance(one, str) else one).alias(name)
        for name, one in zip(names, members, strict=True)
    }
    frame = (
        replace(frame, derived=frame.derived | columns)
        if isinstance(frame, FileFrame)
        else frame.with_columns(**columns)
    )
    sample = replace(sample, frame=frame, imputed=replace(imputed, current=place))
    for where in imputed.conditions:
        sample = replace(sample, subset=sample.rows_where(where, "subset"))
    return sample


def subset(sample: Sample, where: Variable) -> Sample:
    """A condition on an imputed variable is applied in each imputation. The sample keeps the rows of any."""
    masks: list[Any] = over_imputations(sample, lambda own: own.rows_where(where, "subset"), where)
    if len(masks) == 1 or not sample.imputed:
        return replace(sample, subset=masks[0])
    imputed = replace(sample.imputed, conditions=(*sample.imputed.conditions, where))
    return replace(sample, subset=reduce(np.logical_or, masks), imputed=imputed)


def is_one_imputation(sample: Sample) -> bool:
    """Its results give no warnings of their own, as the pooled result gives them."""
    return sample.imputed is not None and sample.imputed.current is not None


def _among(name: str, used: set[str | None]) -> bool:
    """A name that is not a plain word may be quoted within a formula or SQL."""
    return name in used or (not name.isidentifier() and any(name in text for text in used if text))


def words_in(argument: object) -> Iterator[str | None]:
    """The words that could be names of columns, and None for what could use any column."""
    if isinstance(argument, str):
        yield from (argument, *re.findall(r"\w+", argument))
    elif isinstance(argument, pl.Expr):
        yield from (*argument.meta.root_names(), *([None] if has_selector(argument) else []))
    elif isinstance(argument, Mapping):
        yield from words_in(list(argument.items()))
    elif isinstance(argument, list | tuple | set):
        for one in argument:
            yield from words_in(one)
    elif callable(argument):
        yield None
