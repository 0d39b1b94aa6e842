"""Where a run's paid evaluations are kept: in the user's log, or else in a spare one."""

import contextlib
import json
import math
import shutil
import tempfile
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Int

from jaxmoea.common import checks
from jaxmoea.common.digests import digest
from jaxmoea.evaluation.function import Designs, Draws, Flags, Function
from jaxmoea.evaluation.log_layout import AnotherLogError, LogLayout, Translation
from jaxmoea.evaluation.pools import Attempt
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.files.former_settings import as_now
from jaxmoea.files.log_file import SEARCH, Current, LogFile, LogRow, set_aside

_SECONDS_WORTH_KEEPING, _SECONDS_WORTH_A_FILE = 1e-3, 1.0


class RowOwner(NamedTuple):
    """Who asks for an evaluation: see `LogRow`."""

    seed: int
    purpose: str
    start: int


class Logged(NamedTuple):
    """The rows of searches that fit the problem. Those `is_own` count against this one's budget."""

    rows: Evaluations
    ids: Int[np.ndarray, " rows"]
    is_to_retry: Flags
    is_own: Flags
    start: int  # Of the last such search.


class Log:
    """A context for one run. It serves nothing until it is `accept`ed.

    With no `path`, a spare log is kept until the run has ended well: at `spare`, where the same
    call finds it again; or else in the temporary folder, and the error that ends the run says
    where. That is only for a function that `is_costly`.

    Args:
        code: names all that the function computes, if anything can.
    """

    def __init__(
        self,
        function: Function,
        layout: LogLayout,
        path: Path | None = None,
        spare: Path | None = None,
        code: str | None = None,
        is_costly: bool = True,
    ) -> None:
        self._function, self._layout, self._spare, self._code = function, layout, spare, code
        settings = layout.about["settings"]
        self._version, self._search = settings["problem"].get("version", ""), search_of(settings)
        self.is_asked_for, self.lasts = path is not None, bool(path or spare)
        self.can_recall, self._current, self._last_earlier = False, Current(self._version), 0
        self._may_adopt = self._has_same_code = False
        self._file: LogFile | None = None
        self._temporary: Path | None = None
        self._seconds, self._least = 0.0, _SECONDS_WORTH_KEEPING if is_costly else math.inf
        if path or (spare and is_costly and not function.calling.batched):
            self._least = 0
        if path:
            self._open(path)
        elif spare and spare.exists():
            try:
                self._open(spare)
            except AnotherLogError:
                checks.warn(f"{set_aside(spare)} holds evaluations of another problem.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: TracebackType | None) -> None:
        if not self._file:
            return
        self._file.close()
        if self._temporary and error and self._seconds >= _SECONDS_WORTH_A_FILE:
            path = str(self._file.path)
            remedy = f"known=jaxmoea.read_log({path!r})" if self.lasts else f"log={path!r}"
            error.add_note(
                f"Evaluations that were paid for are in {path}; to go on, pass {remedy}."
            )
        elif self._temporary:
            shutil.rmtree(self._temporary, ignore_errors=True)
        elif not (self.is_asked_for or error):
            self._file.path.unlink(missing_ok=True)

    # What the checks need.

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    @property
    def is_vouched_for(self) -> bool:
        return not self._last_earlier or bool(self._version) or self._has_same_code

    def unchecked(self) -> Evaluations | None:
        """The rows that the run will use if their check passes."""
        if not (self._file and self._last_earlier) or self._has_same_code:
            return None
        if self._version and not self._may_adopt:
            return None
        logged = self._read(None, Current("") if self._version else self._current)
        return logged.rows.take(~logged.is_to_retry)

    def accept(self, has_passed: bool, is_mended: bool) -> None:
        """After the first check. If it has not passed, the problem has a version."""
        if not self._file:
            return
        code = self._code if self._has_same_code or not self._last_earlier else None
        self._file.note(**self._translation.about, code=code)
        if self._may_adopt and has_passed:
            self._file.adopt(self._version)
        elif self._may_adopt:
            self.note_failed_check()
        if is_mended:
            self.retry_failures(None)
        self.can_recall = self.is_asked_for or bool(self._last_earlier)

    def note_failed_check(self) -> None:
        """The few designs of a first check might miss the change, so no version may adopt these."""
        if self._file:
            self._file.note(has_failed_a_check=True)

    # What a search needs.

    def of_seed(self, seed: int) -> Logged:
        return self._read(seed, self._current)

    def of_last_version(self, seed: int) -> Evaluations:
        """What the seed had evaluated before this version began."""
        entries = self._entries(seed)
        is_before = np.cumsum(entries.version == self._version) == 0
        versions = np.asarray(entries.version)[is_before]
        if not (self._version and len(versions)):
            return Evaluations.blank(entries.x[:0], self._function.width)
        return self._logged(entries, is_before & (entries.version == versions[-1])).rows

    def recall(
        self, source: RowOwner, x: Designs, draws: Draws, only_own: bool
    ) -> tuple[Flags, Evaluations, list[str]]:
        """Which designs it holds, their evaluations and their errors. Unless the function is
        stochastic, another seed's will do, and is then written for this one too."""
        assert self._file
        found, borrowed, is_cached = {}, [], self._function.is_cached
        may_borrow = not (only_own or self._function.stochastic)
        for i, (row, draw) in enumerate(
            zip(self._translation.to_log(x), draws.tolist(), strict=True)
        ):
            entry = self._file.find(row, self._current, source.seed, None if is_cached else draw)
            if may_borrow and not entry and (entry := self._file.find(row, self._current)):
                own: Any = self._own(source) | {"draw": draw, "duration": 0, "id": None}
                borrowed.append(entry._replace(**own))
            if entry:
                found[i] = entry
        self._write(borrowed)
        is_found, entries = np.zeros(len(x), bool), found.values()
        is_found[[*found]] = True
        values = np.reshape([entry.values for entry in entries], (-1, self._function.width))
        rows = Evaluations.of(x[is_found], values, [entry.extras for entry in entries])
        rows.is_earlier[:] = [(entry.id or 0) <= self._last_earlier for entry in entries]
        return is_found, rows, [entry.error for entry in entries]

    def wants(self, seconds: float) -> bool:
        """Whether to keep an evaluation that took so long. A spare log must not slow a run, but
        one that a resumed run will replay must have no gaps."""
        return not seconds < self._least or bool(self._spare and self.path == self._spare)

    def write(self, source: RowOwner, some: Evaluations, attempt: Attempt) -> None:
        error, failed = attempt.error, self._function.has_failed(some.values).tolist()
        text = f"{type(error).__name__}: {error}" if error else ""
        shared: Any = self._own(source) | {
            "error": text.encode(errors="backslashreplace").decode(),
            "duration": attempt.seconds / len(some.x),
            "retry": bool(error) and not self._function.calling.skips_errors,
        }
        statuses = [attempt.failure if error else "invalid" if flag else "ok" for flag in failed]
        x = self._translation.to_log(some.x) if self._file else some.x
        columns = some.draws.tolist(), x, some.values, some.extras, statuses
        self._write(
            [
                LogRow(draw=draw, x=row, values=values, extras=extras, status=status, **shared)
                for draw, row, values, extras, status in zip(*columns, strict=True)
            ]
        )

    def retry_failures(self, seed: int | None) -> None:
        if self._file:
            self._file.retry_failures(self._current, seed)

    def _own(self, source: RowOwner) -> dict[str, Any]:
        return source._asdict() | {"version": self._version, "search": self._search}

    def _entries(self, seed: int | None) -> LogRow:
        assert self._file
        return self._file.columns(self._function.variables, self._function.width, seed)

    def _read(self, seed: int | None, current: Current) -> Logged:
        entries = self._entries(seed)
        return self._logged(entries, current.holds(entries))

    def _logged(self, entries: Any, is_wanted: Flags) -> Logged:
        x = self._layout.canonical(self._translation.from_log(entries.x))
        is_own = entries.search == self._search
        rows = np.flatnonzero(is_wanted & (entries.purpose == SEARCH) & self._layout.contains(x))
        is_earlier, starts = entries.id <= self._last_earlier, entries.start[rows[is_own[rows]]]
        found = Evaluations(x, entries.values, entries.draw, entries.extras, is_earlier).take(rows)
        start = int(starts[-1]) if len(starts) else 0
        return Logged(found, entries.id[rows], entries.retry[rows], is_own[rows], start)

    def _write(self, entries: list[LogRow]) -> None:
        if not entries:
            return
        self._seconds += sum(entry.duration for entry in entries if entry.duration > 0)
        try:
            (self._file or self._begin_spare(self._spare)).write(entries)
        except OSError as error:
            if self.lasts and not self._temporary:
                self._rescue(entries)
                raise
            checks.warn(f"{error} Evaluations are not kept from here on.")
            self._least = math.inf

    def _rescue(self, entries: list[LogRow]) -> None:
        if self._file:
            self._file.close()
            self._layout = self._layout._replace(about=self._translation.about)
        self._file, self.can_recall, self._seconds = None, False, math.inf
        with contextlib.suppress(OSError):
            self._begin_spare(None).write(entries)

    def _begin_spare(self, path: Path | None) -> LogFile:
        if not path:
            self._temporary = Path(tempfile.mkdtemp(prefix="jaxmoea-"))
            path = self._temporary / "log.sqlite"
        self._file = LogFile(path, self._layout.about)
        self._translation = Translation(path, self._file.about(), self._layout)
        return self._file

    def _open(self, path: Path) -> None:
        file = LogFile(path, self._layout.about)
        try:
            about = file.about()
            self._translation = Translation(path, about, self._layout)
            file.upgrade(search_of(as_now(about["settings"], self._layout.about["settings"])))
            self._current, self._last_earlier = file.current(self._version), file.last_id()
            is_first = bool(self._version) and not file.current("").version
        except BaseException:
            file.close()
            raise
        self._file, self._may_adopt = file, is_first and not about.get("has_failed_a_check")
        self._has_same_code = bool(self._code) and about.get("code") == self._code


def search_of(settings: dict[str, Any]) -> str:
    """The same for a run that goes on: with another budget, other seeds or another release."""
    problem = [settings["problem"].get(name) for name in ("bounds", "variables", "maximize")]
    search = [settings.get(name) for name in ("algorithm", "parameters", "x0", "known")]
    return digest(json.dumps([problem, search], sort_keys=True))
