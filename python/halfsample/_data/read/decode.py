"""From the bytes of a text file to blocks of whole lines."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from halfsample._base.errors import HalfsampleError, warn
from halfsample._data.read.options import option

# The longer marks come first, as that of UTF-32 starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The most lines of a file that someone may have typed.
_TYPED = 1000
# Python holds a byte that it could not decode as one of these.
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") for byte in range(128, 256)}


class Decoder:
    """The file's own mark settles its encoding, or else `encoding`. Failing both it is UTF-8, or perhaps cp1252."""

    def __init__(self, path: Path, name: str, encoding: str | None, remedy: str = "") -> None:
        self.path, self.name, self._warned = path, name, False
        with path.open("rb") as file:
            self._zipped = file.read(2) == b"\x1f\x8b"
        try:
            with self._bytes() as stream:
                start = stream.read(256)
        except zlib.error as error:
            raise EOFError(error) from error
        stated = next((kind for mark, kind in _MARKS.items() if start.startswith(mark)), encoding or _wide(start))
        self.encoding, self._stated = stated or "utf-8", stated is not None
        self._remedy = remedy or f"Name its encoding, as in {option('encoding', repr('cp1250'))}."

    @property
    def is_utf8(self) -> bool:
        """As far as the file has been read."""
        return codecs.lookup(self.encoding).name.startswith("utf-8") and not self._warned

    def _bytes(self) -> gzip.GzipFile | io.BufferedReader:
        return gzip.open(self.path) if self._zipped else self.path.open("rb")

    def blocks(self, size: int, newline: str | None = None) -> Iterator[tuple[int, str, bool]]:
        """The number of each block's first line, its text, and whether it is the last. Every line end becomes \\n."""
        line = 1
        try:
            with io.TextIOWrapper(self._bytes(), self.encoding, "surrogateescape", newline) as file:
                text = _lines(file, size)
                while text:
                    following = _lines(file, size)
                    # Old programs end a file with Ctrl-Z.
                    yield line, self._mended(text if following else text.rstrip("\x1a"), line), not following
                    line, text = line + text.count("\n"), following
        except (UnicodeError, zlib.error) as error:
            raise EOFError(error) from error

    def check_end(self, first: int, text: str) -> None:
        """Of the last block. Programs end the last line too, and nobody types a long file. gzip has its own check."""
        if (line := first + text.count("\n")) > _TYPED and text.rpartition("\n")[2].strip() and not self._zipped:
            warn(
                f"{self.name} has no line end after line {line:,}, so it may have been cut short. "
                "If it is whole, add one."
            )

    def _mended(self, text: str, first: int) -> str:
        if (at := text.find("\0")) >= 0:
            line = first + text.count("\n", 0, at)
            raise HalfsampleError(
                f"Cannot read {self.name}: line {line:,} has a zero byte, so it is damaged or not text."
            )
        if text.isascii() or not (stray := _STRAY.search(text)):
            return text
        at = stray.start()
        line = first + text.count("\n", 0, at)
        word = re.split('[\n\t,;"]', text[max(0, at - 30) : at])[-1] + re.split('[\n\t,;"]', text[at : at + 30])[0]
        word = _STRAY.sub(lambda byte: _WESTERN[byte[0]] or "\ufffd", word)
        if self._stated or not all(map(_WESTERN.get, set(_STRAY.findall(text)))):
            raise HalfsampleError(
                f"Cannot read {self.name}: line {line:,} is not in {self.encoding}, at {word!r}. {self._remedy}"
            )
        if not self._warned:
            warn(
                f"{self.name} is not in UTF-8, so it is read as Western European (cp1252), in which line {line:,} "
                f"has {word!r}. That may be wrong. {self._remedy}"
            )
            self._warned = True
        return _STRAY.sub(lambda byte: _WESTERN[byte[0]], text)


def _wide(start: bytes) -> str | None:
    """UTF-16 without a mark has a zero in every other byte of its commas and digits."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    return None if abs(even - odd) <= len(start) // 8 else "utf-16-be" if even > odd else "utf-16-le"


def _lines(file: io.TextIOBase, size: int) -> str:
    """About `size` characters, up to a line end that is not between quotes."""
    lines = [file.read(size) + file.readline()]
    quotes = lines[0].count('"')
    # A lone quote may be a sign of inches, so the search for its partner has an end.
    while quotes % 2 and len(lines) < 1000 and (line := file.readline()):
        lines.append(line)
        quotes += line.count('"')
    return "".join(lines)
