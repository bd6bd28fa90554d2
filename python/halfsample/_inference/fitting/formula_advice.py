"""How R's and Stata's spellings in a formula are written here."""

import re
from collections.abc import Collection

from halfsample._base.errors import HalfsampleError, UnknownColumnError, suggestion
from halfsample._base.messages import Message, Text

# Functions that mean just what one of ours does, given the same arguments.
RENAMED_FUNCTIONS = {
    "as.factor": "C",
    "ceil": "np.ceil",
    "ceiling": "np.ceil",
    "cond": "np.where",
    "cos": "np.cos",
    "expm1": "np.expm1",
    "floor": "np.floor",
    "ifelse": "np.where",
    "ln": "log",
    "log1p": "np.log1p",
    "mean": "np.mean",
    "median": "np.median",
    "sign": "np.sign",
    "sin": "np.sin",
    "sqrt": "np.sqrt",
    "trunc": "np.trunc",
}
# Operators within a call. Python's `and`, `or` and `not` bind as loosely as R's `&`, `|` and `!`, and Python's `**` as
# tightly as R's `^`, so its parser then groups the text as R does.
RENAMED_OPERATORS = {
    "&": " and ",
    "&&": " and ",
    "|": " or ",
    "||": " or ",
    "!": " not ",
    "^": "**",
    "=": "==",
    "~=": "!=",
    "<>": "!=",
    "%in%": " in ",
    "%%": "%",
    "%/%": "//",
}
RENAMED_WORDS = {"AND": "and", "OR": "or", "NOT": "not", "IN": "in"}
TRUTH_VALUES = {"TRUE": True, "true": True, "T": True, "FALSE": False, "false": False, "F": False}

_REFERENCE = Message("Write C(x), and choose its first level with {reference=}. A pl.Enum column sets the whole order.")
_MISSING = "A model leaves out the rows that lack any of its variables. Add the column that you need to the data first."
_NATURAL_SPLINE = (
    "A natural cubic spline is written cr(x, df=3, constraints='center'). Its knots are quantiles of the distinct "
    "values, unless you give knots=[...]."
)
_LIST = "Write I(x in [1, 2]) for a list of values, and I(1 <= x <= 5) for a range."
# Functions that have no exact match here, with what to write.
_FUNCTION_ADVICE: dict[str, Text] = {
    "factor": _REFERENCE,
    "relevel": _REFERENCE,
    "ordered": "Write C(x), or C(x, contr.poly) for polynomial contrasts.",
    "as.ordered": "Write C(x), or C(x, contr.poly) for polynomial contrasts.",
    "as.integer": "Write np.trunc(x), or I(1 * (x > 3)) for a condition.",
    "as.logical": "Write I(x != 0).",
    "as.character": "Write C(x).",
    "offset": Message("Leave it out of the formula, and give it as {offset=}."),
    "exposure": Message("Leave it out of the formula, and give its logarithm as {offset=}."),
    "ns": _NATURAL_SPLINE,
    "rcs": _NATURAL_SPLINE,
    "s": _NATURAL_SPLINE,
    "cut": "Write C(np.digitize(x, [20, 40], right=True)), or add the groups to the data first.",
    "interaction": "Write C(a):C(b).",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b).",
    "sd": "Write scale(x) to standardise, or x.std().",
    "inlist": _LIST,
    "inrange": _LIST,
    "is.na": _MISSING,
    "missing": _MISSING,
    "mi": _MISSING,
    "cbind": "The response is one column. For successes among trials, give their share, and weight by the trials.",
    "Surv": Message("The formula of a Cox model has only predictors. {time=} and {event=} are its response."),
    "strata": "Cox models have no baseline strata. C(x) gives each level its own hazard ratio.",
    "cluster": "Clusters belong to the design, and the standard errors allow for them.",
}
_OPERATOR_ADVICE = {
    "#": "Write a:b for Stata's a#b, a * b for a##b, C(g) for i.g, and I(x**2) for c.x#c.x.",
    "$": "Name the column alone, without its data frame.",
    ",": "Join the terms with +, as in 'y ~ a + b'. Options are arguments of the call.",
    "=": "Put ~ after the response, as in 'y ~ a + b', and a condition within I(), as in I(x == 1).",
}
_CONDITION_OPERATORS = {"<", "<=", ">", ">=", "==", "!=", "~=", "<>", "&", "&&", "!"}


def foreign_spelling(written: str, advice: Text) -> HalfsampleError:
    return HalfsampleError(Message("A formula cannot have {written}. {advice}", written=written, advice=advice))


def unknown_function(name: str) -> HalfsampleError:
    usual = "It has C, I, log, exp, center, scale, poly, bs, cr, and numpy's functions, such as np.sqrt."
    return foreign_spelling(f"{name}()", _FUNCTION_ADVICE.get(name, usual))


def has_advice(function: str) -> bool:
    return function in _FUNCTION_ADVICE


def check_operator(operator: str) -> None:
    """Refuse an operator that has no meaning between terms."""
    if operator in _CONDITION_OPERATORS:
        raise foreign_spelling(f"{operator} between terms", "Put a condition within I(), as in I(x > 3).")
    if operator in _OPERATOR_ADVICE:
        raise foreign_spelling(repr(operator), _OPERATOR_ADVICE[operator])


def unknown_name(name: str, columns: Collection[str]) -> HalfsampleError:
    """The error for a name that is no column's. It may be a column's with one of Stata's prefixes."""
    if name in ("NA", "NULL", "."):
        return foreign_spelling(repr(name), _MISSING)
    if prefixed := re.fullmatch(r"(c|i|i?bn|i?b\d+)\.(.+)", name):
        prefix, column = prefixed.groups()
        if prefix in ("c", "i"):
            return foreign_spelling(name, f"Write {column}." if prefix == "c" else f"Write C({column}).")
        if prefix.endswith("n"):
            return foreign_spelling(name, f"Write 0 + C({column}).")
        level = prefix.lstrip("ib")
        advice = Message("Write C({column}), and give its level {level} in {reference=}.", column=column, level=level)
        return foreign_spelling(name, advice)
    return UnknownColumnError(f"The formula: no column is named {name!r}. {suggestion(name, columns)}", column=name)
