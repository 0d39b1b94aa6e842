"""Adding designs to a table that somebody keeps by hand, and may have open."""

import codecs
import contextlib
import os
import shutil
import stat
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxmoea.files import numerals
from jaxmoea.files.cells import marked
from jaxmoea.files.design_files import DesignFile
from jaxmoea.files.locks import locked
from jaxmoea.files.storage import write_atomically
from jaxmoea.files.text import ZIP, decode
from jaxmoea.files.workbook_rows import Cell, NewRows, with_rows_in_workbook

_BYTE_ORDERS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def as_cells(column: np.ndarray) -> np.ndarray:
    """Objects of Python. A gap is empty text, and a whole number has no point."""

    def cell(value: Cell) -> Cell:
        if isinstance(value, float) and value % 1 == 0 and abs(value) < 1e15:
            return int(value)
        return value if value == value else ""

    return np.fromiter(map(cell, column.tolist()), object)


def with_rows(
    data: bytes, file: DesignFile, table: Mapping[str, np.ndarray], results: Sequence[str]
) -> bytes:
    """The file's bytes, and the rows of those columns of `table`, made `as_cells`, that it has.

    The columns of `results` are left for the user to fill. An empty workbook gets a header.
    """
    sheet, places = file.sheet, file.places or {name: i for i, name in enumerate(table)}
    columns = {places[name]: own for name, own in table.items() if name in places}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if not data.startswith(ZIP):
        return _with_lines(data, file, rows)
    rows = rows if file.places else [dict(enumerate(table)), *rows]
    waiting = [places[name] for name in results if name in places]
    return with_rows_in_workbook(data, sheet, NewRows(rows, waiting))


def _with_lines(data: bytes, file: DesignFile, rows: list[dict[int, Cell]]) -> bytes:
    path, separator = file.sheet.path, file.sheet.separator
    bom = next((bom for bom in _BYTE_ORDERS if data.startswith(bom)), b"")
    encoding = _BYTE_ORDERS.get(bom) or decode(data, path).encoding
    old = data.decode(encoding, "replace")
    end = next((end for end in ("\r\n", "\n", "\r") if end in old), os.linesep)
    end = "\n" if end == "\r\n" and 2 * old.count(end) <= old.count("\n") else end

    def field(cell: Cell) -> str:
        if isinstance(cell, str):
            text = marked(cell)
            # Unquoted, some would begin a comment, or be lost between spaces.
            is_plain = (
                text[0].isalnum() and not {separator, '"'} & {*text} if text else separator != " "
            )
            return text if is_plain else '"' + text.replace('"', '""') + '"'
        if isinstance(cell, bool):
            return str(cell).lower()
        text = repr(cell).replace(".", mark)
        text += "0" * numerals.is_ambiguous(text, "," + "." * (separator != ","))  # As 1,234 is.
        return f'"{text}"' if separator in text else text

    # Semicolons come from places with decimal commas.
    mark = file.mark or ("," if separator == ";" else ".")
    width = file.sheet.header.width
    lines = [separator.join(field(row.get(i, "")) for i in range(width)) + end for row in rows]
    try:
        return data + (end * (not old.endswith(("\n", "\r"))) + "".join(lines)).encode(encoding)
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{path} is in an encoding that lacks {error.object[error.start]!r}. Save it as "
            "CSV UTF-8 or as .xlsx."
        ) from None


def lock_of(path: Path) -> Path | None:
    """The file by which Excel or LibreOffice says that it has `path` open."""
    locks = (
        own.with_name(name)
        for own in (path, path.resolve())
        for name in (f"~${own.name}", f".~lock.{own.name}#")
    )
    return next(filter(os.path.lexists, locks), None)


def bytes_of(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


def replace_unchanged(path: Path, old: bytes | None, new: bytes) -> None:
    """Atomically, with its permissions, and through a link; but only if the file still is `old`."""
    target = path.resolve()

    def check(draft: Path) -> None:
        if lock := lock_of(path):
            raise ValueError(
                f"{path} is open in a spreadsheet program, whose next save would undo the change. "
                f"Save and close it, and try again. If it is not open, delete {lock}."
            )
        if old is not None and target.exists():
            status = target.stat()
            if not (status.st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
                raise ValueError(f"{path} is read-only; allow writing to it, and try again.")
            with contextlib.suppress(OSError, AttributeError):  # Windows has no groups.
                os.chown(draft, -1, status.st_gid)
                os.chown(draft, status.st_uid, -1)
            shutil.copymode(target, draft)
        if bytes_of(target) != old:
            raise ValueError(f"{path} has changed since it was read; try again.")

    with locked(target.parent, f"{target.name}.lock"):
        write_atomically(target, new, 0o666 if old is None else 0o600, check)
