"""A function of totals or of estimates that the user writes as a polars expression."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats
from halfsample._data.expressions.describe import has_alias
from halfsample._data.rows.columns import numbers, select
from halfsample._inference.totals.derivatives import ADAPTIVE, jacobian
from halfsample._inference.totals.table import blocks

# The longest step of a numerical derivative, as a share of the argument's size.
_LONGEST_STEP = 0.01
# Two ways to work out the same arithmetic agree to this relative tolerance.
_SAME_VALUE = 1e-12
# An expression that scaling its arguments changes by less than this share does not depend on their scale.
_SCALE_FREE = 1e-9


def alias_of(expression: pl.Expr, default: str) -> str:
    """The name that the user gave an expression with `alias`. polars would otherwise name it after its first column."""
    return expression.meta.output_name() if has_alias(expression) else default


class Expression:
    """An expression of some named numbers. Each replicate's numbers are one row of a frame, so all run at once."""

    def __init__(self, expression: pl.Expr, names: Sequence[str], role: str) -> None:
        self.expression = expression
        self.names = names
        self.role = role
        trials = self._trial_arguments()
        together = self(trials)
        one_by_one = [self(trial[None])[0] for trial in trials]
        if not np.allclose(together, one_by_one, rtol=_SAME_VALUE, atol=0, equal_nan=True):
            raise HalfsampleError(
                f"{role}: {expression} would mix the replicates. It may combine columns, as pl.sum_horizontal does, "
                "but not rows, as .sum() does."
            )

    def __call__(self, arguments: Floats) -> Floats:
        """The last axis of `arguments` has a number for each name."""
        frame = pl.DataFrame(arguments.reshape(-1, len(self.names)), schema=list(self.names), orient="row")
        column = numbers(select(frame, self.expression, self.role), self.role)
        return column.cast(pl.Float64).to_numpy(writable=True).reshape(arguments.shape[:-1])

    def is_scale_free(self) -> bool:
        """Whether the value stays the same when all the arguments are multiplied by one number."""
        trials = self._trial_arguments()
        return bool(np.allclose(self(trials), self(3 * trials), rtol=_SCALE_FREE, atol=0, equal_nan=True))

    def gradient(self, points: Floats, sizes: Floats) -> Floats:
        """The derivatives at points × arguments. `sizes` has the scale on which each argument varies."""
        steps = _LONGEST_STEP * np.where(sizes > 0, sizes, 1)
        gradient = np.empty(points.shape)
        with np.errstate(all="ignore"):
            for block in blocks(len(points), 2 * ADAPTIVE * len(self.names) ** 2):
                slopes = jacobian(lambda moved: self(moved)[..., None], points[block], steps[block], ADAPTIVE)
                gradient[block] = slopes[..., 0]
        return gradient

    def _trial_arguments(self) -> Floats:
        return np.random.default_rng(0).uniform(0.25, 0.75, (3, len(self.names)))
