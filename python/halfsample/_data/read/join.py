"""A second table, such as one of replicate weights, whose rows are found by a key."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import polars as pl

from halfsample._base.errors import HalfsampleError, counted, listing, suggestion, warn
from halfsample._data.read.options import Unmatched, option
from halfsample._data.read.table import FileSet
from halfsample._data.read.values import as_integers

# Added to the name of a column of the second table that the first has too.
SUFFIX = "_joined"


class Joined:
    """It has the rows of the first table, in their order."""

    def __init__(
        self, first: FileSet, second: FileSet, offered: Sequence[str], key: Mapping[str, str], unmatched: Unmatched
    ) -> None:
        """`key` leads from the names in the first table to those in the second."""
        for ours, theirs in key.items():
            for table, name in ((first, ours), (second, theirs)):
                if name not in table.columns:
                    pair = option("key", repr({ours: "NAME"}))
                    remedy = f" If its name differs there, give {pair}." if table is second and ours == theirs else ""
                    raise HalfsampleError(
                        f"key: {table.name} has no column {name!r}. {suggestion(name, table.columns)}{remedy}"
                    )
        self._first, self._second, self._key, self._unmatched = first, second, key, unmatched
        own = set(first.columns)
        # Each column's name in the second table.
        self._added = {name + SUFFIX * (name in own): name for name in offered if name not in key.values()}
        if len(self._added) < len(set(offered) - set(key.values())) or own & set(self._added):
            raise HalfsampleError(f"join: the files share a column's name, both with {SUFFIX!r} after it and without.")
        self.parts, self.columns = [*first.parts, *second.parts], [*first.columns, *self._added]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_rows"}

    def read(self, names: Sequence[str], *, text: Sequence[str] = ()) -> pl.DataFrame:
        rows, own = self._rows, [name for name in names if name not in self._added]
        shared = [name for name in own if self._added.get(name + SUFFIX) == name]
        wanted = dict.fromkeys([*(self._added[name] for name in names if name in self._added), *shared])
        first, second = self._first.read(own, text=text), self._second.read(list(wanted), text=text)
        for name in shared:
            one, other = first[name].filter(rows.is_not_null()), second[name].gather(rows.drop_nulls())
            if not (one.dtype.is_numeric() and other.dtype.is_numeric()) and one.dtype != other.dtype:
                one, other = one.cast(pl.String), other.cast(pl.String)
            if count := one.ne_missing(other).sum():
                warn(
                    f"Both files have {name!r}, and they differ in {counted(int(count), 'row')}. It is that of "
                    f"{self._first.name}. That of {self._second.name} is {name + SUFFIX!r}."
                )
        added = self._added
        frame = pl.DataFrame(
            {name: second[added[name]].gather(rows) if name in added else first[name] for name in names}
        )
        return frame.filter(rows.is_not_null()) if self._unmatched == "drop" and names else frame

    @cached_property
    def _rows(self) -> pl.Series:
        """The row of the second table that goes with each of the first, or null."""
        first = self._first.read([*self._key], codes=True)
        second = self._second.read([*self._key.values()], codes=True)
        pairs = {f"key{at}": self._alike(*pair) for at, pair in enumerate(zip(first, second, strict=True))}
        ours, theirs = (pl.DataFrame({name: pair[side] for name, pair in pairs.items()}) for side in (0, 1))

        def keys(table: pl.DataFrame, rows: pl.Series) -> str:
            named = (", ".join(f"{key.name}={key[row]!r}" for key in table) for row in rows)
            return listing(named, len(rows), most=5)

        theirs = theirs.with_row_index("row").drop_nulls()
        if (repeated := theirs.drop("row").is_duplicated()).any():
            rows = theirs.filter(repeated).unique(list(pairs), keep="first", maintain_order=True)["row"]
            raise HalfsampleError(
                f"{self._second.name} has more than one row for {counted(len(rows), 'key')}: {keys(second, rows)}. "
                "Name all the columns that tell its rows apart in key."
            )
        rows = ours.join(theirs, on=list(pairs), how="left", maintain_order="left")["row"]
        if rows.has_nulls() and (self._unmatched == "fail" or rows.null_count() == len(rows)):
            remedy = f"To read them as missing there give {option('unmatched', repr('keep'))}, or else 'drop'."
            raise HalfsampleError(
                f"{self._second.name} has no match for {counted(rows.null_count(), 'row')} of {self._first.name}: "
                f"{keys(first, rows.is_null().arg_true())}. "
                + ("No key matches." if rows.null_count() == len(rows) else remedy)
            )
        spare = (~pl.int_range(second.height, eager=True).is_in(rows.cast(pl.Int64).implode())).arg_true()
        if len(spare) and self._unmatched == "fail":
            warn(
                f"{self._first.name} has no match for {counted(len(spare), 'row')} of {self._second.name}, left out: "
                f"{keys(second, spare)}. If that is as it should be, give {option('unmatched', repr('drop'))}."
            )
        return rows

    def _alike(self, *keys: pl.Series) -> list[pl.Series]:
        """Two columns in one type. Text matches numbers if no two of its values spell the same number."""
        keys = tuple(as_integers(key.fill_nan(None) if key.dtype.is_float() else key) for key in keys)
        if any(key.dtype.is_nested() for key in keys):
            raise HalfsampleError(f"key: rows cannot be matched by {keys[0].name!r}, which holds lists or records.")
        if all(key.dtype == keys[0].dtype != pl.Categorical for key in keys):
            return list(keys)
        texts = [key.cast(pl.String) for key in keys]
        for kind in (pl.Int64, pl.Float64) if any(key.dtype.is_numeric() for key in keys) else ():
            numbers = [text.cast(kind, strict=False) for text in texts]
            pairs = zip(numbers, texts, strict=True)
            if all((a.null_count(), a.n_unique()) == (b.null_count(), b.n_unique()) for a, b in pairs) and (
                kind == pl.Int64 or not any((one.abs() > 2**53).any() for one in numbers)
            ):
                return numbers
        return texts
