"""Decodes the bytes of a text file, which may be gzipped, into blocks of complete lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from halfsample._base.errors import HalfsampleError, warn
from halfsample._base.messages import Message, Text
from halfsample._data.read.advice import reading_option

_GZIP_START = b"\x1f\x8b"
# The longer marks come first, since that of UTF-32 starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The number of bytes at the start of a file from which its encoding is recognised.
_PROBE_BYTES = 256
# A file is taken as UTF-16 if its zero bytes at even and odd positions differ by more than one in this many bytes.
_BYTES_PER_ZERO = 8
# A file of more lines than this was written by a program, and not typed.
_MOST_TYPED_LINES = 1000
# The most lines that are searched for a closing quote. A lone quote may mean inches, and then has no partner.
_MOST_QUOTED_LINES = 1000
# A message shows at most this many characters on each side of a byte that cannot be decoded.
_CONTEXT_CHARACTERS = 30

# Python's "surrogateescape" handler turns a byte b that it cannot decode into the character U+DC00 + b.
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")
# What each such byte means in the Western European code page. The five that it leaves undefined give "".
_AS_CP1252 = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") for byte in range(128, 256)}


class Decoder:
    """Gives the text of one file.

    The encoding is the first of these that applies: that of a byte order mark, `encoding`, UTF-16 if the pattern of
    zero bytes shows it, and UTF-8. Only in the last case are invalid bytes read as cp1252, with a warning. `remedy`
    replaces the usual advice for text that cannot be decoded.
    """

    def __init__(self, path: Path, name: str, encoding: str | None, remedy: Text = "") -> None:
        self.path = path
        self.name = name
        self._remedy = remedy or Message(
            "Name its encoding, as in {option}.", option=reading_option("encoding", "cp1250")
        )
        self._used_cp1252 = False
        with path.open("rb") as file:
            self._is_gzipped = file.read(len(_GZIP_START)) == _GZIP_START
        try:
            with self._open_bytes() as stream:
                start = stream.read(_PROBE_BYTES)
        except zlib.error as error:
            raise EOFError(error) from error
        known_encoding = _marked_encoding(start) or encoding or _unmarked_utf16(start)
        self._encoding_is_known = known_encoding is not None
        self.encoding = known_encoding or "utf-8"

    @property
    def is_utf8(self) -> bool:
        """Whether the text that has been decoded so far was in UTF-8."""
        return codecs.lookup(self.encoding).name.startswith("utf-8") and not self._used_cp1252

    def _open_bytes(self) -> gzip.GzipFile | io.BufferedReader:
        return gzip.open(self.path) if self._is_gzipped else self.path.open("rb")

    def blocks(self, size: int, newline: str | None = None) -> Iterator[tuple[int, str, bool]]:
        """Blocks of about `size` characters, each as (the number of its first line, its text, whether it is the last).

        `newline` is as for `open`: by default every kind of line end becomes \\n. Damage raises EOFError.
        """
        first_line = 1
        try:
            with io.TextIOWrapper(self._open_bytes(), self.encoding, "surrogateescape", newline) as file:
                text = _read_complete_lines(file, size)
                while text:
                    next_text = _read_complete_lines(file, size)
                    is_last = not next_text
                    if is_last:
                        # Old programs end a file with Ctrl-Z.
                        text = text.rstrip("\x1a")
                    self._check_no_zero_byte(text, first_line)
                    yield first_line, self._replace_undecoded_bytes(text, first_line), is_last
                    first_line += text.count("\n")
                    text = next_text
        except (UnicodeError, zlib.error) as error:
            raise EOFError(error) from error

    def check_final_line_end(self, first_line: int, text: str) -> None:
        """Warn if the last block stops without a line end, which suggests that the file was cut short.

        Programs end every line, but a person who types a short file may not. gzip detects a cut by itself.
        """
        last_line = first_line + text.count("\n")
        if last_line > _MOST_TYPED_LINES and text.rpartition("\n")[2].strip() and not self._is_gzipped:
            warn(
                f"{self.name} has no line end after line {last_line:,}, so it may have been cut short. "
                "If it is whole, add one."
            )

    def _check_no_zero_byte(self, text: str, first_line: int) -> None:
        position = text.find("\0")
        if position >= 0:
            line = first_line + text.count("\n", 0, position)
            raise HalfsampleError(
                f"Cannot read {self.name}: line {line:,} has a zero byte, so it is damaged or not text."
            )

    def _replace_undecoded_bytes(self, text: str, first_line: int) -> str:
        """The text with its undecoded bytes read as cp1252. That is refused if the encoding is known to be another."""
        undecoded = None if text.isascii() else _UNDECODED_BYTE.search(text)
        if undecoded is None:
            return text
        line = first_line + text.count("\n", 0, undecoded.start())
        field = _field_around(text, undecoded.start())
        if self._encoding_is_known or not _is_valid_cp1252(text):
            message = Message(
                "Cannot read {file}: line {line:,} is not in {codec}, at {field!r}. {remedy}",
                file=self.name,
                line=line,
                codec=self.encoding,
                field=field,
                remedy=self._remedy,
            )
            raise HalfsampleError(message)
        if not self._used_cp1252:
            message = Message(
                "{file} is not in UTF-8, so it is read as Western European (cp1252), in which line {line:,} "
                "has {field!r}. That may be wrong. {remedy}",
                file=self.name,
                line=line,
                field=field,
                remedy=self._remedy,
            )
            warn(message)
            self._used_cp1252 = True
        return _UNDECODED_BYTE.sub(lambda byte: _AS_CP1252[byte[0]], text)


def as_utf8_or_cp1252(stored: bytes) -> str | None:
    """Text whose bytes are read as UTF-8 where they are valid, and else as cp1252. It is None if that fails too."""
    text = stored.decode("utf-8", "surrogateescape")
    return _UNDECODED_BYTE.sub(lambda byte: _AS_CP1252[byte[0]], text) if _is_valid_cp1252(text) else None


def _marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte order mark declares, if the file starts with one."""
    return next((encoding for mark, encoding in _BYTE_ORDER_MARKS.items() if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    """The kind of UTF-16, if the file is in it. There each comma and digit has a zero as one of its two bytes."""
    zeros_at_even = start[::2].count(0)
    zeros_at_odd = start[1::2].count(0)
    if abs(zeros_at_even - zeros_at_odd) <= len(start) // _BYTES_PER_ZERO:
        return None
    return "utf-16-be" if zeros_at_even > zeros_at_odd else "utf-16-le"


def _is_valid_cp1252(text: str) -> bool:
    """Whether cp1252 has a character for each byte that could not be decoded."""
    return all(_AS_CP1252[byte] for byte in set(_UNDECODED_BYTE.findall(text)))


def _field_around(text: str, position: int) -> str:
    """The field that holds a position, as cp1252 reads it, for a message."""
    field_end = '[\n\t,;"]'
    before = re.split(field_end, text[max(0, position - _CONTEXT_CHARACTERS) : position])[-1]
    after = re.split(field_end, text[position : position + _CONTEXT_CHARACTERS])[0]
    return _UNDECODED_BYTE.sub(lambda byte: _AS_CP1252[byte[0]] or "\N{REPLACEMENT CHARACTER}", before + after)


def _read_complete_lines(file: io.TextIOBase, size: int) -> str:
    """About `size` characters, up to a line end that is not between quotes, so that no row is split between blocks."""
    pieces = [file.read(size) + file.readline()]
    quote_count = pieces[0].count('"')
    while quote_count % 2 and len(pieces) < _MOST_QUOTED_LINES:
        line = file.readline()
        if not line:
            break
        pieces.append(line)
        quote_count += line.count('"')
    return "".join(pieces)
