"""The variables that options name."""

from halfsample import Design, HalfsampleError
from halfsample._data.read.names import spelled_as


def _variable_names(design: Design) -> set[str]:
    """The data's columns, and the names of its sets of plausible values."""
    sample = design._sample
    imputed_variables = sample.imputed.variables if sample.imputed else ()
    return {*sample.frame.columns, *imputed_variables}


def parse_ratio(ratio: str, design: Design) -> tuple[str, str]:
    """The numerator and the denominator of --ratio.

    A column's name may itself hold a slash, so the text is split at the slash that leaves a known name on each side.
    """
    splits = [(ratio[:at], ratio[at + 1 :]) for at, character in enumerate(ratio) if character == "/"]
    names = _variable_names(design)
    # Where no split gives two known names, the estimator will say which name is unknown.
    candidates = [split for split in splits if all(spelled_as(part, names) in names for part in split)] or splits
    if len(candidates) != 1:
        raise HalfsampleError(f"--ratio must name two columns, as NUMERATOR/DENOMINATOR, and is {ratio!r}.")
    return candidates[0]
