"""From the bytes of a file that a user brings to its text."""

import io
import re
import zipfile
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 10**9
"""Of a file, unpacked. Its cells take several times as much memory."""

ZIP = b"PK\x03\x04"
"""How a zip archive begins, and so a workbook."""

# A few names are too little to tell code pages apart: offered all, a detector reads Coût as Coūt.
_CODE_PAGE = "cp1252"
_UNICODE = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"


class Decoded(NamedTuple):
    text: str  # Every line ends in a newline alone.
    is_unicode: bool  # If not, its letters beyond ASCII are a guess.
    encoding: str


def read_unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        return unpacked(file.read(MOST_BYTES + 1), path)


def unpacked(packed: bytes, path: Path) -> bytes:
    """A file's bytes, out of gzip, bzip2, xz, Zstandard or a zip archive of one file."""
    from xopen import xopen

    try:
        with xopen(io.BytesIO(packed), "rb", threads=0) as stream:
            data: bytes = stream.read(MOST_BYTES + 1)
        size = max(len(packed), len(data))
        if data.startswith(ZIP) and zipfile.is_zipfile(io.BytesIO(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                size = sum(member.file_size for member in archive.infolist())
                names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
                if len(names) == 1 and size <= MOST_BYTES:
                    data = archive.read(names[0])
    except Exception as error:  # Each format has errors of its own.
        raise ValueError(f"{path} cannot be unpacked ({error}). Copy it again.") from None
    if size > MOST_BYTES:
        raise ValueError(
            f"{path} holds more than {MOST_BYTES // 10**6:,} MB. Split it, or keep fewer columns."
        )
    return data


def decode(data: bytes, path: Path) -> Decoded:
    """UTF-8, UTF-16 or UTF-32; and anything else as the code page of Windows in the West."""
    import chardet

    found = chardet.detect(data, include_encodings=[*_UNICODE, _CODE_PAGE], max_bytes=MOST_BYTES)
    encoding = (found["encoding"] or _CODE_PAGE).lower()
    is_unicode = encoding in _UNICODE or data.isascii()
    try:
        text = data.decode(encoding, "strict" if is_unicode else "replace")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is cut short or is not {encoding} text.") from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file. Save a table as CSV or .xlsx.")
    # Files joined by `cat` have a byte-order mark in the middle; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    encoding = "utf-8" if is_unicode and encoding == _CODE_PAGE else encoding  # It is ASCII.
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), is_unicode, encoding)
