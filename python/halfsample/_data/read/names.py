"""The names of columns, which users and producers write in any letter case."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from halfsample._base.errors import HalfsampleError, counted, listing


def spelled_as(name: str, known_names: Collection[str]) -> str:
    """The one known name that differs from `name` only in letter case. Failing that, `name` itself.

    >>> spelled_as("weight", ["WEIGHT"]), spelled_as("id", ["ID", "Id"])
    ('WEIGHT', 'id')
    """
    if name in known_names:
        return name
    fitting = {known for known in known_names if known.casefold() == name.casefold()}
    return fitting.pop() if len(fitting) == 1 else name


def names_matching(pattern: str, names: Sequence[str]) -> list[str]:
    """The names that match a regular expression as a whole: as it is written, or if none does, in any letter case.

    >>> names_matching(r"rep[0-9]", ["REP1", "REP2"]), names_matching(r"rep[0-9]", ["REP1", "Rep1"])
    (['REP1', 'REP2'], [])
    """
    exact = [name for name in names if re.fullmatch(pattern, name)]
    if exact:
        return exact
    in_any_case = [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]
    are_distinct = len({name.casefold() for name in in_any_case}) == len(in_any_case)
    return in_any_case if are_distinct else []


@dataclass(frozen=True)
class StackedColumns:
    """The columns of files whose rows are stacked. Each has its name from the first file that has it."""

    names: list[str]
    # For each file, its own spelling of those of `names` that it has.
    spellings: list[dict[str, str]]
    # For each column that is not in all the files, the files that lack it.
    lacking: dict[str, list[str]]


def stack_columns(columns_by_file: Sequence[Sequence[str]], file_names: Sequence[str]) -> StackedColumns:
    """Match the columns of several files by name, in another letter case too if only one column fits."""
    names: dict[str, None] = {}
    spellings = []
    for own_names in columns_by_file:
        spelling = _match_names(own_names, names)
        names |= dict.fromkeys(spelling)
        spellings.append(spelling)
    lacking: dict[str, list[str]] = {}
    for file, spelling in zip(file_names, spellings, strict=True):
        for name in names:
            if name not in spelling:
                lacking.setdefault(name, []).append(file)
    return StackedColumns(list(names), spellings, lacking)


def _match_names(own_names: Sequence[str], earlier_names: Collection[str]) -> dict[str, str]:
    """One file's names, each under the name that the column has in the table."""
    counts = Counter(name.casefold() for name in own_names)
    return {(spelled_as(name, earlier_names) if counts[name.casefold()] == 1 else name): name for name in own_names}


def check_in_every_file(names: Sequence[str], lacking: Mapping[str, Sequence[str]]) -> None:
    """Refuse to use a column that some file lacks, since an estimate would silently leave out that file's rows."""
    for name in names:
        if name in lacking:
            files = lacking[name]
            raise HalfsampleError(
                f"The column {name!r} is not in {counted(len(files), 'file')}: {listing(files, len(files), most=3)}. "
                "Read only the files that have it, or add it to the others."
            )
