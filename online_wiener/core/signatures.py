"""Common binary files, recognised by their first bytes so that an error can name them.

A user may give a spreadsheet, an archive or a picture in place of any text file: a log, a tide
table or a config. The formats that only a log could be in are in `replay.readers.foreign`.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from online_wiener.core.errors import InputError

Signature = tuple[bytes, str, str]
"""A regular expression for a file's first bytes, what such a file is, and what the user can do."""

GZIP, ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
"""The first bytes of a file with each compression."""

_PLAIN_TEXT = b"\t\r\n" + bytes(range(32, 127))
_AS_CSV = "Export its data as CSV"
_UNPACK = "Unpack it, and name the files in it"
_NO_DATA = "Name the file that holds the data"

COMMON: list[Signature] = [
    (rb"II[*+]\0|MM\0[*+]", "a TIFF or GeoTIFF picture", _NO_DATA),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _AS_CSV),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _AS_CSV),
    (rb"\x89HDF", "an HDF5 or NetCDF file", _AS_CSV),
    (rb"PAR1[\0-\x1f]", "a Parquet file", _AS_CSV),
    (rb"\x93NUMPY", "a NumPy .npy file", _AS_CSV),
    (rb"PK\x03\x04.{26}[\w ./-]{1,200}\.npy", "a NumPy .npz archive", _AS_CSV),
    (
        rb"PK\x03\x04.*?(?:xl/(?:work|_rels|theme|styles)|opendocument\.spreadsheet)",
        "a spreadsheet (xlsx or ods)",
        "Save it as CSV",
    ),
    (rb"PK\x03\x04|PK\x05\x06", "a zip archive or a spreadsheet", "Unpack it, or save it as CSV"),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook or other Office file", "Save it as CSV"),
    (rb"BZh[1-9]1AY&SY", "compressed with bzip2", "Unpack it"),
    (rb"\xfd7zXZ\0", "compressed with xz", "Unpack it"),
    (re.escape(ZSTD), "compressed with zstd", "Unpack it"),
    (rb"\x04\x22\x4d\x18", "compressed with lz4", "Unpack it"),
    (GZIP + b"\x08", "compressed twice with gzip", "Unpack it"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7z archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar(?:\x0000|  \0)", "a tar archive", _UNPACK),
    (rb"%PDF-\d", "a PDF document", _NO_DATA),
    (rb"\x89PNG", "a PNG picture", _NO_DATA),
    (rb"\xff\xd8\xff", "a JPEG picture", _NO_DATA),
    (rb"GIF8[79]a", "a GIF picture", _NO_DATA),
    (rb"BM....\0\0\0\0..\0\0", "a BMP picture", _NO_DATA),
    (rb"RIFF....(?:WEBP|WAVE|AVI )|\0...ftyp", "a picture, a sound or a film", _NO_DATA),
    (rb"\x7fELF", "a program", _NO_DATA),
]
"""The first that matches counts, so a special case stands before the general one."""


def refusal(path: Path, what: str, cure: str) -> InputError:
    """Return the error for a file in a format that is not read. `what` names the format."""
    return InputError(f"{path} is {what}, which is not read. {cure}.")


def refuse_by_signature(path: Path, head: bytes, signatures: Sequence[Signature]) -> None:
    """Raise InputError if `head`, the first bytes of the file, match one of `signatures`."""
    if not (head.translate(None, _PLAIN_TEXT) or head.startswith(b"%PDF")):
        return  # which spares a text the time to compile the patterns
    for pattern, what, cure in signatures:
        if re.match(pattern, head, re.DOTALL):
            raise refusal(path, what, cure)
