"""The ranges that `bounds` and `limits` give: checking them, describing them and recording them."""

import math

from halfsample._base.checks import real_number
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Argument, Message
from halfsample._inference.sample.step import UNBOUNDED, Span


def checked_span(name: str, pair: object) -> Span:
    """The user's pair (least, greatest) as numbers, with an infinity in place of None."""
    if pair is None:
        return UNBOUNDED
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise HalfsampleError(
            Message(
                "{name} must be a pair (least, greatest), with None for an open end, not {pair!r}.",
                name=Argument(name),
                pair=pair,
            )
        )
    low = _checked_end(name, pair[0], open_end=-math.inf)
    high = _checked_end(name, pair[1], open_end=math.inf)
    if high <= max(low, 0):
        raise HalfsampleError(
            Message(
                "{name} must rise, and end above 0. They are {low:g} and {high:g}.",
                name=Argument(name),
                low=low,
                high=high,
            )
        )
    return low, high


def _checked_end(name: str, end: object, open_end: float) -> float:
    return open_end if end is None else real_number(f"Each of {name}", end, -math.inf, math.inf, "[]")


def span_for_json(span: Span) -> list[float | None]:
    """The span with None for an open end, since JSON has no infinity."""
    return [end if math.isfinite(end) else None for end in span]


def describe_span(span: Span) -> str:
    low, high = span
    if math.isinf(low):
        return f"at most {high:,.10g}"
    if math.isinf(high):
        return f"at least {low:,.10g}"
    return f"{low:,.10g} to {high:,.10g}"
