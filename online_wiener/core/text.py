"""Opens text files as editors and loggers save them: in any usual encoding, and perhaps gzipped.

Logs, tide tables, configs and boundaries are all decoded here, so all accept the same variants.
"""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

from online_wiener.core.errors import InputError
from online_wiener.core.signatures import COMMON, GZIP, refuse_by_signature

Report = Callable[[float], None]
"""A progress callback. It takes the share of a file that has been read, from 0 to 1."""

MAX_LINE_LENGTH = 100_000
"""Characters. A longer line is refused before the rest of it is read. A higher limit admits wider
tables, but a file with no line ends then takes more memory before it is refused."""

_SNIFFED_BYTES = 4096
"""The start of a file, from which its encoding is told."""
_PASSAGE = 2**16
"""Characters that are read at once. It must be below MAX_LINE_LENGTH, since only the last line of a
passage is checked for its length."""
_WESTERN = "online_wiener.western"
"""The name of the error handler that reads bytes that are not UTF-8 as Windows-1252."""
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class _Unpacking(io.RawIOBase):
    """The content of a gzip file. `tell` gives the position in the compressed file."""

    def __init__(self, path: Path, packed: io.BufferedReader) -> None:
        self._path, self._packed, self._file = path, packed, gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._file.readinto(buffer)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError(
                f"{self._path} is a gzip file that is cut or damaged. "
                "Unpack what is left of it, as with: gzip -dc FILE > NEW."
            ) from None

    def tell(self) -> int:
        return self._packed.tell()

    def close(self) -> None:
        self._packed.close()
        super().close()


def open_binary(path: Path) -> io.BufferedReader:
    """Open `path` for reading from start to end, and decompress it on the way if it is gzip.

    Reading raises InputError where a gzip file is cut or damaged.
    """
    file = path.open("rb")
    return io.BufferedReader(_Unpacking(path, file)) if file.peek(2).startswith(GZIP) else file


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Open `path` for reading, with every kind of line end turned into a newline.

    A byte-order mark decides the encoding, and failing that `encoding` does. With neither, the file
    is UTF-16 if every other byte is zero, and otherwise UTF-8, in which any byte that does not fit
    is read as Windows-1252 (a superset of Latin-1). Digits and separators survive that in other
    code pages too.

    Raises:
        InputError: The file is a known binary format, or `encoding` is not an encoding.
    """
    binary = open_binary(path)
    try:
        name = _choose_encoding(path, binary.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES], encoding)
        return io.TextIOWrapper(binary, name, _WESTERN if name == "utf-8-sig" else "replace")
    except LookupError:
        binary.close()
        raise InputError(f"{encoding!r} is not an encoding. Try cp1252 or utf-8.") from None
    except InputError:
        binary.close()
        raise


def read_passages(
    path: Path, encoding: str | None = None, report: Report | None = None
) -> Iterator[tuple[int, str]]:
    """Yield a file as passages of whole lines, each with the number of its first line, from 1.

    Raises:
        InputError: A line is longer than MAX_LINE_LENGTH.
    """
    size, number = max(path.stat().st_size, 1), 1
    with open_text(path, encoding) as file:
        while text := file.read(_PASSAGE):
            lines, end, last = text.rpartition("\n")
            if last:
                last += file.readline(MAX_LINE_LENGTH + 1 - len(last))
            is_endless = len(last) > MAX_LINE_LENGTH and last[-1] != "\n"
            yield number, (text := lines + end + last * (not is_endless))
            number += text.count("\n")
            if is_endless and last.strip("\0"):  # zeros are a logger's preallocated space
                raise InputError(
                    f"{path} line {number} is over {MAX_LINE_LENGTH:,} characters long, which is "
                    "the limit. Is this a text file, with one record on each line?"
                )
            if report:
                report(min(file.buffer.tell() / size, 1.0))


def lines_of(passages: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Split the result of `read_passages` into line numbers and lines, which keep their newline."""
    return chain.from_iterable(enumerate(io.StringIO(text), first) for first, text in passages)


def read_lines(
    path: Path, encoding: str | None = None, report: Report | None = None
) -> Iterator[tuple[int, str]]:
    """Yield a file's line numbers, from 1, and lines, which keep their newline."""
    return lines_of(read_passages(path, encoding, report))


def listing(names: Sequence[str], most: int = 80) -> str:
    """Return up to `most` of `names`, quoted and joined by commas, for an error message."""
    shown = ", ".join(f'"{name[:80]}"' for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def printable(text: str) -> str:
    """Return `text` with "?" for each control character, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def _choose_encoding(path: Path, head: bytes, given: str | None) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    refuse_by_signature(path, head, COMMON)
    if given:
        return given
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def _read_as_western(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN, _read_as_western)
