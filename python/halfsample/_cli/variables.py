"""The variables that options name."""

from halfsample import Design, HalfsampleError
from halfsample._base.types import Variable
from halfsample._data.rows.columns import sql


def _names(design: Design) -> set[str]:
    sample = design._sample
    return {*sample.frame.columns, *(sample.imputed.variables if sample.imputed else ())}


def variables_of(texts: list[str], design: Design) -> list[Variable]:
    """What is not a name, and has a comparison or brackets, is SQL."""
    names = _names(design)
    return [sql(one, "variables").alias(one) if one not in names and set(one) & set("<=>(") else one for one in texts]


def ratio_of(ratio: str, design: Design) -> tuple[str, str]:
    """A column's name may itself hold a slash."""
    cuts = [(ratio[:at], ratio[at + 1 :]) for at, character in enumerate(ratio) if character == "/"]
    known = [cut for cut in cuts if set(cut) <= _names(design)]
    if len(known or cuts) != 1:
        raise HalfsampleError(f"--ratio must name two columns, as NUMERATOR/DENOMINATOR, and is {ratio!r}.")
    return (known or cuts)[0]
