"""Stored files: NumPy archives with a JSON `metadata` entry, written atomically. No pickle."""

import contextlib
import errno
import io
import itertools
import json
import os
import time
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

PathLike: TypeAlias = str | os.PathLike[str]
Arrays: TypeAlias = dict[str, np.ndarray]

FORMAT_VERSIONS = {"result": 2, "state": 5, "log": 2}


def write_atomically(
    path: PathLike,
    data: bytes,
    mode: int = 0o666,
    before_replacing: Callable[[Path], None] = lambda _: None,
) -> None:
    """Write all of `data`, or leave what was at `path` as it was.

    `before_replacing` gets the finished draft, and may refuse by an error.
    """
    path = Path(path)
    draft = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    advice = ""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            try:
                _replace(draft, path, before_replacing)
            except PermissionError:
                advice = "if another program has the file open, close it there, or else "
                raise
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            advice = "free some space, or "
        raise OSError(
            error.errno,
            f"Could not write {path}: {error.strerror or error}. Nothing was overwritten; "
            f"{advice}choose another place.",
        ) from None


def _replace(draft: Path, path: Path, before: Callable[[Path], None]) -> None:
    """Windows refuses while a reader, such as a virus scanner or Excel, has either file open."""
    for pause in 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 1:
        with contextlib.suppress(PermissionError):
            before(draft)
            draft.replace(path)
            return
        time.sleep(pause)
    before(draft)
    draft.replace(path)


def free_path(numbered: Callable[[int], Path]) -> Path:
    """The first of `numbered(1)`, `numbered(2)`, ... that does not exist."""
    return next(path for path in map(numbered, itertools.count(1)) if not path.exists())


def encode(kind: str, metadata: dict[str, Any], arrays: Arrays) -> bytes:
    header = {"kind": kind, "format_version": FORMAT_VERSIONS[kind], **metadata}
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, metadata=np.array(json.dumps(header)), **arrays)
    return buffer.getvalue()


def decode(kind: str, data: bytes, source: PathLike) -> tuple[dict[str, Any], Arrays]:
    """The metadata and arrays of a stored file. The archive's checksums reveal any damage."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
        metadata = json.loads(arrays.pop("metadata").item())
        found, version = metadata["kind"], int(metadata["format_version"])
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise damaged(kind, source, error) from None
    if found != kind:
        opener = {"result": "jaxmoea.load", "state": "jaxmoea.load_state"}.get(
            found, "its own tool"
        )
        raise ValueError(f"{source} holds a {found}, not a {kind}; open it with {opener}.")
    if version > FORMAT_VERSIONS[kind]:
        raise ValueError(
            f"{source} has format version {version}, and this jaxmoea reads up to "
            f"{FORMAT_VERSIONS[kind]}; upgrade jaxmoea to open it."
        )
    return metadata, arrays


@contextlib.contextmanager
def blaming_damage(kind: str, source: PathLike) -> Iterator[None]:
    """Report a missing or misshapen entry as damage to the file."""
    try:
        yield
    except (KeyError, ValueError) as error:
        raise damaged(kind, source, error) from None


def damaged(kind: str, source: PathLike, cause: Exception) -> ValueError:
    return ValueError(
        f"{source} is damaged, cut short or not a jaxmoea {kind} ({cause}). "
        "Restore it from a copy, or remove it and run again."
    )
