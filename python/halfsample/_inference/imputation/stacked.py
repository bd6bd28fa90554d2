"""Implicates: a file in which each unit has a row for every imputation. The sample keeps one row for each unit.

`rows` is everywhere the file's row of each unit in each implicate, as implicates × units.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError, counted, listing, warn
from halfsample._base.messages import ByInterface, Message
from halfsample._base.types import Codes, Indices, Variable, Variables
from halfsample._data.batches.sources import TableColumns
from halfsample._data.batches.streaming import load_all
from halfsample._data.rows.columns import select, select_all
from halfsample._data.rows.frame import FileFrame, categories_of, usable_columns
from halfsample._data.rows.groups import Groups, as_labels, check_complete, complete_labels, group
from halfsample._inference.sample.imputed import ImplicateWeights, Imputed, SamplingVariance
from halfsample._inference.sample.pseudo_strata import collapse
from halfsample._inference.sample.sample import Sample
from halfsample._inference.sample.structure import DrawnStage, Structure

_SAME_REPLICATES = "or give them the same replicates, as they have the same main weight"
_KEY = ByInterface(python="key=", command="--implicate-key", recipe="implicate_key")


def unstacked(sample: Sample, column: Variable, key: Variables | None, sampling_variance: SamplingVariance) -> Sample:
    """The sample with one row for each unit. The columns that differ between implicates become imputed variables."""
    check_choice("sampling_variance", sampling_variance, SamplingVariance)
    if sample.imputed:
        raise HalfsampleError(f"This design already has {sample.imputed.kind}.")
    sample = load_all(sample)
    implicate_labels = select(sample.frame, column, "column")
    check_complete([implicate_labels], "The implicate", None)
    implicates = group([implicate_labels], len(implicate_labels))
    keys = complete_labels(sample.frame, key, "key")
    rows = _rows_of_units(implicates, keys)
    own_weights = _own_weights(sample, rows, has_key=bool(keys))
    if own_weights and sampling_variance == "all":
        _warn_if_replicates_are_shared(sample, rows)

    not_data = {weight.name for weight in sample.replicates} | ({column} if isinstance(column, str) else set())
    data = select_all(sample.frame, [name for name in usable_columns(sample.frame) if name not in not_data], "The data")
    imputed = {
        values.name: [values.gather(implicate) for implicate in rows]
        for values in data
        if _differs_between_implicates(values, rows)
    }
    if not imputed and not own_weights:
        warn("The implicates are all the same, so they add no variance.")
    if implicates.labels()[0][0] in (0, "0") and any(map(_first_has_more_missing, imputed.values())):
        raise HalfsampleError(
            f"The rows with {implicates.name(0)} have missing values that the others fill, so they are the data "
            "before imputation. Leave them out."
        )
    first = rows[0]
    observed = {values.name: values.gather(first) for values in data if values.name not in imputed}
    units = pl.DataFrame(observed or {"row": first})
    return replace(
        sample,
        frame=FileFrame(TableColumns(units, categories_of(sample.frame), is_unstacked=True)),
        design_weight=sample.design_weight.gather(first),
        structure=sample.structure and _unstacked_structure(sample.structure, rows),
        replicates=tuple(weight.gather(first) for weight in sample.replicates),
        present=None if sample.present is None else sample.present[first],
        imputed=Imputed("implicates", len(rows), imputed, sampling_variance, weights=own_weights),
        copy_number=None,
    )


def _rows_of_units(implicates: Groups, keys: list[pl.Series]) -> Indices:
    """Implicates × units, with the units in the first implicate's order. Without keys they are matched by order."""
    count = len(implicates)
    sizes = np.bincount(implicates.codes)
    if count < 2:
        raise HalfsampleError(f"At least two implicates are needed, and all the rows have {implicates.name(0)}.")
    if (sizes != sizes[0]).any():
        sizes_in_words = (f"{implicates.name(implicate)} has {size:,}" for implicate, size in enumerate(sizes))
        raise HalfsampleError(f"Every implicate needs the same rows, and {listing(sizes_in_words, count)}.")
    if not keys:
        return np.argsort(implicates.codes, kind="stable").reshape(count, -1)
    units = group(keys, len(implicates.codes))
    rows = np.lexsort((units.codes, implicates.codes)).reshape(count, -1)
    if len(units) != rows.shape[1] or (units.codes[rows] != np.arange(len(units))).any():
        pairs, occurrences = np.unique(units.codes.astype(np.intp) * count + implicates.codes, return_counts=True)
        repeated = pairs[occurrences > 1] // count
        incomplete = np.flatnonzero(np.bincount(pairs // count) < count)
        faulty = np.union1d(repeated, incomplete)
        raise HalfsampleError(
            f"Each key must occur once in every implicate, and {counted(len(faulty), 'key')} did not: "
            f"{units.names(faulty)}."
        )
    return rows[:, np.argsort(rows[0])]


def _own_weights(sample: Sample, rows: Indices, has_key: bool) -> tuple[ImplicateWeights, ...]:
    """Each implicate's weights, as where they were calibrated to imputed values. Nothing if all have the same."""
    main = sample.design_weight
    if not _differs_between_implicates(main, rows):
        for replicate in sample.replicates:
            if _differs_between_implicates(replicate, rows):
                raise _not_shared(f"The weight {replicate.name!r}", _SAME_REPLICATES)
        return ()
    in_order = [main.gather(implicate).sort() for implicate in rows]
    if not has_key and all(in_order[0].equals(other) for other in in_order[1:]):
        raise _not_shared(f"The weight {main.name!r}", "as their weights suggest")
    for weight in (main, *sample.replicates):
        # Blanks that count as 0 give this, where the weights were joined to one implicate only.
        is_weighted = [bool((weight.gather(implicate) != 0).any()) for implicate in rows]
        if any(is_weighted) and not all(is_weighted):
            raise HalfsampleError(
                f"The weight {weight.name!r} is 0 throughout some implicates. Give every implicate its weights."
            )
    return tuple(
        ImplicateWeights(main.gather(implicate), tuple(weight.gather(implicate) for weight in sample.replicates))
        for implicate in rows
    )


def _warn_if_replicates_are_shared(sample: Sample, rows: Indices) -> None:
    if sample.replicates and not any(_differs_between_implicates(weight, rows) for weight in sample.replicates):
        warn(
            Message(
                "The implicates have their own weights and share their replicates, which overstates the variance of "
                "those that the replicates were not made for. If they are the first one's, give "
                "{sampling_variance='first'}."
            )
        )


def _differs_between_implicates(column: pl.Series, rows: Indices) -> bool:
    first = as_labels(column.gather(rows[0]))
    return not all(first.equals(as_labels(column.gather(implicate))) for implicate in rows[1:])


def _first_has_more_missing(by_implicate: list[pl.Series]) -> bool:
    first, *others = (as_labels(values).null_count() for values in by_implicate)
    return first > max(others)


def _not_shared(what: str, remedy: str) -> HalfsampleError:
    return HalfsampleError(
        Message(
            "{what} is not the same in all the implicates of a unit. Name the unit with {option}, if the implicates "
            "list their rows in different orders, {remedy}.",
            what=what,
            option=_KEY,
            remedy=remedy,
        )
    )


def _unstacked_structure(structure: Structure, rows: Indices) -> Structure:
    """The structure of the first implicate. A stage that drew rows has counted each once for every implicate."""
    first = rows[0]

    def with_first_labels(groups: Groups, codes: Codes, example_rows: Codes) -> Groups:
        return Groups([labels.gather(groups.codes[first]) for labels in groups.labels()], codes, example_rows)

    def shared_by_implicates(groups: Groups) -> Groups:
        codes = groups.codes[first]
        if (groups.codes[rows] != codes).any():
            raise _not_shared("A stratum, a PSU or a later unit", "or declare a design that they share")
        return with_first_labels(groups, codes, np.unique(codes, return_index=True)[1].astype(np.uint32))

    draws = list[DrawnStage]()
    for draw in structure.draws:
        groups = shared_by_implicates(draw.groups)
        if not draw.has_rows_as_units:
            draws.append(replace(draw, units=shared_by_implicates(draw.units), groups=groups))
            continue
        if draw.fractions.any():
            raise HalfsampleError(
                Message(
                    "The finite population correction has counted every implicate's row as a unit. "
                    "Name the units that were drawn, with {psu=} or a stage's unit."
                )
            )
        each_row = np.arange(len(first), dtype=np.uint32)
        units = with_first_labels(draw.units, *_core.nest(groups.codes, each_row, len(each_row)))
        parents = groups.codes[units.example_rows]
        stacked_units = draw.units.codes[first[units.example_rows]]
        probabilities = None if draw.probabilities is None else draw.probabilities[stacked_units]
        sizes = np.bincount(parents).astype(np.uint32)
        draws.append(DrawnStage(units, groups, parents, sizes, draw.fractions, probabilities))
    structure = replace(structure, draws=tuple(draws))
    return collapse(structure) if structure.lonely_psu == "collapse" else structure
