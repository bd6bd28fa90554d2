"""Decorators that make a design's methods pool over the imputations, or refuse imputed variables."""

from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any, Protocol, Self, TypeVar, cast

from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.limits import within_memory
from halfsample._design.base import Base
from halfsample._inference.imputation.align import Absent
from halfsample._inference.imputation.completed import over_imputations, words_in
from halfsample._inference.imputation.stacked import signs_of_stacking
from halfsample._inference.sample.sample import Sample


class Poolable(Protocol):
    def _pooled(self, parts: Sequence[Self], sample: Sample, absent: Absent) -> Self:
        """One answer from those of all the imputations, of which this is the first."""


Step = TypeVar("Step", bound=Callable[..., Any])
Estimator = TypeVar("Estimator", bound=Callable[..., Poolable])


def pooled(absent: Absent = "undefined") -> Callable[[Estimator], Estimator]:
    """Make a method of `Design` work with imputed values. `absent` says what a row is that an imputation lacks."""

    def decorate(estimator: Estimator) -> Estimator:
        @wraps(estimator)
        def wrapped(design: Base, *arguments: Any, **options: Any) -> Poolable:
            # An iterator could be read only once.
            arguments, options = tuple(map(_lasting, arguments)), {key: _lasting(one) for key, one in options.items()}
            if design._sample.imputed is None:
                for sign in signs_of_stacking(design._sample, set(words_in([arguments, options]))):
                    warn(sign)
            found = over_imputations(
                design._sample,
                lambda sample: estimator(design._of(sample, design._method), *arguments, **options),
                [arguments, options],
            )
            return found[0] if len(found) == 1 else found[0]._pooled(found, design._sample, absent)

        return cast(Estimator, within_memory(wrapped))

    return decorate


def unimputed(method: Step) -> Step:
    """Explain why a method of `Design` that works on the one set of weights cannot use an imputed variable."""

    @wraps(method)
    def wrapped(design: Base, *arguments: Any, **options: Any) -> Any:
        try:
            return method(design, *arguments, **options)
        except HalfsampleError as error:
            for name in design._sample.imputed.variables if design._sample.imputed else ():
                if f"no column is named {name!r}" in str(error):
                    raise HalfsampleError(
                        f"{method.__name__}() cannot use {name!r}, which is imputed: the imputations share one set of "
                        "weights. Use a variable that is the same in them all."
                    ) from None
            raise

    return cast(Step, wrapped)


def _lasting(argument: object) -> object:
    return list(argument) if isinstance(argument, Iterator) else argument
