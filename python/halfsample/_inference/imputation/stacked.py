"""Implicates: each unit has a row for every imputation. The sample keeps one row a unit."""

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted, listing, warn
from halfsample._base.types import NO_CODE, Codes, Indices, Variable, Variables
from halfsample._data.rows.columns import select, select_all
from halfsample._data.rows.groups import Groups, as_labels, check_complete, complete_labels, group
from halfsample._data.rows.streaming import load_all, sum_batches
from halfsample._inference.sample.imputed import Imputed, SamplingVariance
from halfsample._inference.sample.pseudo_strata import collapse
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import DrawnStage, Structure

# What the column of implicates is called by the HFCS, mice, Stata, SAS, SPSS and others.
_USUAL = {"im0100", ".imp", "_mi_m", "_mj", "_imputation_", "imputation_", "_mult_", "imp", "imputation", "implicate"}


def unstacked(sample: Sample, column: Variable, key: Variables | None, sampling_variance: SamplingVariance) -> Sample:
    check_choice("sampling_variance", sampling_variance, SamplingVariance)
    if sample.imputed:
        raise HalfsampleError(f"This design already has {sample.imputed.kind}.")
    sample = load_all(sample)
    check_complete([index := select(sample.frame, column, "column")], "The implicate", None)
    implicates = group([index], len(index))
    rows = _matched(implicates, complete_labels(sample.frame, key, "key"))
    for weight in (sample.design_weight, *sample.replicates):
        if _varies(weight, rows):
            raise _differs(f"The weight {weight.name!r}", "or take each unit's mean weight")
    done = {weight.name for weight in sample.replicates} | ({column} if isinstance(column, str) else set())
    columns = select_all(sample.frame, [name for name in sample.frame.columns if name not in done], "The data")
    variables = {one.name: [one.gather(own) for own in rows] for one in columns if _varies(one, rows)}
    if not variables:
        warn("The implicates are all the same, so they add no variance.")
    if implicates.labels()[0][0] in (0, "0") and any(map(_only_first_has_gaps, variables.values())):
        raise HalfsampleError(
            f"The rows with {implicates.name(0)} have missing values that the others fill, so they are the data "
            "before imputation. Leave them out."
        )
    constant = {one.name: one.gather(rows[0]) for one in columns if one.name not in variables}
    return replace(
        sample,
        frame=pl.DataFrame(constant or {"row": rows[0]}),
        design_weight=sample.design_weight.gather(rows[0]),
        structure=sample.structure and _structure(sample.structure, rows),
        replicates=tuple(own.gather(rows[0]) for own in sample.replicates),
        present=None if sample.present is None else sample.present[rows[0]],
        imputed=Imputed("implicates", len(rows), variables, sampling_variance),
    )


def _matched(implicates: Groups, keys: list[pl.Series]) -> Indices:
    """The row of each unit, as implicates × units, with the units in the first implicate's order."""
    count, sizes = len(implicates), np.bincount(implicates.codes)
    if count < 2:
        raise HalfsampleError(f"At least two implicates are needed, and all the rows have {implicates.name(0)}.")
    if (sizes != sizes[0]).any():
        found = (f"{implicates.name(place)} has {size:,}" for place, size in enumerate(sizes))
        raise HalfsampleError(f"Every implicate needs the same rows, and {listing(found, count)}.")
    if not keys:
        return np.argsort(implicates.codes, kind="stable").reshape(count, -1)
    units = group(keys, len(implicates.codes))
    rows = np.lexsort((units.codes, implicates.codes)).reshape(count, -1)
    if len(units) != rows.shape[1] or (units.codes[rows] != np.arange(len(units))).any():
        pairs, repeats = np.unique(units.codes.astype(np.intp) * count + implicates.codes, return_counts=True)
        odd = np.union1d(pairs[repeats > 1] // count, np.flatnonzero(np.bincount(pairs // count) < count))
        raise HalfsampleError(
            f"Each key must occur once in every implicate, and {counted(len(odd), 'key')} did not: {units.names(odd)}."
        )
    return rows[:, np.argsort(rows[0])]


def _varies(column: pl.Series, rows: Indices) -> bool:
    first = as_labels(column.gather(rows[0]))
    return not all(first.equals(as_labels(column.gather(own))) for own in rows[1:])


def _only_first_has_gaps(values: list[pl.Series]) -> bool:
    first, *others = (as_labels(one).null_count() for one in values)
    return first > max(others)


def _differs(what: str, remedy: str) -> HalfsampleError:
    return HalfsampleError(
        f"{what} is not the same in all the implicates of a unit. Name the unit with key=, if the implicates list "
        f"their rows in different orders, {remedy}."
    )


def _structure(structure: Structure, rows: Indices) -> Structure:
    """A stage that drew rows counted each of them once for every implicate."""

    def kept(groups: Groups, codes: Codes, examples: Codes) -> Groups:
        return Groups([labels.gather(groups.codes[rows[0]]) for labels in groups.labels()], codes, examples)

    def unchanged(groups: Groups) -> Groups:
        if (groups.codes[rows] != (codes := groups.codes[rows[0]])).any():
            raise _differs("A stratum, a PSU or a later unit", "or declare a design that they share")
        return kept(groups, codes, np.unique(codes, return_index=True)[1].astype(np.uint32))

    draws, each = list[DrawnStage](), np.arange(rows.shape[1], dtype=np.uint32)
    for draw in structure.draws:
        groups = unchanged(draw.groups)
        if len(draw.units.keys) > len(draw.groups.keys):
            draws.append(replace(draw, units=unchanged(draw.units), groups=groups))
            continue
        if draw.fractions.any():
            raise HalfsampleError(
                "The finite population correction has counted every implicate's row as a unit. "
                "Name the units that were drawn, with psu= or a stage's unit."
            )
        units = kept(draw.units, *_core.nest(groups.codes, each, len(each)))
        parents = groups.codes[units.example_rows]
        given = (
            None if draw.probabilities is None else draw.probabilities[draw.units.codes[rows[0][units.example_rows]]]
        )
        draws.append(DrawnStage(units, groups, parents, np.bincount(parents).astype(np.uint32), draw.fractions, given))
    structure = replace(structure, draws=tuple(draws))
    return collapse(structure) if structure.lonely_psu == "collapse" else structure


def signs_of_stacking(sample: Sample, used: Container[str | None] = ()) -> Iterator[str]:
    """For a design without implicates. `used` are the names in the call, which may choose one implicate."""
    for name in sample.frame.columns:
        if name.casefold() in _USUAL and name not in used:
            found = group([select(sample.frame, name, "The implicates")], 0, sample.subset)
            sizes = sum_batches(_sizes, found.codes, len(found))
            if 1 < len(sizes) < sizes.sum() and not np.ptp(sizes):
                yield (
                    f"The column {name!r} seems to number {len(sizes)} stacked implicates, whose rows are counted as "
                    f"if each were another unit. Declare them with implicates({name!r}), or else rename the column."
                )


def _sizes(codes: Codes, count: int) -> Indices:
    return np.bincount(codes[codes != NO_CODE], minlength=count)
