"""Type aliases."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.uint32]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

Variable = str | pl.Expr
Variables = Variable | Sequence[Variable]
OnProgress = Callable[[float], None]

Center = Literal["full", "mean"]
Variant = Literal["half", "complement", "sum", "difference"]
Lonely = Literal["fail", "certainty", "center", "average", "collapse"]
Interval = Literal["t", "normal", "percentile"]
ProportionInterval = Literal["logit", "wilson", "korn_graubard", "t", "normal", "percentile"]
Deff = bool | Literal["without_replacement"]

GlmFamily = Literal["gaussian", "binomial", "poisson", "gamma"]
Link = Literal["identity", "logit", "probit", "log", "inverse"]
Ties = Literal["efron", "breslow"]
Reference = Mapping[str, Any]

Ratio = tuple[Variable, Variable]
RatioPairs = Sequence[Ratio] | Mapping[str, Ratio]
Subclasses = Mapping[str, Variable] | Variable | Sequence[Variable | Mapping[str, Variable]]

# The code of a row that belongs nowhere.
NO_CODE = np.uint32(2**32 - 1)
