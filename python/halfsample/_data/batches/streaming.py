"""Work on rows, written once for data in memory and for data that is streamed.

Streamed data is too large to hold, so it is read again, a batch of rows at a time, whenever it is needed. One reading
of all the batches is a pass. Anything that has a value for each row (a column, an array of codes, a mask, the kernels'
weights) then cannot be an array. It is a `Deferred`, which records how to compute that array for one batch:

    weighted = weight * y                    # Nothing is read. The product is a Deferred too.
    total = sum_batches(np.sum, weighted)    # One pass reads the two columns, and adds up the batches' sums.

With data in memory, the same two lines work on real arrays. There are three things to do with per-row values:

- Derive one from others, with an operator, `per_row` or a `rowwise` function. This reads nothing.
- Summarize them in one pass, with `sum_batches` or `reduce_batches`, or loop over their `batches`.
- `load_all` of their rows, for work such as sorting that must see every row at once.

These functions look for `Deferred` values anywhere in their arguments: inside lists, tuples, dicts and the package's
own objects too. So a whole sample can be passed, and the function that is called gets a copy with one batch's arrays
in it. Where there is no `Deferred` they just call the function: data in memory is the case of a single batch.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce, wraps
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np
import polars as pl

from halfsample._base.progress import Progress
from halfsample._data.batches.cluster import map_tasks
from halfsample._data.batches.side_sum import SideSum
from halfsample._data.batches.sources import ColumnCache, Stream, StreamPart

T = TypeVar("T")
P = ParamSpec("P")

# The methods and operators that a `Deferred` offers. Each gives a row's result from that row alone.
_ROWWISE_METHODS = "abs alias astype cast fill_nan fill_null is_not_null is_null to_numpy to_physical unadjusted"
_ROWWISE_OPERATORS = "add sub mul truediv pow and or eq ne lt le gt ge"


class Deferred:
    """A stand-in for something that has a value for each streamed row. It is one of three things:

    - the result of `function(*arguments)`, where some of the arguments are themselves deferred;
    - a column of the stream, if there is no function and `names` holds the column's name;
    - the rows' numbers in the whole data, if there is neither a function nor a name.

    `names` always holds the columns that must be read to compute it. Other modules annotate it as the array or series
    that it stands for. Whatever needs more than one row at a time, such as indexing or `len`, raises an error, so that
    a batch can never be mistaken for all the data.
    """

    def __init__(self, stream: Stream, names: Iterable[str], function: Any = None, arguments: Any = ()) -> None:
        self.stream = stream
        self.names = frozenset(names)
        self.function = function
        self.arguments = arguments
        # The numbers that it holds for each row, if it is a matrix. Batches are shortened to leave room for them.
        self.width = 0
        # A sum that is taken in the first pass that computes this value.
        self.side_sum: SideSum | None = None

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
        """Leave out the cached empty batch, which may be an object of the kernels that cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_empty"}

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _ROWWISE_METHODS.split():
            raise AttributeError(f"A value of streamed rows has no {name}.")

        def deferred_method(*arguments: Any, **options: Any) -> Any:
            _refuse_arrays(arguments)
            return per_row(operator.methodcaller(name, *arguments, **options), self)

        return deferred_method

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        """Defer numpy's elementwise functions, such as `np.exp`. Reductions and matrix products are refused."""
        is_elementwise = method == "__call__" and function.signature is None and not options
        return _defer_operation(function, *operands) if is_elementwise else self._refuse()

    def __array_function__(self, function: Any, _: object, operands: Sequence[Any], options: object) -> Any:
        """Defer `np.where(condition, a, b)`, and refuse numpy's other functions."""
        is_elementwise = function is np.where and len(operands) == 3
        return _defer_operation(function, *operands) if is_elementwise else self._refuse()

    def __invert__(self) -> Any:
        return _defer_operation(operator.invert, self)

    def sum(self) -> Any:
        """The sum over all the rows. It takes a pass."""
        return sum_batches(operator.methodcaller("sum"), self)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("The rows are streamed, so they cannot be seen at once.")

    __array__ = __bool__ = __len__ = __iter__ = __getitem__ = _refuse


def _define_operator(name: str) -> None:
    """Give `Deferred` a binary operator, for either side of it: `x + 1` and `1 + x`."""
    function = getattr(operator, f"__{name}__")
    setattr(Deferred, f"__{name}__", lambda self, other: _defer_operation(function, self, other))
    setattr(Deferred, f"__r{name}__", lambda self, other: _defer_operation(function, other, self))


for _name in _ROWWISE_OPERATORS.split():
    _define_operator(_name)


def _defer_operation(function: Callable[..., T], *operands: Any) -> T:
    _refuse_arrays(operands)
    return per_row(function, *operands)


def _refuse_arrays(operands: Sequence[Any]) -> None:
    """An array in memory is not cut into batches, so its elements would be paired with the wrong rows."""
    for operand in operands:
        if isinstance(operand, pl.Series) or (isinstance(operand, np.ndarray) and operand.ndim):
            raise TypeError("Streamed rows cannot be paired with values in memory.")


# Deriving per-row values


def per_row(function: Callable[..., T], *arguments: Any, width: int = 0) -> T:
    """Call a function whose result for a row depends on that row alone. On streamed rows the call is deferred.

    If the result is a matrix, give its number of columns as `width`, so that a batch of it fits in memory.
    """
    stream, names = _stream_and_columns(arguments)
    if stream is None:
        return function(*arguments)
    deferred: Any = Deferred(stream, names, function, arguments)
    deferred.width = width
    return deferred


def rowwise(function: Callable[P, T]) -> Callable[P, T]:
    """A decorator that makes every call of a function go as through `per_row`."""

    @wraps(function)
    def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
        if stream_of((arguments, options)) is None:
            return function(*arguments, **options)
        # It is the wrapper that is deferred: pickle finds a function by its name, and the name is now the wrapper's.
        return per_row(_call, wrapper, arguments, options)

    return wrapper


def _call(function: Callable[..., T], arguments: tuple[Any, ...], options: dict[str, Any]) -> T:
    return function(*arguments, **options)


# Reading the rows


def sum_batches(function: Callable[..., T], *arguments: Any, width: int = 0) -> T:
    """The sum of a function's results over the batches. They are numbers or arrays, or lists or tuples of those."""
    return reduce_batches(_add, function, *arguments, width=width)


def _add(first: Any, second: Any) -> Any:
    if type(first) in (list, tuple):
        return type(first)(map(_add, first, second))
    return first + second


def reduce_batches(combine: Callable[[T, T], T], function: Callable[..., T], *arguments: Any, width: int = 0) -> T:
    """Call a function on each batch in one pass, and combine the results two at a time. `width` is as in `batches`.

    Each part of the stream is a task, which may run on a cluster. The results are always combined in the order of the
    rows, so rounding does not depend on which worker finishes first.
    """
    stream = stream_of(arguments)
    if stream is None:
        return function(*arguments)
    side_sums = _unsettled_side_sums(arguments)
    of_batch = (arguments, [side_sum.of_batch for side_sum in side_sums])
    combine_both = partial(_combine_both, combine)
    task = partial(_reduce_part, combine_both, function, of_batch, width)
    with Progress("Reading rows") as progress:

        def results_of_parts() -> Iterator[Any]:
            for part, result in zip(stream.parts, map_tasks(task, stream.parts, stream.client), strict=True):
                progress(part.rows.stop / stream.height)
                yield result

        combined: T
        combined, totals = reduce(combine_both, results_of_parts())
    _settle(side_sums, totals)
    return combined


def _reduce_part(combine_both: Any, function: Any, of_batch: Any, width: int, part: StreamPart) -> Any:
    """The function's result for a part of the stream, and the side sums of that part."""
    results = ((function(*arguments), sums) for arguments, sums in batches(of_batch, [part], width))
    return reduce(combine_both, results)


def _combine_both(combine: Callable[[T, T], T], first: tuple[T, Any], second: tuple[T, Any]) -> tuple[T, Any]:
    return combine(first[0], second[0]), _add(first[1], second[1])


def batches(value: T, parts: Sequence[StreamPart] | None = None, width: int = 0) -> Iterator[T]:
    """The value for each batch in turn, of all the stream or of some `parts`. The rows are read in this process.

    `width` is how many more numbers the caller will hold for each row. The wider the rows, the shorter the batches.
    """
    stream, names = _stream_and_columns(value)
    if stream is None:
        yield value
        return
    size = stream.batch_rows(len(names) + width + sum(deferred.width for deferred in _all_deferred(value, set())))
    for part in stream.parts if parts is None else parts:
        for rows in stream.batches(part, names, size):
            yield for_batch(value, rows)


def load_all(value: T) -> T:
    """The value for all the rows at once. Only the columns that it needs are loaded."""
    stream, names = _stream_and_columns(value)
    if stream is None:
        return value
    rows = stream.column_cache()
    # Asking for the columns together reads them in one pass, where `for_batch` would take a pass for each.
    rows.columns(names)
    side_sums = _unsettled_side_sums(value)
    loaded, totals = for_batch((value, [side_sum.of_batch for side_sum in side_sums]), rows)
    _settle(side_sums, totals)
    return loaded


def empty_batch(value: T) -> T:
    """The value for a batch of no rows, which shows its types and its columns without reading anything.

    A value that is not streamed is returned as it is, with all its rows.
    """
    stream = stream_of(value)
    if stream is None:
        return value
    return for_batch(value, stream.batch(stream.schema.to_frame(), range(0)))


def for_batch(value: T, rows: ColumnCache) -> T:
    """The value with each `Deferred` in it computed for these rows, and each `Stream` replaced by them."""
    return _replace_streamed(value, partial(_compute, rows, {}))


def _compute(rows: ColumnCache, results: dict[int, Any], streamed: Deferred | Stream) -> Any:
    """What a `Deferred` or a `Stream` stands for in a batch.

    `results` keeps what has been computed, by the id of its `Deferred`, so a value that several others use is
    computed once.
    """
    if isinstance(streamed, Stream):
        return rows
    if streamed.function is None:
        return rows.columns([streamed.name])[0] if streamed.names else rows.positions
    if id(streamed) not in results:
        arguments = _replace_streamed(streamed.arguments, partial(_compute, rows, results))
        results[id(streamed)] = streamed.function(*arguments)
    return results[id(streamed)]


# Sums on the side


def sum_on_the_side(of_batch: Any, carrier: T) -> tuple[T, SideSum]:
    """Add up `of_batch` in the first pass that computes `carrier`, which must need the same columns.

    Use the carrier that is given back, and ask `total_of` for the sum afterwards.
    """
    side_sum = SideSum(of_batch)
    if not isinstance(carrier, Deferred):
        side_sum.settle(of_batch)
        return carrier, side_sum
    own_carrier: Any = per_row(_unchanged, carrier)
    own_carrier.side_sum = side_sum
    return own_carrier, side_sum


def total_of(side_sum: SideSum) -> Any:
    """The sum over all the rows. It takes a pass only if none has computed its carrier."""
    of_batch = side_sum.of_batch
    if of_batch is not None:
        side_sum.settle(sum_batches(_unchanged, of_batch))
    return side_sum.total


def _unchanged(value: T) -> T:
    return value


def _unsettled_side_sums(value: Any) -> list[SideSum]:
    side_sums = (deferred.side_sum for deferred in _all_deferred(value, set()))
    return [side_sum for side_sum in side_sums if side_sum and side_sum.of_batch is not None]


def _settle(side_sums: list[SideSum], totals: list[Any]) -> None:
    for side_sum, total in zip(side_sums, totals, strict=True):
        side_sum.settle(total)


# Finding what is streamed inside a value


def stream_of(value: object) -> Stream | None:
    """The stream that a value comes from, or None if all of it is in memory."""
    return _stream_and_columns(value)[0]


def _stream_and_columns(value: Any) -> tuple[Stream | None, list[str]]:
    """The stream that a value comes from, and the columns that must be read to compute it."""
    streams: set[Stream] = set()
    names: set[str] = set()
    for streamed in _find_streamed(value):
        if isinstance(streamed, Deferred):
            streams.add(streamed.stream)
            names |= streamed.names
        else:
            streams.add(streamed)
    if len(streams) > 1:
        raise TypeError("The rows of two streams cannot be paired.")
    return next(iter(streams), None), sorted(names)


def _all_deferred(value: Any, seen_ids: set[int]) -> Iterator[Deferred]:
    """The deferred values in a value, and all that they are computed from, each once."""
    for streamed in _find_streamed(value):
        if isinstance(streamed, Deferred) and id(streamed) not in seen_ids:
            seen_ids.add(id(streamed))
            yield streamed
            yield from _all_deferred(streamed.arguments, seen_ids)


def _find_streamed(value: Any) -> list[Deferred | Stream]:
    """Each `Deferred` and `Stream` in a value. It does not look among the arguments of a `Deferred`."""
    matches: list[Deferred | Stream] = []

    def record(streamed: Deferred | Stream) -> Deferred | Stream:
        matches.append(streamed)
        return streamed

    _replace_streamed(value, record)
    return matches


def _replace_streamed(value: Any, replacement: Callable[[Deferred | Stream], Any]) -> Any:
    """The value with each `Deferred` and `Stream` in it replaced by `replacement` of it.

    A container is copied only if something in it changes. Otherwise the very same object is returned, and that is how
    each level of the recursion knows whether the level below changed. Every estimate comes through here, in memory
    too, so it compares exact types, which is quicker than `isinstance`.
    """
    kind = type(value)
    if kind is Deferred or kind is Stream:
        return replacement(value)
    if kind is list or kind is tuple:
        items = [_replace_streamed(item, replacement) for item in value]
        return value if all(map(operator.is_, items, value)) else kind(items)
    if kind is dict:
        old_items = list(value.values())
        items = _replace_streamed(old_items, replacement)
        return value if items is old_items else dict(zip(value, items, strict=True))
    # Of other objects, only the package's own can hold streamed values. A ColumnCache holds rows that are in memory.
    if kind.__module__.startswith("halfsample.") and kind is not ColumnCache and hasattr(value, "__dict__"):
        attributes = _replace_streamed(vars(value), replacement)
        if attributes is not vars(value):
            # The copy is made without `__init__`, which might do work, and in a way that frozen dataclasses allow.
            value = object.__new__(kind)
            vars(value).update(attributes)
    return value
