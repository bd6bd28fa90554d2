"""Reads a condition or a computed variable that was typed as text. Python, recipes and commands all come here.

The text is parsed by grammar.lark. What is Stata's, R's or pandas' in it is put into SQL, and polars reads the SQL. So
a text that was SQL to begin with keeps its meaning.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib.resources import files

import polars as pl
from lark import Lark, Token, Transformer, UnexpectedInput, v_args
from lark.exceptions import VisitError

from halfsample._data.expressions.connectors import Clause, connect
from halfsample._data.expressions.describe import has_alias
from halfsample._data.expressions.operands import is_textual
from halfsample._data.expressions.phrases import Phrase, TextContext, as_name, as_text, joined
from halfsample._data.read.names import spelled_as

_RELATION_IN_SQL = {"==": "=", "~=": "<>", "!=": "<>"}
_OPERATOR_IN_SQL = {"%%": "%", "%/%": "//"}
_EQUALITIES = ("=", "<>")
_COMPARISONS = (*_EQUALITIES, "<", "<=", ">", ">=")
# How a comparison with a missing value becomes IS NULL or IS NOT NULL. Stata's dot is greater than any number.
_TESTS_OF_DOT = {"=": "IS", ">=": "IS", "<>": "IS NOT", "<": "IS NOT"}
_TESTS_OF_NONE = {"=": "IS", "IS": "IS", "<>": "IS NOT", "IS NOT": "IS NOT"}
# The functions that pandas writes after their first argument, as in x.isin([1, 2]).
_METHODS = ("isin", "between", "isna", "isnull", "notna", "notnull")
# The words that SQL reserves, and that surveys use as names.
_KEYWORDS = frozenset(
    ("all", "by", "case", "cluster", "end", "group", "left", "limit", "offset", "on", "order", "sample")
) | {"select", "set", "sort", "table", "top", "union", "user", "values", "view", "when", "where", "window"}
# R's a:b is written out as a list, up to this length.
_LONGEST_RANGE = 100_000


def parse(context: TextContext) -> pl.Expr:
    """The expression that the text means. It bears the text as its name, unless that ends with AS and a name."""
    try:
        tree = _parser().parse(context.text)
        phrase = _Translation(context).transform(tree)
    except UnexpectedInput as error:
        raise context.unreadable(_where_it_fails(context.text, error)) from None
    except VisitError as error:
        raise error.orig_exc from None
    expression = context.expression(phrase.sql)
    if len(tree.children) > 1:
        return expression
    if has_alias(expression):
        # SQL would take the last word of `age > 20 male` as a name for the result, and so leave it out of the test.
        raise context.unreadable(f"an operator is missing before {expression.meta.output_name()!r}")
    return expression.alias(context.text)


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, start="item", parser="lalr")


def _where_it_fails(text: str, error: UnexpectedInput) -> str:
    token = getattr(error, "token", None)
    if token is not None and token.type == "$END":
        return "it ends too soon"
    return f"it goes wrong at {text[error.pos_in_stream :]!r}"


def _keyword(token: Token) -> str:
    words = " ".join(token.upper().split())
    return _RELATION_IN_SQL.get(words, words)


def _in_sequence(parts: Sequence[Phrase | Token]) -> str:
    return " ".join(part.sql if isinstance(part, Phrase) else _OPERATOR_IN_SQL.get(part, part) for part in parts)


@v_args(inline=True)
class _Translation(Transformer[Token, Phrase]):
    """Has a method for each rule of the grammar. Its arguments are the rule's parts, already translated."""

    def __init__(self, context: TextContext) -> None:
        super().__init__()
        self.context = context

    def item(self, phrase: Phrase, *naming: Phrase | Token) -> Phrase:
        return Phrase(_in_sequence([phrase, *naming])) if naming else phrase

    def chain(self, *parts: Clause | Token) -> Phrase:
        clauses = [part for part in parts if isinstance(part, Clause)]
        connectors = [_keyword(part) for part in parts if isinstance(part, Token)]
        return connect(clauses, connectors, self.context)

    def clause(self, *parts: Phrase | Token) -> Clause:
        *negations, phrase = parts
        assert isinstance(phrase, Phrase)
        if negations and str(negations[-1]) in "!~":
            self._check_reach_of_negation(phrase)
        return Clause(tuple(str(negation).upper() for negation in negations), phrase)

    def test(self, *parts: Phrase | Token) -> Phrase:
        values = [part for part in parts if isinstance(part, Phrase)]
        relations = [_keyword(part) for part in parts if isinstance(part, Token)]
        if len(relations) > 1 and self._is_chained(values, relations):
            pairs = zip(relations, itertools.pairwise(values), strict=True)
            links = [self._relation(left, relation, right) for relation, (left, right) in pairs]
            return Phrase(f"({joined(links, ' AND ')})", is_condition=True, compared=tuple(values))
        phrase = values[0]
        for relation, value in zip(relations, values[1:], strict=True):
            phrase = self._relation(phrase, relation, value)
        return phrase

    def between(self, subject: Phrase, keyword: Token, lower: Phrase, _: Token | None, upper: Phrase) -> Phrase:
        lower, upper = (self._beside(subject, bound) for bound in (lower, upper))
        sql = f"{subject.sql} {_keyword(keyword)} {lower.sql} AND {upper.sql}"
        return Phrase(sql, is_condition=True, compared=(subject, lower, upper))

    def value(self, *parts: Phrase | Token) -> Phrase:
        first = parts[0] if isinstance(parts[0], Phrase) else None
        return first if first and len(parts) == 1 else Phrase(_in_sequence(parts), first_term=first)

    def power(self, base: Phrase, *parts: Phrase | Token) -> Phrase:
        exponent = _in_sequence(parts)
        if self.context.is_condition(base):
            self.context.refuse_as_ambiguous(f"{base.sql} XOR {exponent}", f"POWER({base.sql} * 1, {exponent})")
        # The factor makes the base a float, so that the exponent may be negative.
        return Phrase(f"POWER({base.sql} * 1e0, {exponent})")

    def cast(self, value: Phrase, dtype: Phrase) -> Phrase:
        return Phrase(f"{value.sql}::{dtype.sql}")

    def name(self, token: Token) -> Phrase:
        """A column is quoted if SQL would take its name for a keyword, as "end", or for a field, as "body.mass"."""
        is_field = token.partition(".")[0] in self.context.names and token not in self.context.names
        is_keyword = token.lower() in _KEYWORDS and spelled_as(token, self.context.names) in self.context.names
        return as_name(token) if is_keyword or ("." in token and not is_field) else Phrase(str(token))

    def quoted(self, token: Token) -> Phrase:
        return Phrase(str(token), quoted=token[1:-1].replace('""', '"'))

    def backticked(self, token: Token) -> Phrase:
        return as_name(token[1:-1])

    def constant(self, token: Token) -> Phrase:
        return Phrase(str(token))

    def integers(self, token: Token) -> Phrase:
        first, last = sorted(map(int, token.split(":")))
        if last - first >= _LONGEST_RANGE:
            raise self.context.unreadable(f"{token} is too long a list. Write a comparison with each end")
        return self.sequence(*(Phrase(str(number)) for number in range(first, last + 1)))

    def brackets(self, *items: Phrase) -> Phrase:
        return Phrase(f"({joined(items)})", is_condition=len(items) == 1 and items[0].is_condition, items=items)

    def sequence(self, *items: Phrase) -> Phrase:
        return Phrase(f"[{joined(items)}]", items=items, is_list=True)

    def case(self, *parts: Phrase | Token) -> Phrase:
        return Phrase(_in_sequence(parts))

    def call(self, function: Token, *parts: Phrase | Token) -> Phrase:
        name = str(function)
        arguments = [part if isinstance(part, Phrase) else Phrase(str(part)) for part in parts]
        subject, _, method = name.rpartition(".")
        if subject and method in _METHODS:
            name, arguments = method, [as_name(subject), *arguments]
        match name.lower(), arguments:
            case "c", _:
                return self.sequence(*_flattened(arguments))
            case "inlist" | "isin", [first, *choices] if choices:
                return _bracketed(self._relation(first, "IN", self.sequence(*_flattened(choices))))
            case "inrange" | "between", [first, lower, upper]:
                return _bracketed(self.between(first, Token("BETWEEN", "BETWEEN"), lower, None, upper))
            case "missing" | "mi", [_, *_]:
                tests = [self._is_missing_in_stata(each) for each in arguments]
                return Phrase(f"({joined(tests, ' OR ')})", is_condition=True)
            case "is.na" | "isna" | "isnull", [first]:
                return Phrase(f"(({first.sql}) IS NULL)", is_condition=True)
            case "notna" | "notnull", [first]:
                return Phrase(f"(({first.sql}) IS NOT NULL)", is_condition=True)
            case "ifelse" | "if_else" | "cond", [test, if_true, if_false]:
                # Where the test is missing, so is the result, as in R.
                if_true, if_false = map(self._text_unless_column, (if_true, if_false))
                return Phrase(f"CASE WHEN {test.sql} THEN {if_true.sql} WHEN NOT ({test.sql}) THEN {if_false.sql} END")
            case "log", [first]:
                return Phrase(f"LN({first.sql})")
            case "as.date", [first]:
                return self._text_unless_column(first)
        return Phrase(f"{name}({joined(arguments)})")

    def _check_reach_of_negation(self, phrase: Phrase) -> None:
        """In `!poor * income`, Stata and pandas negate the first term, and R negates the product."""
        first = (phrase.compared[0] if phrase.compared else phrase).first_term
        if first is not None and (self.context.is_condition(first) or self.context.is_indicator(first)):
            rest = phrase.sql.removeprefix(first.sql)
            self.context.refuse_as_ambiguous(f"(NOT {first.sql}){rest}", f"NOT ({phrase.sql})")

    def _is_chained(self, values: list[Phrase], relations: list[str]) -> bool:
        """Whether each value is compared with the next, as in `20 <= age < 40`.

        SQL instead compares the truth of the first comparison with the third value, as in `age > 20 = TRUE`.
        """
        if any(relation not in _COMPARISONS for relation in relations):
            return False
        if relations[-1] not in _EQUALITIES:
            return True
        *_, next_to_last, last = values
        if last.quoted is None and self.context.is_condition(last):
            return False
        if last.sql not in ("0", "1"):
            return True
        if not self.context.is_constant(next_to_last):
            start = self._relation(values[-3], relations[-2], next_to_last).sql
            ending = f"{relations[-1]} {last.sql}"
            self.context.refuse_as_ambiguous(f"{start} AND {next_to_last.sql} {ending}", f"({start}) {ending}")
        return False

    def _relation(self, left: Phrase, relation: str, right: Phrase) -> Phrase:
        """A comparison, or a test such as IN, LIKE or IS NULL."""
        if relation == "%IN%":
            relation, right = "IN", right if right.items is not None else self.sequence(right)
        if right.is_list and relation in _EQUALITIES:
            relation = "IN" if relation == "=" else "NOT IN"
        tests_of_missing = {".": _TESTS_OF_DOT, "None": _TESTS_OF_NONE}.get(right.sql, {})
        if relation in tests_of_missing and right.sql not in self.context.names:
            return self._relation(left, tests_of_missing[relation], Phrase("NULL"))
        if right.items == () and relation in ("IN", "NOT IN"):
            return self._relation(left, "<>" if relation == "IN" else "=", left)
        if right.quoted == "" and relation in _EQUALITIES:
            # Stata's missing text is the empty one.
            left, right = Phrase(f"COALESCE(CAST({left.sql} AS TEXT), '')"), as_text("")
        elif relation in ("IN", "NOT IN") and right.items is not None:
            right = Phrase(f"({joined([self._beside(left, item) for item in _flattened(right.items)])})")
        elif left.quoted is not None and left.quoted not in self.context.names:
            left = self._beside(right, left)
        else:
            right = self._beside(left, right)
        return Phrase(f"{left.sql} {relation} {right.sql}", is_condition=True, compared=(left, right))

    def _is_missing_in_stata(self, value: Phrase) -> Phrase:
        is_text = is_textual(self.context.dtype(value))
        return self._relation(value, "=", Phrase('""', quoted="")) if is_text else Phrase(f"({value.sql}) IS NULL")

    def _beside(self, subject: Phrase, value: Phrase) -> Phrase:
        """A value that is compared with the subject. Double quotes enclose text if only text makes sense there."""
        if value.quoted is None or self.context.is_constant(subject) or _is_number(self.context.dtype(subject)):
            return value
        is_column = value.quoted in self.context.names and not _is_number(self.context.dtype(value))
        return value if is_column else as_text(value.quoted)

    def _text_unless_column(self, value: Phrase) -> Phrase:
        return value if value.quoted is None or value.quoted in self.context.names else as_text(value.quoted)


def _is_number(dtype: pl.DataType) -> bool:
    return dtype.is_numeric() or dtype == pl.Boolean


def _bracketed(phrase: Phrase) -> Phrase:
    return replace(phrase, sql=f"({phrase.sql})", compared=())


def _flattened(items: Sequence[Phrase]) -> list[Phrase]:
    """The items, with each list among them replaced by its own, as in c(1, 3:5)."""
    return [inner for item in items for inner in (item.items if item.items and item.is_list else [item])]
