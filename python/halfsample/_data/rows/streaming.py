"""Work on rows, written once for data in memory and for data that is streamed.

On streamed data, whatever has a value for each row (a column, an array of codes, a mask, the kernels' weights) is a
`Deferred`: the way to make that value for one batch. It is typed as the value that it stands for, and offers the
operators and the few methods that treat each row alone. Anything else fails at once, so that no batch is ever taken
for the whole. There are three ways on:

- a `rowwise` function makes one such value from others;
- `sum_batches` and `reduce_batches` make one pass, and join the answers of the batches;
- `load_all` loads the columns that a value needs, for work that must see all the rows at once.

Each finds the `Deferred` values in its arguments, also inside lists, tuples, dicts and the package's own objects.
Where there are none it just calls the function, so data in memory is the case of a single batch.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce, wraps
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np
import polars as pl

from halfsample._base.progress import Progress
from halfsample._data.rows.cluster import map_tasks
from halfsample._data.rows.sources import ColumnCache, Stream, StreamPart

T = TypeVar("T")
P = ParamSpec("P")

_METHODS = "abs alias astype cast fill_nan fill_null is_not_null is_null to_numpy to_physical unadjusted"
_OPERATORS = "add sub mul truediv pow and or eq ne lt le gt ge"


class Deferred:
    def __init__(self, stream: Stream, names: Iterable[str], function: Any = None, arguments: Any = ()) -> None:
        """Without `function` it is the column in `names`, or else the numbers of the rows."""
        self.stream, self.names, self.function, self.arguments = stream, frozenset(names), function, arguments
        # The numbers that it holds for each row, if they are many.
        self.width = 0

    @cached_property
    def _empty(self) -> Any:
        return empty_batch(self)

    @property
    def name(self) -> str:
        return self._empty.name if self.function else next(iter(self.names))

    @property
    def dtype(self) -> Any:
        return self._empty.dtype if self.function else self.stream.schema[self.name]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_empty"}

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _METHODS.split():
            raise AttributeError(f"A value of streamed rows has no {name}.")
        return lambda *arguments, **options: _of_each_row(
            operator.methodcaller(name, *_scalars(arguments), **options), self
        )

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        plain = method == "__call__" and function.signature is None and not options
        return _of_each_row(function, *operands) if plain else self._refuse()

    def __array_function__(self, function: Any, _: object, operands: Sequence[Any], options: object) -> Any:
        return _of_each_row(function, *operands) if function is np.where and len(operands) == 3 else self._refuse()

    def __invert__(self) -> Any:
        return _of_each_row(operator.invert, self)

    def sum(self) -> Any:
        return sum_batches(operator.methodcaller("sum"), self)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("The rows are streamed, so they cannot be seen at once.")

    __array__ = __bool__ = __len__ = __iter__ = __getitem__ = _refuse


def _offer(name: str) -> None:
    function = getattr(operator, f"__{name}__")
    setattr(Deferred, f"__{name}__", lambda self, other: _of_each_row(function, self, other))
    setattr(Deferred, f"__r{name}__", lambda self, other: _of_each_row(function, other, self))


for _name in _OPERATORS.split():
    _offer(_name)


def _scalars(operands: Sequence[Any]) -> Sequence[Any]:
    if any(isinstance(one, pl.Series) or (isinstance(one, np.ndarray) and one.ndim) for one in operands):
        raise TypeError("Streamed rows cannot be paired with values in memory.")
    return operands


def _of_each_row(function: Callable[..., T], *operands: Any) -> T:
    return per_row(function, *_scalars(operands))


def _replaced(value: Any, by: Callable[[Deferred | Stream], Any]) -> Any:
    """The value with each thing that is streamed replaced, or the very same value if it holds none."""
    kind = type(value)
    if kind is Deferred or kind is Stream:
        return by(value)
    if kind is list or kind is tuple:
        items = [_replaced(item, by) for item in value]
        return value if all(map(operator.is_, items, value)) else kind(items)
    if kind is dict:
        old = list(value.values())
        return value if (new := _replaced(old, by)) is old else dict(zip(value, new, strict=True))
    own = kind.__module__.startswith("halfsample.") and kind is not ColumnCache and hasattr(value, "__dict__")
    if own and (state := _replaced(vars(value), by)) is not vars(value):
        value = object.__new__(kind)
        vars(value).update(state)
    return value


def _found(value: Any) -> list[Deferred | Stream]:
    found: list[Deferred | Stream] = []
    _replaced(value, lambda one: (found.append(one), one)[1])  # type: ignore[func-returns-value]
    return found


def _width(value: Any, seen: set[int]) -> int:
    """The widths of all that goes into a value."""
    total = 0
    for one in _found(value):
        if isinstance(one, Deferred) and id(one) not in seen:
            seen.add(id(one))
            total += one.width + _width(one.arguments, seen)
    return total


def _needs(value: Any) -> tuple[Stream | None, list[str]]:
    """The stream that a value comes from, and the columns that it takes."""
    found = _found(value)
    streams = {one.stream if isinstance(one, Deferred) else one for one in found}
    if len(streams) > 1:
        raise TypeError("The rows of two streams cannot be paired.")
    names = set[str]().union(*(one.names for one in found if isinstance(one, Deferred)))
    return next(iter(streams), None), sorted(names)


def stream_of(value: object) -> Stream | None:
    return _needs(value)[0]


def for_batch(value: T, rows: ColumnCache) -> T:
    """The value as it is for some rows."""
    return _replaced(value, partial(_made, rows, {}))


def empty_batch(value: T) -> T:
    """The value for the rows that are in memory, which on streamed data are none. That still shows its form."""
    stream = stream_of(value)
    return value if stream is None else for_batch(value, stream.batch(stream.schema.to_frame(), range(0)))


def _made(rows: ColumnCache, made: dict[int, Any], one: Deferred | Stream) -> Any:
    if isinstance(one, Stream):
        return rows
    if one.function is None:
        return rows.columns([one.name])[0] if one.names else rows.positions
    if id(one) not in made:
        made[id(one)] = one.function(*_replaced(one.arguments, partial(_made, rows, made)))
    return made[id(one)]


def per_row(function: Callable[..., T], *arguments: Any, width: int = 0) -> T:
    """Call a function whose answer for a row depends on that row alone. `width` is as in `batches`."""
    stream, names = _needs(arguments)
    if stream is None:
        return function(*arguments)
    deferred: Any = Deferred(stream, names, function, arguments)
    deferred.width = width
    return deferred


def rowwise(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a function whose answer for a row depends on that row alone."""

    @wraps(function)
    def marked(*arguments: P.args, **options: P.kwargs) -> T:
        if stream_of((arguments, options)) is None:
            return function(*arguments, **options)
        return per_row(_call, marked, arguments, options)

    return marked


def _call(function: Callable[..., T], arguments: tuple[Any, ...], options: dict[str, Any]) -> T:
    return function(*arguments, **options)


def load_all(value: T) -> T:
    """The value for all the rows at once. Only the columns that it needs are loaded."""
    stream, names = _needs(value)
    if stream is None:
        return value
    rows = stream.loaded()
    rows.columns(names)
    return for_batch(value, rows)


def batches(value: T, parts: Sequence[StreamPart] | None = None, width: int = 0) -> Iterator[T]:
    """The value for each batch in turn, here in this process. `width` more values a row make the batches shorter."""
    stream, names = _needs(value)
    if stream is None:
        yield value
        return
    size = stream.batch_rows(len(names) + width + _width(value, set()))
    for part in stream.parts if parts is None else parts:
        for rows in stream.batches(part, names, size):
            yield for_batch(value, rows)


def reduce_batches(combine: Callable[[T, T], T], function: Callable[..., T], *arguments: Any, width: int = 0) -> T:
    """One pass over the rows. The answers of the batches are joined in their order, on a cluster too."""
    if (stream := stream_of(arguments)) is None:
        return function(*arguments)
    with Progress("Reading rows") as progress:

        def answers() -> Iterator[T]:
            task = partial(_of_part, combine, function, arguments, width)
            for part, answer in zip(stream.parts, map_tasks(task, stream.parts, stream.client), strict=True):
                progress(part.rows.stop / stream.height)
                yield answer

        return reduce(combine, answers())


def _of_part(
    combine: Callable[[T, T], T], function: Callable[..., T], arguments: Any, width: int, part: StreamPart
) -> T:
    return reduce(combine, (function(*own) for own in batches(arguments, [part], width)))


def sum_batches(function: Callable[..., T], *arguments: Any, width: int = 0) -> T:
    """The sum over the batches of numbers or arrays, or of lists or tuples of them."""
    return reduce_batches(_add, function, *arguments, width=width)


def _add(first: Any, second: Any) -> Any:
    return type(first)(map(_add, first, second)) if type(first) in (list, tuple) else first + second
