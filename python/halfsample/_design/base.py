"""What all the methods of a design share."""

from collections.abc import Callable, Iterator
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, cast

from halfsample._base.errors import HalfsampleError, UnknownColumnError
from halfsample._base.limits import within_memory
from halfsample._base.messages import Call, Message
from halfsample._base.types import Variable
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.imputation.completed import over_imputations
from halfsample._inference.imputation.pooling import PerImputation, pool
from halfsample._inference.results.request import Options, Request
from halfsample._inference.results.result import Result
from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod

P = ParamSpec("P")
T = TypeVar("T")
DesignMethod = TypeVar("DesignMethod", bound=Callable[..., Any])


class Base:
    __slots__ = ("_method", "_sample")
    _sample: Sample
    _method: VarianceMethod

    @classmethod
    def _of(cls, sample: Sample, method: VarianceMethod) -> Self:
        design = cls.__new__(cls)
        design._sample = sample
        design._method = method
        return design

    def _in_each_imputation(
        self,
        where: Variable | None,
        work: Callable[Concatenate[Sample, VarianceMethod, P], T],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> PerImputation[T]:
        """The work is given a sample whose subset has only the rows that meet `where`."""
        return over_imputations(self._sample, lambda sample: work(sample, self._method, *arguments, **keywords), where)

    def _requested(
        self, options: Options, work: Callable[Concatenate[Request, P], T], *arguments: P.args, **keywords: P.kwargs
    ) -> PerImputation[T]:
        """The same for work that takes a `Request`, which has the domains."""
        options.check(self._method)
        return self._in_each_imputation(
            options.where, lambda sample, method: work(Request(sample, method, options), *arguments, **keywords)
        )

    def _result(
        self,
        options: Options,
        estimator: Callable[Concatenate[Request, P], LabelledEstimates],
        *arguments: P.args,
        **keywords: P.kwargs,
    ) -> Result:
        return Result(pool(self._requested(options, estimator, *arguments, **keywords)), options.intervals)


def estimating(method: DesignMethod) -> DesignMethod:
    """Marks a method that gives estimates. Its work may be repeated for each imputation, so iterators become lists."""

    def as_list(argument: object) -> object:
        return list(argument) if isinstance(argument, Iterator) else argument

    @wraps(method)
    def wrapped(*arguments: Any, **keywords: Any) -> Any:
        return method(*map(as_list, arguments), **{name: as_list(value) for name, value in keywords.items()})

    return cast(DesignMethod, within_memory(wrapped))


def on_shared_weights(method: DesignMethod) -> DesignMethod:
    """Marks a method that works on the weights, which all imputations share, and so cannot use an imputed variable."""

    @wraps(method)
    def wrapped(design: Base, *arguments: Any, **keywords: Any) -> Any:
        if design._sample.imputed and design._sample.imputed.weights:
            raise HalfsampleError(
                Message(
                    "{call} needs one set of weights, and each implicate has its own. "
                    "Use it on a design of one implicate, or declare each unit's mean weight.",
                    call=Call(method.__name__),
                )
            )
        try:
            return method(design, *arguments, **keywords)
        except UnknownColumnError as error:
            if not (design._sample.imputed and error.column in design._sample.imputed.variables):
                raise
            raise HalfsampleError(
                Message(
                    "{call} cannot use {name!r}, which is imputed: the imputations share one set of weights. "
                    "Use a variable that is the same in them all.",
                    call=Call(method.__name__),
                    name=error.column,
                )
            ) from None

    return cast(DesignMethod, within_memory(wrapped))
