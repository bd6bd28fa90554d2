"""Notes: what the user must know of some estimates, which a result keeps and also gives as warnings."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from halfsample._base.errors import Note, counted, listing
from halfsample._base.types import Mask
from halfsample._data.rows.groups import row_name
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.results.labels import with_headings


def notes_of(cautions: Mapping[str, Mask], keys: Sequence[pl.Series]) -> list[Note]:
    """A note for each caution that concerns some estimates, with their number and the labels of the first few."""
    return [Note(_naming(caution, which, keys), caution) for caution, which in cautions.items() if which.any()]


def notes_of_result(labelled: LabelledEstimates) -> list[Note]:
    """Those of the estimates' cautions, and one on the replicates in which some estimates do not exist."""
    estimates, keys = labelled.estimates, with_headings(labelled.labels, labelled.headings).get_columns()
    notes = notes_of(estimates.cautions, keys)
    incomplete = (estimates.missing_replicates > 0) & ~np.isnan(estimates.se)
    if incomplete.any():
        least, most = estimates.missing_replicates[incomplete].min(), estimates.missing_replicates[incomplete].max()
        count = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        caution = (
            f"The domain is empty or the denominator is 0 in {count} of the "
            f"{estimates.spread.formula.replicate_count:,} replicates, so the standard error comes from the others, "
            "rescaled"
        )
        notes.append(Note(_naming(caution, incomplete, keys), "missing replicates"))
    return notes


def _naming(caution: str, which: Mask, keys: Sequence[pl.Series]) -> str:
    places = np.flatnonzero(which)
    names = listing((row_name(keys, int(place)) for place in places), len(places), most=3)
    return f"{caution} ({counted(len(places), 'estimate')}: {names})."
