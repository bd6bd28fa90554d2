"""Whether the coefficients of the imputations' models mean the same, as they must if they are to be pooled."""

from collections.abc import Sequence

from halfsample._base.errors import HalfsampleError, Note, listing
from halfsample._inference.fitting.model_data import ModelData


def check_comparable(by_imputation: Sequence[ModelData]) -> list[Note]:
    """Refuse coefficients that differ in meaning. Gives a note on those that differ only slightly."""
    first, *others = by_imputation
    if not others:
        return []
    for number, other in enumerate(others, 2):
        theirs = _meaning(other)
        for aspect, ours in _meaning(first).items():
            if theirs.get(aspect) != ours:
                # Lists that differ only in their order are shown whole.
                differing = sorted(map(str, set(ours) ^ set(theirs.get(aspect, ())))) or ours
                raise HalfsampleError(
                    f"Imputations 1 and {number} differ in {aspect} ({listing(differing, len(differing))}), so their "
                    "models cannot be pooled. Merge the rare levels, or drop the term."
                )
    states = [data.formula.learnt for data in by_imputation]
    varying = [term for term in states[0] if len({state.get(term) for state in states}) > 1]
    text = (
        f"The centre, scale or knots of {listing(varying, len(varying))} are set anew in each imputation, so the "
        "pooled coefficients mix slightly different terms. Predictions and margins do not."
    )
    return [Note(text, "terms that differ between imputations")] if varying else []


def _meaning(data: ModelData) -> dict[str, list[object]]:
    """All that the meaning of the coefficients depends on, by the words for it."""
    likelihood = data.likelihood
    meaning = {f"the levels of {name!r}": levels.to_list() for name, levels in data.formula.levels.items()}
    meaning["the response"] = [likelihood.title] if likelihood.levels is None else likelihood.levels.to_list()
    meaning["the terms that can be estimated"] = list(data.column_names)
    return meaning
