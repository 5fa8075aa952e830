"""Text files, as editors and loggers save them: the one place that decodes text."""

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
"""Takes the share of a file that has been read."""

MAX_LINE_LENGTH = 100_000
"""Characters. A longer line is refused before the rest of it is read."""

_SNIFFED_BYTES = 4096
_PASSAGE = 2**16
"""Characters, which are fewer than a line may have."""
_WESTERN = "online_wiener.western"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class _Unpacking(io.RawIOBase):
    """The content of a gzip file. Its position is that in the packed file."""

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
    """Open `path` for reading from start to end, and unpack it on the way if it is gzip."""
    file = path.open("rb")
    return io.BufferedReader(_Unpacking(path, file)) if file.peek(2).startswith(GZIP) else file


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Open `path` for reading, with every kind of line end turned into a newline.

    A byte-order mark decides the encoding, then `encoding`. Failing both it is UTF-16 if every
    other byte is zero, or else UTF-8, in which any byte that does not fit is read as Windows-1252
    (a superset of Latin-1). Digits and separators survive that in any other code page too.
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
    """Yield many whole lines at a time, with the number of the first."""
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
    """Yield each line's number and text, with its end if it has one."""
    return chain.from_iterable(enumerate(io.StringIO(text), first) for first, text in passages)


def read_lines(
    path: Path, encoding: str | None = None, report: Report | None = None
) -> Iterator[tuple[int, str]]:
    """Return the `lines_of` a file. `report` takes the share read."""
    return lines_of(read_passages(path, encoding, report))


def listing(names: Sequence[str], most: int = 80) -> str:
    """Return `names` quoted, for a message."""
    shown = ", ".join(f'"{name[:80]}"' for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def printable(text: str) -> str:
    """Return `text` with a question mark for each character that could steer a terminal."""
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
