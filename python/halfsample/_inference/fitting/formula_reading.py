"""From the text of a formula to its terms, with R's spellings put into ours.

Between terms, `+`, `:`, `*` and `^` say which terms there are, and formulaic works that out. Within a call, such as
`I(x^2)`, they are arithmetic. So each factor is read here, and formulaic sees only a name in its place.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from halfsample._base.errors import HalfsampleError, first_line, warn
from halfsample._data.read.names import spelled_as
from halfsample._inference.fitting import formula_advice as advice
from halfsample._inference.fitting.formula_text import Factor, Term, column_node, in_our_spelling, written

_TOKEN = re.compile(
    r"""
    "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'     # a label
    | `[^`]*`                                 # any name
    | (?<![\w.])[\d.]+[eE][-+]\d+             # a number such as 1e-5
    | (?:splines::|stats::|survival::)?[\w.]+ # a name or a number
    | %in% | %/% | %% | \*\* | // | && | \|\| | [<>=!~]= | <> | \S
    """,
    re.VERBOSE,
)
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
# The names that formulaic provides as modules.
_MODULES = ("np", "contr")
# What stands for a factor, by its number, while formulaic works out the terms.
_STAND_IN = re.compile(r"factor_(\d+)_")


def read_formula(text: str, columns: Collection[str]) -> tuple[list[Term] | None, list[Term]]:
    """The terms of the left side, if there is one, and those of the right side."""
    import formulaic  # type: ignore[import-untyped]

    pieces = list(_pieces(text))
    _check_between_terms(text, [piece[0] if len(piece) == 1 else "factor" for piece in pieces])
    factors = list[Factor]()
    outline = list[str]()
    for piece in pieces:
        if len(piece) == 1 and not _is_name(piece[0]):
            outline.append(piece[0])
            continue
        factor = _factor(piece, columns)
        if factor not in factors:
            factors.append(factor)
        outline.append(f"factor_{factors.index(factor)}_")
    try:
        parsed = formulaic.Formula(" ".join(outline))
    except Exception as error:
        cause = _STAND_IN.sub(lambda found: factors[int(found[1])].label, first_line(error))
        raise HalfsampleError(
            f"Cannot read the formula {text!r}: {cause} Write it as in 'y ~ a + b', with any arithmetic within I()."
        ) from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", parsed)
    if not all(isinstance(side, formulaic.SimpleFormula) for side in (left or right, right)):
        raise HalfsampleError(f"The formula {text!r} has more than one part. Clusters belong to the design.")
    _warn_of_idle_powers(outline, factors)
    return None if left is None else _terms(left, factors), _terms(right, factors)


def term_in_our_spelling(text: str, columns: Collection[str]) -> str:
    """The name that results give to a term, as `C(g):x` to `factor(g):x`. Other text stays as it is."""
    try:
        return "".join(":" if piece == [":"] else _factor(piece, columns).label for piece in _pieces(text))
    except HalfsampleError:
        return text


def _terms(side: Any, factors: list[Factor]) -> list[Term]:
    def factor_of(name: str) -> Factor:
        stand_in = _STAND_IN.fullmatch(name)
        return factors[int(stand_in[1])] if stand_in else Factor(name, None)

    return [tuple(factor_of(factor.expr) for factor in term.factors) for term in side]


def _pieces(text: str) -> Iterator[list[str]]:
    """The tokens of each factor, and of each operator or bracket between factors."""
    piece, depth = list[str](), 0
    for token in _TOKEN.finditer(text):
        piece.append(token[0])
        if depth or token[0] == "{" or len(piece) > 1:
            depth += (token[0] in _OPENING) - (token[0] in _CLOSING)
        is_called = _is_name(token[0]) and text.startswith(("(", "["), token.end())
        if not (depth or is_called):
            yield piece
            piece = []
    if piece:
        raise HalfsampleError(f"The formula {text!r} has a bracket that is not closed.")


def _is_name(token: str) -> bool:
    return re.fullmatch(r"`[^`]*`|(?![\d.]+$)[\w.:]*[\w.]", token) is not None


def _check_between_terms(text: str, tokens: list[str]) -> None:
    for token in tokens:
        advice.check_operator(token)
    if "." in tokens:
        raise HalfsampleError("Name each predictor. A dot for all other columns would take in the design's too.")
    # R computes y - z before the ~, where formulaic would take the term z away from y.
    response = tokens[: tokens.index("~")] if "~" in tokens else []
    if {"+", "-", "*", "/", "^", "**", ":"} & set(response):
        raise HalfsampleError(
            f"The formula needs one response before the ~, and is {text!r}. Put arithmetic within I(), as in I(y - z)."
        )


def _warn_of_idle_powers(outline: list[str], factors: list[Factor]) -> None:
    for base, operator, power in zip(outline, outline[1:], outline[2:], strict=False):
        stand_in = _STAND_IN.fullmatch(base)
        if stand_in is None:
            continue
        name = factors[int(stand_in[1])].label
        if operator in (":", "*") and power == base:
            warn(f"In a formula, {name}{operator}{name} is just {name}. For its square, write I({name}**2).")
        elif operator in ("^", "**"):
            warn(f"In a formula, {name}{operator}{power} is just {name}. For its power, write I({name}**{power}).")


def _factor(tokens: list[str], columns: Collection[str]) -> Factor:
    if len(tokens) == 1:
        name = column_named(tokens[0].strip("`"), columns)
        if name in ("0", "1"):
            raise HalfsampleError(f"A formula cannot tell a column named {name} from the intercept. Rename it.")
        return Factor(name, column_node(name, name))
    if tokens[0] == "{":
        tokens = ["(", *tokens[1:-1], ")"]
    try:
        tree = ast.parse(" ".join(_Call(tokens, columns).as_python()), mode="eval").body
    except HalfsampleError:
        raise
    except (SyntaxError, ValueError) as error:
        raise HalfsampleError(
            f"Cannot read the formula's {_as_text(tokens)}. Terms are written as in I(x**2), I(20 <= x < 40), "
            "I(x in [1, 2]) and np.where(g == 'a', x, 0)."
        ) from error
    tree = in_our_spelling(tree)
    return Factor(written(tree), tree)


def _as_text(tokens: list[str]) -> str:
    return re.sub(r" (?=[(),\]])|(?<=[(\[]) ", "", " ".join(tokens))


def find_column(name: str, columns: Collection[str]) -> str | None:
    """The column of this name, or else the only one that has it in another letter case."""
    column = spelled_as(name, columns)
    return column if column in columns else None


def column_named(name: str, columns: Collection[str]) -> str:
    column = find_column(name, columns)
    if column is None:
        raise advice.unknown_name(name, columns)
    return column


@dataclass(frozen=True)
class _Call:
    """The tokens of a factor that is computed, such as `log(x)`."""

    tokens: list[str]
    columns: Collection[str]

    def as_python(self) -> Iterator[str]:
        """The tokens as Python code, in which each column is a `column_node`."""
        # The token before each bracket that is open, which for a call is its function.
        callers = list[str]()
        names_argument = False
        for place, token in enumerate(self.tokens):
            before, after = self._at(place - 1), self._at(place + 1)
            if token in _OPENING:
                callers.append(before)
            elif token in _CLOSING and callers:
                callers.pop()
            if names_argument:
                names_argument = False
                yield token
            elif after == "=" and token.isidentifier() and before in ("(", ",") and self._takes_options(callers[-1]):
                names_argument = True
                yield token
            elif self._is_local(token, place):
                yield token
            elif before == "(" and self._at(place - 2) == "Q" and token[0] in "'\"":
                name = column_named(ast.literal_eval(token), self.columns)
                yield f"{name!r}, {f'Q({name!r})'!r}"
            elif token.startswith("`") and len(token) > 1:
                yield self._column(column_named(token[1:-1], self.columns), quoted=True)
            elif token in ("#", "$") or (token == "." and not _ends_value(before)):
                advice.check_operator(token)
                raise advice.unknown_name(token, self.columns)
            elif _is_name(token) and not (token.startswith(".") and _ends_value(before)):
                yield self._word(token, before, after)
            else:
                yield advice.RENAMED_OPERATORS.get(token, token)

    def _is_local(self, token: str, place: int) -> bool:
        """Whether a token is the v of an enclosing `lambda v: ...`, or an attribute of it."""
        depth = 0
        for earlier in range(place - 1, -1, -1):
            if self.tokens[earlier : earlier + 3] == ["lambda", token.partition(".")[0], ":"] and depth == 0:
                return True
            depth = max(depth + (self.tokens[earlier] in _CLOSING) - (self.tokens[earlier] in _OPENING), 0)
        return False

    def _at(self, place: int) -> str:
        return self.tokens[place] if 0 <= place < len(self.tokens) else ""

    @staticmethod
    def _takes_options(caller: str) -> bool:
        """Whether `a = 1` within this function's brackets names an argument. Elsewhere it compares, as in SQL."""
        return _is_name(caller) and caller != "I" and not keyword.iskeyword(caller.lower())

    def _word(self, word: str, before: str, after: str) -> str:
        if word in ("True", "False", "None") or (word[0].isdigit() and word not in self.columns):
            return word
        operator = advice.RENAMED_WORDS.get(word, word)
        # A column may be named `in` or `class`. Its place tells it from the operator.
        if keyword.iskeyword(operator) and (_ends_value(before) or _starts_value(after)):
            return operator
        if after == "(":
            return self._function(word)
        if word in advice.TRUTH_VALUES and word not in self.columns and (len(word) > 1 or before == "="):
            return str(advice.TRUTH_VALUES[word])
        if column := find_column(word, self.columns):
            return self._column(column)
        if word in ("int", "float", "bool", "str"):
            return word
        if word in advice.TRUTH_VALUES:
            return str(advice.TRUTH_VALUES[word])
        if attribute := self._attribute(word):
            return attribute
        raise advice.unknown_name(word, self.columns)

    def _function(self, word: str) -> str:
        from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped]

        name = word.rpartition("::")[2]
        name = advice.RENAMED_FUNCTIONS.get(name, name)
        # `in_our_spelling` deals with these, as their meaning depends on their arguments.
        if name in ("c", "factor", "as.numeric"):
            return name.replace(".", "_")
        if name in TRANSFORMS or hasattr(builtins, name):
            return name
        if not advice.has_advice(name) and (attribute := self._attribute(name)):
            return attribute
        raise advice.unknown_function(name)

    def _attribute(self, word: str) -> str | None:
        """The code for a word such as `np.pi` or `net.income.mean`."""
        parts = word.split(".")
        if len(parts) > 1 and parts[0] in _MODULES:
            return word
        # Stata's i.x is no attribute of a column `i`.
        if len(parts) == 2 and parts[0] in ("i", "c") and parts[1] in self.columns:
            return None
        for count in range(len(parts) - 1, 0, -1):
            if column := find_column(".".join(parts[:count]), self.columns):
                return ".".join([self._column(column), *parts[count:]])
        return None

    @staticmethod
    def _column(name: str, quoted: bool = False) -> str:
        is_plain = name.isidentifier() and not (quoted or keyword.iskeyword(name))
        return ast.unparse(column_node(name, name if is_plain else f"`{name}`"))


def _ends_value(token: str) -> bool:
    is_operator = keyword.iskeyword(advice.RENAMED_WORDS.get(token, token)) and token not in ("True", "False")
    return re.search(r"""[\w)\]`'"]$""", token) is not None and not is_operator


def _starts_value(token: str) -> bool:
    is_operator = advice.RENAMED_WORDS.get(token, token) in ("and", "or", "in")
    return token in ("~", "!") or (re.match(r"""[\w(\[`'"]""", token) is not None and not is_operator)
