"""The log: an SQLite file with a row for each evaluation, which can be read while it is written."""

import contextlib
import hashlib
import json
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmoea.files.storage import FORMAT_VERSIONS, PathLike, free_path

SOUND = "ok", "invalid"
"""The statuses of calls that returned. The others are error, timeout and crashed."""

SEARCH, PILOT, CONFIRM = "search", "pilot", "confirm"
"""Why a call was made: to search; to learn the size of the noise; or to measure the front."""

_APPLICATION = int.from_bytes(b"jxmo")
_SECONDS_FOR_A_LOCK = 20.0
_SECONDS_WORTH_A_SYNC = 1.0
_ROWS_AT_ONCE = 10_000
_LATEST = 2**63 - 1
_ADDED_IN_2 = {"version": "''", "search": "''", "start": "0", "purpose": f"'{SEARCH}'"}
_TABLES_1 = (
    "CREATE TABLE about (key TEXT PRIMARY KEY, value TEXT)",
    "CREATE TABLE evaluations (id INTEGER PRIMARY KEY, seed INTEGER, draw INTEGER, x BLOB, "
    "vals BLOB, extras TEXT, status TEXT, error TEXT, duration REAL, retry INTEGER, hash INTEGER)",
    "CREATE INDEX by_design ON evaluations (hash, draw, seed)",
    f"PRAGMA application_id = {_APPLICATION}",
)
_FROM_1_TO_2 = (
    *(f"ALTER TABLE evaluations ADD {name} DEFAULT {v}" for name, v in _ADDED_IN_2.items()),
    "CREATE INDEX by_seed ON evaluations (seed)",
    "PRAGMA user_version = 2",
)


class LogRow(NamedTuple):
    """One evaluation.

    Attributes:
        draw: tells a seed's evaluations of one design apart; 0 where it makes only one.
        values: the objectives, inequalities and equalities, as the functions gave them.
        retry: it failed, and is not taken for the design's value.
        version: the problem's, or empty.
        search: a digest of the settings of the search that paid for it.
        start: the last `id` among the rows from which that search started, or 0.
    """

    seed: int
    draw: int
    x: Float[np.ndarray, " variables"]
    values: Float[np.ndarray, " values"]
    extras: dict[str, Any]
    status: str
    error: str
    duration: float
    retry: bool
    version: str
    search: str
    start: int
    purpose: str
    id: int | None = None


_COLUMNS = ", ".join(LogRow._fields).replace("values", "vals")
_INSERT = f"INSERT INTO evaluations ({_COLUMNS}, hash) VALUES (?{',?' * len(LogRow._fields)})"


class Current(NamedTuple):
    """The rows that a run may use: those of a `version`, and those with none `after` a row."""

    version: str
    after: int = _LATEST

    def holds(self, entries: Any) -> Any:
        """For the arrays that `columns` gives."""
        is_later = (entries.version == "") & (entries.id > self.after)
        return (entries.version == self.version) | is_later


_IS_CURRENT = "(version = ? OR version = '' AND id > ?)"


def set_aside(path: Path) -> Path:
    """Move a log to a free name beside it."""
    LogFile(path, {}).close()  # This takes in the part that a killed run left in a second file.
    return path.rename(free_path(lambda i: path.with_stem(f"{path.stem}-old-{i}")))


def is_log(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


class LogFile:
    """Close it after use. With `about`, a missing file is made and can be written."""

    def __init__(self, path: PathLike, about: dict[str, Any] | None = None) -> None:
        self.path, self._writes, self._rows = Path(path), about is not None, "evaluations"
        self._syncs = True
        if self._writes:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        # An ordinary open says what is wrong with a path; but closing it drops SQLite's locks.
        if not self.path.is_file():
            self.path.open("ab" if self._writes else "rb").close()
        with self._explained():
            self._db = sqlite3.connect(
                self.path, _SECONDS_FOR_A_LOCK, isolation_level=None, check_same_thread=False
            )
            try:
                self._prepare(about)
            except BaseException:
                self._db.close()
                raise

    def about(self) -> dict[str, Any]:
        with self._explained():
            return {key: json.loads(v) for key, v in self._db.execute("SELECT * FROM about")}

    def note(self, **about: Any) -> None:
        with self._explained(), self._transaction():
            self._note(about)

    def upgrade(self, search: str) -> None:
        """Format 1 knew of one `search`."""
        with self._explained(), self._transaction():
            if self._pragma("user_version") == 1:
                for statement in _FROM_1_TO_2:
                    self._db.execute(statement)
                self._db.execute("UPDATE evaluations SET search = ?", (search,))
        self._rows = "evaluations"

    def write(self, entries: Sequence[LogRow]) -> None:
        """They survive a kill; and, if they were costly, a loss of power."""
        rows = []
        for seed, draw, x, values, extras, *rest in entries:
            design, text = _packed(x), json.dumps(extras) if extras else None
            rows.append((seed, draw, design, _packed(values), text, *rest, _hash(design)))
        is_costly = sum(entry.duration for entry in entries) > _SECONDS_WORTH_A_SYNC
        try:
            if is_costly != self._syncs:
                self._db.execute(f"PRAGMA synchronous = {'FULL' if is_costly else 'NORMAL'}")
                self._syncs = is_costly
            with self._transaction() if len(rows) > 1 else contextlib.nullcontext():
                self._db.executemany(_INSERT, rows)
        except sqlite3.Error as error:
            raise self._explanation(error) from None

    def find(
        self, x: np.ndarray, current: Current, seed: int | None = None, draw: int | None = None
    ) -> LogRow | None:
        """The first evaluation of this design: by this `seed` and with this `draw`, if given."""
        query = f"SELECT {_COLUMNS} FROM evaluations INDEXED BY by_design WHERE hash = ? AND x = ?"
        given = {name: n for name, n in (("draw", draw), ("seed", seed)) if n is not None}
        query += "".join(f" AND {name} = ?" for name in given)
        values = _hash(design := _packed(x)), design, *given.values(), *current
        try:
            rows = self._db.execute(f"{query} AND {_IS_CURRENT} AND NOT retry", values).fetchall()
        except sqlite3.Error as error:
            raise self._explanation(error) from None
        return _entry(min(rows, key=lambda row: row[-1])) if rows else None

    def last_id(self) -> int:
        with self._explained():
            return int(self._db.execute("SELECT max(id) FROM evaluations").fetchone()[0] or 0)

    def current(self, version: str) -> Current:
        """For a problem with no version, the rows of the last version and all that came since."""
        query = f"SELECT version, id FROM {self._rows} WHERE version != '' ORDER BY id DESC LIMIT 1"
        with self._explained():
            last = None if version else self._db.execute(query).fetchone()
        return Current(*last) if last else Current(version)

    def adopt(self, version: str) -> None:
        with self._explained(), self._transaction():
            self._db.execute("UPDATE evaluations SET version = ? WHERE version = ''", (version,))

    def retry_failures(self, current: Current, seed: int | None) -> None:
        """Of one seed, or of all."""
        update = f"UPDATE evaluations SET retry = 1 WHERE status != 'ok' AND {_IS_CURRENT}"
        with self._explained(), self._transaction():
            self._db.execute(f"{update} AND seed = coalesce(?, seed)", (*current, seed))

    def columns(self, variables: int, values: int, seed: int | None = None) -> LogRow:
        """The entries in the order in which they ended, with an array for each field."""
        parts: list[list[np.ndarray]] = [[] for _ in LogRow._fields]
        query = f"SELECT {_COLUMNS} FROM {self._rows} {'WHERE seed = ?' * (seed is not None)}"
        with self._explained():
            cursor = self._db.execute(f"{query} ORDER BY id", [] if seed is None else [seed])
            while (rows := cursor.fetchmany(_ROWS_AT_ONCE)) or not parts[0]:
                columns = [*zip(*rows, strict=True)] or [()] * len(parts)
                for part, name, column in zip(parts, LogRow._fields, columns, strict=True):
                    part.append(_array(name, column))
        fields: Any = map(np.concatenate, parts)
        whole = LogRow(*fields)
        return whole._replace(
            x=whole.x.reshape(-1, variables), values=whole.values.reshape(-1, values)
        )

    def close(self) -> None:
        if self._writes:  # With no other user, the log becomes a single file again.
            with contextlib.suppress(sqlite3.Error):
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def _prepare(self, about: dict[str, Any] | None) -> None:
        if about is not None and self._is_blank():
            with self._transaction():
                is_first = self._is_blank()  # Another process may have been.
                for statement in (*_TABLES_1, *_FROM_1_TO_2) if is_first else ():
                    self._db.execute(statement)
                self._note(about | self.about())
        if self._pragma("application_id") != _APPLICATION:
            raise ValueError(f"{self.path} is not a log of jaxmoea; name another file.")
        if (version := self._pragma("user_version")) > FORMAT_VERSIONS["log"]:
            raise ValueError(
                f"{self.path} has format version {version}, and this jaxmoea reads up to "
                f"{FORMAT_VERSIONS['log']}; upgrade jaxmoea to open it."
            )
        if version == 1:
            added = ", ".join(f"{value} AS {name}" for name, value in _ADDED_IN_2.items())
            self._rows = f"(SELECT *, {added} FROM evaluations)"
        if about is not None:
            self._pragma("journal_mode = WAL")

    def _is_blank(self) -> bool:
        return not self._db.execute("SELECT 1 FROM sqlite_master").fetchall()

    def _pragma(self, text: str) -> Any:
        return self._db.execute(f"PRAGMA {text}").fetchall()[0][0]

    def _note(self, about: dict[str, Any]) -> None:
        pairs = [(key, json.dumps(value)) for key, value in about.items()]
        self._db.executemany("REPLACE INTO about VALUES (?, ?)", pairs)

    def _transaction(self) -> sqlite3.Connection:
        self._db.execute("BEGIN IMMEDIATE")
        return self._db

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explanation(error) from None

    def _explanation(self, error: sqlite3.Error) -> Exception:
        kind, kept = getattr(error, "sqlite_errorname", ""), "What it holds is kept."
        if kind.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT", "SQLITE_ERROR")):
            return ValueError(
                f"{self.path} is damaged, or is not a log of jaxmoea ({error}). Restore it from a "
                "copy, or name another file. Nothing was overwritten."
            )
        if kind.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            return OSError(f"The log {self.path} is locked by another program; close that. {kept}")
        return OSError(
            f"Could not use the log {self.path}: {error}. Free some space on its disk, or check "
            f"that its folder can be written. {kept}"
        )


def _packed(values: np.ndarray) -> bytes:
    return values.astype("<f8").tobytes()


def _hash(design: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(design, digest_size=4).digest(), signed=True)


def _array(name: str, column: Sequence[Any]) -> np.ndarray:
    if name in ("x", "values"):
        return np.frombuffer(b"".join(column), "<f8")
    if name == "extras":
        return np.array([text and json.loads(text) for text in column], object)
    if name in ("error", "version", "search", "purpose"):  # Each text is then held once.
        return np.array([*map(sys.intern, column)], object)
    return np.array(column, {"status": str, "duration": float, "retry": bool}.get(name, np.int64))


def _entry(row: tuple[Any, ...]) -> LogRow:
    seed, draw, x, values, extras, *rest = row
    arrays = np.frombuffer(x, "<f8"), np.frombuffer(values, "<f8")
    return LogRow(seed, draw, *arrays, json.loads(extras or "{}"), *rest)
