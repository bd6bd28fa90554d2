"""The type aliases that several folders share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
# For each row, the number of its group, such as its PSU or its domain. Groups are numbered from 0.
Codes = NDArray[np.uint32]
# Positions in another array.
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A column's name, an expression that computes a column, or a Series of polars or pandas with a value for each row.
Variable = str | pl.Expr | pl.Series
Variables = Variable | Sequence[Variable]
# A function that long work calls now and then with the share that is done, from 0 to 1.
OnProgress = Callable[[float], None]

# The choices of public arguments. docs/reference.md explains each.
Center = Literal["full", "mean"]
Variant = Literal["half", "complement", "sum", "difference"]
Lonely = Literal["fail", "certainty", "center", "average", "collapse"]
Interval = Literal["t", "normal", "percentile"]
ProportionInterval = Literal["logit", "wilson", "korn_graubard", "t", "normal", "percentile"]
Deff = bool | Literal["without_replacement"]

GlmFamily = Literal["gaussian", "binomial", "poisson", "gamma"]
Link = Literal["identity", "logit", "probit", "log", "inverse"]
Ties = Literal["efron", "breslow"]
# The reference level of a model's categorical variables, by their names.
Reference = Mapping[str, Any]

# A numerator and a denominator.
Ratio = tuple[Variable, Variable]
RatioPairs = Sequence[Ratio] | Mapping[str, Ratio]
Subclasses = Mapping[str, Variable] | Variable | Sequence[Variable | Mapping[str, Variable]]

# The code of a row that is in no group.
NO_CODE = np.uint32(2**32 - 1)
