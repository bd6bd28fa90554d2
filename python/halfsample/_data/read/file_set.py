"""The files of a list or a glob, read as one table with its types, missing values and value labels."""

import re
from collections.abc import Sequence
from functools import cache, partial

import polars as pl

from halfsample._base.errors import HalfsampleError, first_line, suggestion, warn
from halfsample._base.messages import Message
from halfsample._base.saving import MANIFEST, PLAN
from halfsample._data.read.advice import reading_option
from halfsample._data.read.categories import Categories
from halfsample._data.read.cells import TextCellReader
from halfsample._data.read.coding import apply_value_labels, can_hold_codes, codes_to_null
from halfsample._data.read.column_types import apply_implied_decimals, convert_text
from halfsample._data.read.date_columns import as_dates
from halfsample._data.read.formats import choose_reader, listed_files
from halfsample._data.read.names import stack_columns
from halfsample._data.read.options import Code, Mark, Patterns, ReadOptions, name_of
from halfsample._data.read.origin import TextOrigin
from halfsample._data.read.reader import FileReader
from halfsample._data.read.stack import stack_frames
from halfsample._data.read.stored_categories import stacked_categories
from halfsample._data.read.text_labels import warn_of_uneven_padding
from halfsample._data.read.values import evident_marks, parse_numbers, set_to_null

# Several numbers that are written as one code, such as "98,99", "97-99" or "97..99".
_LIST_OR_RANGE = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[,;:/ -]|\.\.)[0-9.,;:/ -]*[0-9]")


class FileSet:
    """One or more files of one format. `columns` are those of any file, and `lacking` those that not all have."""

    def __init__(self, patterns: Patterns, options: ReadOptions) -> None:
        reader_class = choose_reader(patterns, options)
        self.name = name_of(patterns)
        self.options = options
        self.readers = [reader_class(path, options) for path in listed_files(patterns)]
        stacked = stack_columns([reader.columns for reader in self.readers], [reader.name for reader in self.readers])
        self.columns = stacked.names
        self.lacking = stacked.lacking
        if len(self.lacking) == len(self.columns) > 0:
            raise HalfsampleError(f"No column is in all of the files {self.name}, so they are not parts of one table.")
        self._spellings = dict(zip(self.readers, stacked.spellings, strict=True))
        self._warn_of_unfinished_weights()

    def set_options(self, options: ReadOptions) -> None:
        """Take options that spell the columns as `columns` does. Nothing may have been read yet."""
        self.options = options
        for reader in self.readers:
            reader.options = options.renamed(partial(self.name_in, reader))

    def name_in(self, reader: FileReader, name: str) -> str:
        """How one of the files spells the name of a column."""
        return self._spellings[reader].get(name, name)

    def _warn_of_unfinished_weights(self) -> None:
        """Warn of a folder of partitioned weights that has its plan, but not the manifest which is written last."""
        folders = {reader.path.parent for reader in self.readers if reader.path.match("part-*.parquet")}
        for folder in sorted(folders):
            if (folder / PLAN).exists() and not (folder / MANIFEST).exists():
                warn(f"The writing of the weights in {folder} has not finished, so rows may be missing.")

    def read(self, names: Sequence[str], *, keep_text: Sequence[str] = (), keep_codes: bool = False) -> pl.DataFrame:
        """The named columns of all the files.

        Whatever the options say, the columns in `keep_text` stay text if they are read as text, and with `keep_codes`
        no column takes its value labels.
        """
        if not names:
            return pl.DataFrame()
        frames = [self._read_file(reader, names) for reader in self.readers]
        stacked = self._stack(frames)
        row_counts = [frame.height for frame in frames]
        # The files have one format, so this is either all the readers or none.
        text_readers = [reader for reader in self.readers if isinstance(reader, TextCellReader)]
        origin = self._text_origin(text_readers, row_counts)
        columns = []
        for name in names:
            column = stacked[name]
            if name in self.options.dates:
                columns.append(self._convert_dates(column))
                continue
            if text_readers and name not in keep_text:
                column = self._convert_text(column, origin, self._numeric_cells(name, text_readers, row_counts))
            self._check_no_list_as_code(stacked[name], column)
            if len(text_readers) > 1 and name not in (*keep_text, *self.options.text):
                warn_of_uneven_padding(column, origin)
            if text_readers and not self.options.control_totals:
                _check_last_numbers(column, text_readers, row_counts)
            column_keeps_codes = keep_codes or self.options.keeps_codes(name)
            columns.append(self._apply_codes(column, column_keeps_codes, was_text=bool(text_readers)))
        return pl.DataFrame(columns)

    @property
    def categories(self) -> Categories:
        """The categories of the columns of numbers or dates that any of the files holds as categorical."""
        of_each_file = [
            {name: reader.categories[own_name] for name, own_name in spelling.items() if own_name in reader.categories}
            for reader, spelling in self._spellings.items()
        ]
        return stacked_categories(of_each_file)

    def _read_file(self, reader: FileReader, names: Sequence[str]) -> pl.DataFrame:
        """One file's rows, under the table's names. A column that it lacks is null."""
        spelling = self._spellings[reader]
        # If it has none of them, another column gives the number of its rows.
        own_names = [spelling[name] for name in names if name in spelling] or reader.columns[:1]
        frame = reader.read(own_names)
        blank_dtype = pl.String if isinstance(reader, TextCellReader) else pl.Null
        blank = pl.Series(dtype=blank_dtype).extend_constant(None, frame.height if self.lacking else 0)
        return pl.DataFrame({name: frame[spelling[name]] if name in spelling else blank for name in names})

    def _stack(self, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
        try:
            return stack_frames(frames, [reader.name for reader in self.readers])
        except pl.exceptions.PolarsError as error:
            cause = first_line(error)
            raise HalfsampleError(f"The files {self.name!r} disagree on a column's type: {cause}") from error

    def _text_origin(self, readers: Sequence[TextCellReader], row_counts: Sequence[int]) -> TextOrigin:
        @cache
        def marks_of_all_files() -> set[Mark]:
            return evident_marks(column for reader in readers for column in reader.first_text_cells())

        def locate_row(row: int) -> str:
            for reader, row_count in zip(readers, row_counts, strict=True):
                if row < row_count:
                    return f"{reader.name}, line {reader.line_numbers()[row]:,}"
                row -= row_count
            return self.name

        usual_marks = {reader.usual_decimal_mark for reader in readers}
        usual_mark = usual_marks.pop() if len(usual_marks) == 1 else None
        return TextOrigin(self.options, usual_mark, marks_of_all_files, locate_row)

    def _convert_dates(self, column: pl.Series) -> pl.Series:
        """A column that `dates` names. Missing codes such as 99999999 go first, since they are no dates."""
        coded = self._apply_codes(column, keep_codes=True, was_text=column.dtype == pl.String)
        return as_dates(coded, self.options.dates[column.name])

    def _numeric_cells(
        self, name: str, readers: Sequence[TextCellReader], row_counts: Sequence[int]
    ) -> pl.Series | None:
        """For each cell of a column, whether its file stores it as a number. It is None if the format has only text."""
        masks = []
        for reader, row_count in zip(readers, row_counts, strict=True):
            own_name = self._spellings[reader].get(name)
            mask = pl.repeat(False, row_count, eager=True) if own_name is None else reader.numeric_cells(own_name)
            if mask is None:
                return None
            masks.append(mask)
        return pl.concat(masks)

    def _convert_text(self, text: pl.Series, origin: TextOrigin, is_numeric_cell: pl.Series | None) -> pl.Series:
        """A column of text in the type that its values and the options call for."""
        name = text.name
        if name in self.options.text:
            return text
        # Missing codes such as "refused" go first, since they would keep the column from being numeric.
        text_codes = [code for code in self.options.missing_codes(name) if isinstance(code, str)]
        if text_codes:
            text = set_to_null(text, text_codes)
        column = convert_text(text, origin, is_numeric_cell)
        decimals = self.options.layout[name].decimals if self.options.layout else 0
        return apply_implied_decimals(text, column, decimals, origin) if decimals else column

    def _check_no_list_as_code(self, as_read: pl.Series, column: pl.Series) -> None:
        """Refuse a missing code such as "98,99". It would match no number, and leave them all in the estimates.

        It is allowed if the file has that very text, as a cell or as a value label.
        """
        for code in self.options.missing_codes(column.name):
            if not (isinstance(code, str) and _LIST_OR_RANGE.fullmatch(code) and _holds_numbers(column)):
                continue
            if as_read.dtype == pl.String:
                is_in_file = code in as_read
            else:
                is_in_file = code in self._value_labels(column.name, must_agree=False).values()
            if not is_in_file:
                message = Message(
                    "{missing}: {name!r} holds numbers, and {code!r} is not one. Give each code on its own, "
                    "with a point for any decimals, as in {option}.",
                    name=column.name,
                    code=code,
                    option=reading_option("missing", {column.name: [98, 99]}),
                )
                raise HalfsampleError(message)

    def _apply_codes(self, column: pl.Series, keep_codes: bool, was_text: bool) -> pl.Series:
        """The column with null for its missing codes, and with value labels for the other codes unless they are kept.

        The user may declare a missing value by its code or by its label.
        """
        declared = self.options.missing_codes(column.name)
        uses_labels = not keep_codes or any(isinstance(code, str) for code in declared)
        labels = self._value_labels(column.name, must_agree=uses_labels)
        if not was_text:
            self._check_missing_codes_apply(column, labels)
        missing = (*declared, *(code for code, label in labels.items() if label in declared))
        column = codes_to_null(column, self._stored_codes(column.name, missing))
        if keep_codes:
            return column
        return apply_value_labels(column, {code: label for code, label in labels.items() if code not in missing})

    def _stored_codes(self, name: str, codes: Sequence[Code]) -> list[Code]:
        """The codes as any of the files stores them in a column."""
        stored = set[Code]()
        for reader in self.readers:
            for code in codes:
                stored.update(reader.stored_codes(self.name_in(reader, name), code))
        return list(stored)

    def _check_missing_codes_apply(self, column: pl.Series, labels: dict[Code, str]) -> None:
        """Refuse a code that was declared for this very column, but that no value of its type could match."""
        name = column.name
        were_numbers = column.dtype.is_temporal() and self.readers[0].has_codes_among_dates
        for code in self.options.missing.get(name, ()):
            if not (can_hold_codes(column) or were_numbers):
                message = Message(
                    "{missing}: {name!r} has the type {dtype}, which has no codes.", name=name, dtype=column.dtype
                )
                raise HalfsampleError(message)
            if isinstance(code, str) and (column.dtype.is_numeric() or were_numbers) and code not in labels.values():
                message = Message(
                    "{missing}: {name!r} holds numbers, and none has the label {code!r}.{hint}",
                    name=name,
                    code=code,
                    hint=f" {suggestion(code, labels.values())}" if labels else "",
                )
                raise HalfsampleError(message)

    def _value_labels(self, name: str, must_agree: bool) -> dict[Code, str]:
        """A column's value labels from all the files. Unless they must agree, a code has its first file's label."""
        labels: dict[Code, str] = {}
        for reader in self.readers:
            for code, label in reader.value_labels.get(self.name_in(reader, name), {}).items():
                if isinstance(code, float) and code.is_integer():
                    code = int(code)
                earlier_label = labels.setdefault(code, label)
                if must_agree and label != earlier_label:
                    message = Message(
                        "The code {code!r} of {name!r} is {label!r} in {file}, and {earlier_label!r} in an "
                        "earlier file. If they mean the same, give {option}.",
                        code=code,
                        name=name,
                        label=label,
                        file=reader.name,
                        earlier_label=earlier_label,
                        option=reading_option("codes", [name]),
                    )
                    raise HalfsampleError(message)
        return labels


def _holds_numbers(column: pl.Series) -> bool:
    """Whether it is numbers, or text that can be used as numbers, such as those that are padded with zeros."""
    return column.dtype.is_numeric() or (column.dtype == pl.String and parse_numbers(column) is not None)


def _check_last_numbers(column: pl.Series, readers: Sequence[TextCellReader], row_counts: Sequence[int]) -> None:
    """Have each file check its rows of a stacked column for a last row that sums the others."""
    start = 0
    for reader, row_count in zip(readers, row_counts, strict=True):
        reader.check_last_number(column.slice(start, row_count))
        start += row_count
