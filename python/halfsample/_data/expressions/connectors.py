"""What &, | and || mean between the clauses of a typed condition.

In SQL they combine the bits of two integers, or join two texts, before any comparison is made: `flags & 4 = 4`. In
Stata, R and pandas they mean "and" and "or", after the comparisons: `age >= 20 & age < 40`. Between two conditions
they get the second meaning, and otherwise the first, unless a user could well have meant either.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from halfsample._data.expressions.phrases import Phrase, TextContext

_WORD_OF = {"&": "AND", "&&": "AND", "|": "OR", "||": "OR", "XOR": "XOR"}


@dataclass(frozen=True)
class Clause:
    """A comparison or a value, after any negations. These are "NOT", "!" or "~"."""

    negations: tuple[str, ...]
    phrase: Phrase

    @property
    def has_negating_symbol(self) -> bool:
        return any(negation != "NOT" for negation in self.negations)

    @property
    def sql(self) -> str:
        """As in R, ! negates the whole comparison that follows it, but nothing beyond the next connector."""
        sql = self.phrase.sql
        for negation in reversed(self.negations):
            sql = f"NOT {sql}" if negation == "NOT" else f"(NOT {sql})"
        return sql


def connect(clauses: Sequence[Clause], connectors: Sequence[str], context: TextContext) -> Phrase:
    """The clauses as one phrase. Each connector stands between two of them, and is a symbol or a word in capitals."""
    clauses, connectors = list(clauses), list(connectors)
    while (place := _next_between_values(clauses, connectors, context)) is not None:
        combined = _combine_values(clauses[place], connectors.pop(place), clauses[place + 1], context)
        clauses[place : place + 2] = [combined]
    if len(clauses) == 1 and not clauses[0].negations:
        return clauses[0].phrase
    for run in _runs_of_symbols(connectors):
        # Among Boolean columns and brackets, & and | are valid SQL and mean the same, so they keep SQL's precedence.
        is_sql = not any(clause.phrase.compared for clause in clauses[run.start : run.stop + 1])
        if not is_sql or any(connectors[place] in ("&&", "||") for place in run):
            _check_precedence(clauses, connectors, run, context)
            connectors[run.start : run.stop] = [_WORD_OF[connectors[place]] for place in run]
    for place, clause in enumerate(clauses):
        # polars' XOR binds as tightly as the symbols do.
        if clause.phrase.compared and "XOR" in connectors[max(place - 1, 0) : place + 1]:
            clauses[place] = replace(clause, phrase=Phrase(f"({clause.phrase.sql})"))
    return Phrase(_sql(clauses, connectors), is_condition=True)


def _sql(clauses: Sequence[Clause], connectors: Sequence[str]) -> str:
    rest = (f" {connector} {clause.sql}" for connector, clause in zip(connectors, clauses[1:], strict=True))
    return clauses[0].sql + "".join(rest)


def _next_between_values(clauses: list[Clause], connectors: list[str], context: TextContext) -> int | None:
    """The place of a symbol that has something other than a condition beside it.

    The plainest comes first. In `age > 20 & flags & 4 = 4` that is the second &, whose right side alone is no test.
    """
    plainness = {}
    for place, connector in enumerate(connectors):
        if connector not in _WORD_OF:
            continue
        left, right = clauses[place : place + 2]
        conditions = [bool(side.has_negating_symbol or context.is_condition(side.phrase)) for side in (left, right)]
        if all(conditions):
            _check_negated_bits(left, connector, right, context)
            continue
        has_constant = context.is_constant(left.phrase) or context.is_constant(right.phrase)
        plainness[place] = (not any(conditions), has_constant)
    return max(plainness, key=plainness.__getitem__) if plainness else None


def _check_negated_bits(left: Clause, symbol: str, right: Clause, context: TextContext) -> None:
    """In `~flags & 6 = 6`, a C programmer's ~ turns over the bits, and anyone else's negates the test."""
    if not context.is_condition(left.phrase) and right.phrase.compared and context.is_constant(right.phrase):
        rest = f"{symbol} {right.sql}"
        context.refuse_as_ambiguous(f"NOT {left.phrase.sql} {rest}", f"BIT_NOT({left.phrase.sql}) {rest}")


def _combine_values(left: Clause, symbol: str, right: Clause, context: TextContext) -> Clause:
    """The two clauses as one, with the symbol in its SQL meaning."""
    conditions = [side for side in (left, right) if side.has_negating_symbol or context.is_condition(side.phrase)]
    value = right if conditions == [left] else left
    is_sql = symbol != "&&" and not right.negations and not left.has_negating_symbol
    if not is_sql or any(not side.phrase.compared for side in conditions):
        example = f"{value.phrase.sql} = 1"
        raise context.unreadable(f"{value.phrase.sql} is not true or false. Write a comparison, such as {example}")
    if symbol == "||" and not conditions and all(context.is_indicator(side.phrase) for side in (left, right)):
        one, other = left.phrase.sql, right.phrase.sql
        context.refuse_as_ambiguous(f"{one} != 0 OR {other} != 0", f"CONCAT({one}, {other})")
    if conditions:
        _check_plain_meaning(left.phrase, symbol, right.phrase, context)
    before = left.phrase.compared or (left.phrase,)
    after = right.phrase.compared or (right.phrase,)
    middle = Phrase(f"{before[-1].sql} {symbol} {after[0].sql}")
    compared = (*before[:-1], middle, *after[1:]) if conditions else ()
    sql = f"{left.phrase.sql} {symbol} {right.phrase.sql}"
    return replace(left, phrase=Phrase(sql, is_condition=bool(conditions), compared=compared))


def _check_plain_meaning(left: Phrase, symbol: str, right: Phrase, context: TextContext) -> None:
    """Refuse a comparison beside a value, if the value may have been meant as a condition or as another choice."""
    comparison, value = (left, right) if left.compared else (right, left)
    if context.is_constant(comparison):
        return
    if symbol == "||" and not context.dtype(value).is_numeric():
        return
    if comparison is left:
        last = left.compared[-1]
        as_sql = f"{left.sql.removesuffix(last.sql)}({last.sql} {symbol} {right.sql})"
        if context.is_constant(last) and context.is_constant(value):
            start = left.sql.removesuffix(last.sql)
            context.refuse_as_ambiguous(f"{left.sql} {_WORD_OF[symbol]} {start}{value.sql}", as_sql)
        as_logic = f"{left.sql} {_WORD_OF[symbol]} {right.sql} != 0"
        is_doubtful = context.is_constant(last)
    else:
        first = right.compared[0]
        as_sql = f"({left.sql} {symbol} {first.sql}){right.sql.removeprefix(first.sql)}"
        as_logic = f"{left.sql} != 0 {_WORD_OF[symbol]} {right.sql}"
        is_doubtful = False
    if is_doubtful or (not context.is_constant(value) and context.is_indicator(value)):
        context.refuse_as_ambiguous(as_logic, as_sql)


def _runs_of_symbols(connectors: Sequence[str]) -> list[range]:
    """The places of each stretch of connectors that are all symbols."""
    words = [place for place, connector in enumerate(connectors) if connector not in _WORD_OF]
    runs = [range(start + 1, stop) for start, stop in zip([-1, *words], [*words, len(connectors)], strict=True)]
    return [run for run in runs if run]


def _check_precedence(clauses: list[Clause], connectors: list[str], run: range, context: TextContext) -> None:
    """Refuse the mixtures of words and symbols on which the languages differ.

    In SQL and Python any symbol binds more tightly than any word. In pandas' queries & is just another "and".
    """
    start, stop = run.start, run.stop
    for place in run:
        if clauses[place].negations[:1] == ("NOT",):
            negated = replace(clauses[place], negations=clauses[place].negations[1:])
            rest = connectors[place:stop]
            whole = _sql([negated, *clauses[place + 1 : stop + 1]], rest)
            after = whole.removeprefix(negated.sql)
            context.refuse_as_ambiguous(f"(NOT {negated.sql}){after}", f"NOT ({whole})")
    neighbours = [*connectors[max(start - 1, 0) : start], *connectors[stop : stop + 1]]
    if "AND" in neighbours and any(_WORD_OF[connectors[place]] == "OR" for place in run):
        in_words = [_WORD_OF.get(connector, connector) for connector in connectors]
        bracketed = Clause((), Phrase(f"({_sql(clauses[start : stop + 1], in_words[start:stop])})"))
        regrouped = _sql([*clauses[:start], bracketed, *clauses[stop + 1 :]], [*in_words[:start], *in_words[stop:]])
        context.refuse_as_ambiguous(_sql(clauses, in_words), regrouped)
