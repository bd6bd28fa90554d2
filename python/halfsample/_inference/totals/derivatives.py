"""Functions that users write as polars expressions, and derivatives that nobody has to write."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.types import Floats
from halfsample._data.rows.columns import numbers, select


def complex_step(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Derivatives that are exact to rounding, for a function made of arithmetic and roots.

    `function` takes points × arguments × trials and gives points × values × trials. The result is
    points × values × arguments.
    """
    step = 1e-40 * np.where(points == 0, 1, np.abs(points))
    trials = points[:, :, None] + 1j * step[:, :, None] * np.eye(points.shape[1])
    return np.imag(function(trials)) / step[:, None, :]


def alias_of(expression: pl.Expr, default: str) -> str:
    """The name that the user gave it. polars would name it after its first column."""
    return expression.meta.output_name() if expression.meta.undo_aliases().meta.ne(expression) else default


class Expression:
    """An expression of some named numbers, worked out for many sets of them at once."""

    def __init__(self, expression: pl.Expr, names: Sequence[str], role: str) -> None:
        self.expression, self.names, self.role = expression, names, role
        trial = self.trial()
        if not np.allclose(self(trial), [self(row[None])[0] for row in trial], rtol=1e-12, atol=0, equal_nan=True):
            raise HalfsampleError(
                f"{role}: {expression} would mix the replicates. It may combine columns, as pl.sum_horizontal does, "
                "but not rows, as .sum() does."
            )

    def trial(self) -> Floats:
        return np.random.default_rng(0).uniform(0.25, 0.75, (3, len(self.names)))

    def __call__(self, arguments: Floats) -> Floats:
        """The last axis holds the arguments."""
        frame = pl.DataFrame(arguments.reshape(-1, len(self.names)), schema=list(self.names), orient="row")
        values = numbers(select(frame, self.expression, self.role), self.role).cast(pl.Float64).to_numpy(writable=True)
        return values.reshape(arguments.shape[:-1])

    def gradient(self, points: Floats, sizes: Floats) -> Floats:
        """Central differences in steps that shrink from a share of `sizes`, each extrapolated with the next.

        The pair that agrees best is taken, so a formula that bends sharply gets short steps.
        """
        steps = np.where(sizes > 0, sizes, 1)[None] * 0.01 / 4.0 ** np.arange(12)[:, None, None]
        slopes = np.empty(steps.shape)
        with np.errstate(all="ignore"):
            for argument, unit in enumerate(np.eye(points.shape[1])):
                high, low = points + steps * unit, points - steps * unit
                slopes[..., argument] = (self(high) - self(low)) / (high - low)[..., argument]
            better = (16 * slopes[1:] - slopes[:-1]) / 15
            # Rounding grows as the step shrinks, and can make two slopes agree by chance.
            rounding = 1e-15 * np.abs(self(points))[:, None] / steps[2:]
            doubt = (np.abs(np.diff(better, axis=0)) + rounding) / np.abs(better[1:])
        return np.take_along_axis(better[1:], np.nan_to_num(doubt, nan=np.inf).argmin(axis=0)[None], axis=0)[0]
