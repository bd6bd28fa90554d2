"""What the data can tell of the parts of an expression: their types, and the texts that they hold."""

from collections.abc import Callable, Iterable

import polars as pl

from halfsample._base.errors import HalfsampleError, argument_error, first_line
from halfsample._base.messages import Text
from halfsample._data.batches.streaming import batches, reduce_batches, stream_of, sum_batches
from halfsample._data.expressions.tree import Node

# Gives an expression's columns as each of the other imputations has them, if any of them is imputed.
OtherImputations = Callable[[], Iterable[list[pl.Series]]]

_FIRST_ROWS = 2048


def as_frame(columns: list[pl.Series], rows: int = 1) -> pl.DataFrame:
    """An expression of no columns still needs a frame of the right height."""
    return pl.DataFrame(columns) if columns else pl.DataFrame(height=rows)


def is_textual(dtype: pl.DataType | None) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


class Operands:
    """The columns that an expression reads. They may be streamed, and then a question about their values is a pass."""

    def __init__(self, columns: list[pl.Series], role: str, other_imputations: OtherImputations = tuple) -> None:
        self.columns = columns
        self._other_imputations = other_imputations
        self.role = role
        self._no_rows = pl.LazyFrame(schema={column.name: column.dtype for column in columns})
        self._dtypes: dict[Node, list[pl.DataType]] = {}
        self._texts: dict[bytes, pl.Series] = {}

    @property
    def has_decimals(self) -> bool:
        return any(column.dtype == pl.Decimal for column in self.columns)

    def dtypes(self, node: Node) -> list[pl.DataType]:
        """The type of each column that the node gives. There are none if polars cannot tell."""
        if node not in self._dtypes:
            try:
                self._dtypes[node] = self._no_rows.select(node.expression).collect_schema().dtypes()
            except pl.exceptions.PolarsError:
                self._dtypes[node] = []
        return self._dtypes[node]

    def dtype(self, node: Node) -> pl.DataType | None:
        """The type of the node's columns, if they all have the same."""
        dtypes = set(self.dtypes(node))
        return dtypes.pop() if len(dtypes) == 1 else None

    def texts(self, node: Node) -> pl.Series:
        """The distinct texts in the node's columns, in order."""
        key = node.expression.meta.serialize()
        if key not in self._texts:
            try:
                self._texts[key] = reduce_batches(_union, _texts, self.columns, node.expression).sort()
            except pl.exceptions.PolarsError as error:
                raise self.error(f"{first_line(error).rstrip('.')}.") from error
        return self._texts[key]

    def absent_labels(self, node: Node, labels: pl.Series) -> list[str]:
        """Those of the labels that the node never has, in any imputation."""
        absent = self._absent_here(node, labels)
        for columns in self._other_imputations() if absent else ():
            absent = Operands(columns, self.role)._absent_here(node, pl.Series(absent, dtype=pl.String))
        return absent

    def _absent_here(self, node: Node, labels: pl.Series) -> list[str]:
        """The first batch of rows usually shows that there are none, which spares a pass."""
        stream = stream_of(self.columns)
        if stream is None or stream.client is None:
            first_batch = next(batches(self.columns), None)
            if first_batch is not None and _has_all(first_batch, node.expression, labels):
                return []
        return labels.filter(~labels.is_in(self.texts(node).implode())).to_list()

    def count(self, rows_in: Callable[[pl.DataFrame], int]) -> int:
        """The sum of a count over the batches of rows."""
        return sum_batches(_count, self.columns, rows_in)

    def error(self, cause: Text) -> HalfsampleError:
        return argument_error(self.role, cause)


def _texts(columns: list[pl.Series], expression: pl.Expr) -> pl.Series:
    parts = [column.unique().cast(pl.String) for column in as_frame(columns).select(expression)]
    return pl.concat(parts).drop_nulls().unique()


def _union(first: pl.Series, second: pl.Series) -> pl.Series:
    return pl.concat([first, second]).unique()


def _has_all(columns: list[pl.Series], expression: pl.Expr, labels: pl.Series) -> bool:
    try:
        column = as_frame(columns).select(expression).to_series()
    except pl.exceptions.PolarsError:
        return False
    # A short look at the first rows spares most conditions a look at all of them.
    return any(
        labels.is_in(rows.unique().cast(pl.String).implode()).all() for rows in (column.head(_FIRST_ROWS), column)
    )


def _count(columns: list[pl.Series], rows_in: Callable[[pl.DataFrame], int]) -> int:
    return rows_in(as_frame(columns))
