"""Opens the files that `scan` names, and fits the options to their formats and to their names of columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from halfsample._base.errors import HalfsampleError
from halfsample._data.read.file_set import FileSet
from halfsample._data.read.formats import choose_reader, have_known_suffixes
from halfsample._data.read.join import JOINED_SUFFIX, JoinedFileSets
from halfsample._data.read.names import spelled_as
from halfsample._data.read.options import Patterns, ReadOptions, Unmatched, name_of

# The options that apply only to some formats.
_FORMAT_OPTIONS = ("text", "encoding", "separator", "decimal", "header", "sheet", "layout", "records", "catalog")
# Those of them that also apply to a second file which is joined by its path.
_OPTIONS_OF_BOTH_FILES = ("text", "encoding", "decimal")


@dataclass(frozen=True)
class Join:
    """The second file, and how its rows are matched."""

    patterns: Patterns
    # The options of its own `scan`, or None if it was given by its path.
    options: ReadOptions | None
    key: Mapping[str, str]
    unmatched: Unmatched


def open_table(
    patterns: Patterns, options: ReadOptions, join: Join | None
) -> tuple[FileSet | JoinedFileSets, ReadOptions]:
    """The table, and the options with each column spelled as the table spells it."""
    _check_options_apply(patterns, options, join)
    first = FileSet(patterns, options)
    if join is None:
        options = options.renamed(lambda name: spelled_as(name, first.columns))
        first.set_options(options)
        return first, options

    second = FileSet(join.patterns, _second_options(join, options))
    key = {spelled_as(left, first.columns): spelled_as(right, second.columns) for left, right in join.key.items()}
    second_columns = join.options.columns if join.options else None
    table = JoinedFileSets(first, second, second_columns or second.columns, key, join.unmatched)
    options = options.renamed(lambda name: spelled_as(name, table.columns))
    kept = options
    if options.columns is not None:
        # A join needs "w" from the second file to give "w_joined".
        kept = _keeping(options, [name.removesuffix(JOINED_SUFFIX) for name in options.columns])
    first.set_options(_keeping(kept, list(key)))
    second.set_options(_keeping(_second_options(join, kept), list(key.values())))
    return table, options


def _check_options_apply(patterns: Patterns, options: ReadOptions, join: Join | None) -> None:
    """Refuse an option that the format would ignore."""
    applicable = set(choose_reader(patterns, options).format_options)
    if join is not None and join.options is None:
        second_reader = choose_reader(join.patterns, _second_options(join, options))
        applicable |= set(second_reader.format_options) & set(_OPTIONS_OF_BOTH_FILES)
    for option in _FORMAT_OPTIONS:
        if getattr(options, option) not in (None, ()) and option not in applicable:
            raise HalfsampleError(f"The option {option} does not apply to a file such as {name_of(patterns)}.")


def _keeping(options: ReadOptions, names: Sequence[str]) -> ReadOptions:
    """The options, with these columns among those that are kept."""
    return options if options.columns is None else replace(options, columns=(*options.columns, *names))


def _second_options(join: Join, first: ReadOptions) -> ReadOptions:
    """How to read the second file.

    What the first file's options say about a column holds in either file. A second file that the user scanned keeps
    the options of that scan too.
    """
    own = join.options
    if own is None:
        file_format = None if have_known_suffixes(join.patterns) else first.format
        of_first_file_only = dict.fromkeys(set(_FORMAT_OPTIONS) - set(_OPTIONS_OF_BOTH_FILES))
        return replace(first, format=file_format, **of_first_file_only)  # type: ignore[arg-type]
    codes = True if True in (own.codes, first.codes) else (*own.named_codes, *first.named_codes)
    missing = {name: own.missing.get(name, ()) + first.missing.get(name, ()) for name in {*own.missing, *first.missing}}
    return replace(
        own,
        codes=codes,
        missing=missing,
        text=own.text + first.text,
        dates={**first.dates, **own.dates},
        keep_markers=first.keep_markers,
    )
