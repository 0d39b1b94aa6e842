"""A folder with a file for each seed of a run that has begun."""

import contextlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common import checks
from jaxmoea.definition.fronts import restored
from jaxmoea.evaluation.function import Function
from jaxmoea.evaluation.store import Evaluations, Store
from jaxmoea.files import storage, stored_fronts
from jaxmoea.results import history
from jaxmoea.results.history import Snapshot
from jaxmoea.results.loading import SEED_FILES
from jaxmoea.results.result import SeedResult
from jaxmoea.running import identity, state_files, user_algorithms
from jaxmoea.running.migration import store_of_format_4
from jaxmoea.running.packing import Leaves
from jaxmoea.running.patience import Best
from jaxmoea.running.restart import Paid
from jaxmoea.running.state_files import StateFile

SPARE_LOGS = "unsaved-*.sqlite"
_FAILED_CHECK = "failed-check"
_SEEDS_TO_CHECK = 8


class Progress(NamedTuple):
    """One seed beside its state: its records, and what its patience has seen."""

    entries: list[Snapshot]
    best: Best | None = None
    looked_at: int = 0
    idle: int = 0


class Saved(NamedTuple):
    """With no `leaves`, the search must start again from what was `paid` for."""

    leaves: Leaves | None
    evaluations: int
    progress: Progress
    store: Store
    samples: Store  # Those that measured a stochastic problem's front.
    paid: Callable[[], Paid]
    is_current: bool  # Saving it now would write the same.


class Checkpoint:
    """All files are compared with the run's settings before any is written.

    The run may have a larger budget than the files, and further seeds after theirs.
    """

    def __init__(
        self,
        folder: Path,
        algorithm: Algorithm,
        function: Function,
        settings: dict[str, Any],
        seeds: tuple[np.ndarray, np.ndarray],
    ) -> None:
        self.folder, self._algorithm, self._function = folder, algorithm, function
        self._settings, (self._labels, self._keys) = settings, seeds
        self._problem = problem = algorithm.problem
        self._of_other_versions: list[Path] = []
        self._unvouched: list[Path] = []
        self._is_mended, may_adopt = False, not (folder / _FAILED_CHECK).exists()
        for i, file in enumerate(map(StateFile.read, paths := sorted(folder.glob(SEED_FILES)))):
            version = file.problem.get("version", "")
            if problem.version and version != problem.version and (version or not may_adopt):
                self._of_other_versions.append(file.path)
                continue
            file.require(problem, settings, partial(self._is_allowed, file))
            if not i and "code" in settings and "code" in file.metadata["settings"]:
                _check_algorithm(file, algorithm, settings)
            if not state_files.is_vouched_for(file, problem, settings):
                self._unvouched.append(file.path)
        self.has_begun = bool(paths)

    @property
    def is_vouched_for(self) -> bool:
        return not self._unvouched or bool(self._problem.version)

    def unchecked(self) -> Evaluations | None:
        parts = []
        for file in map(StateFile.read, self._unvouched[:_SEEDS_TO_CHECK]):
            paid = self._saved(file).paid()
            if not self._problem.stochastic:
                parts += [paid.candidates, paid.store.with_designs()]
            elif self._problem.evaluator.on_host and file.metadata["format_version"] > 4:
                parts.append(paid.store.with_designs())  # The candidates are the luckiest draws.
        return Evaluations.joined(parts) if parts else None

    def accept(self, has_passed: bool, is_mended: bool) -> None:
        self._is_mended = is_mended
        if others := self._of_other_versions + ([] if has_passed else self._unvouched):
            _set_aside(self.folder, others)
        if self._unvouched and not self._problem.evaluator.on_host:
            # Some of its values were never checked, so today's trace cannot vouch for them.
            self._settings = self._settings | {"problem": self._settings["problem"] | {"code": ""}}

    def note_failed_check(self) -> None:
        (self.folder / _FAILED_CHECK).touch()

    def load(self, position: int, budget: int) -> Saved | None:
        if not (path := self._path(position)).exists():
            return None
        saved = self._saved(StateFile.read(path), budget)
        has_failed = self._function.has_failed(saved.store.values[: len(saved.store)])
        if not (self._is_mended and has_failed.any()):
            return saved
        store, evaluations, candidates, _ = saved.paid()
        failed = store.take(np.flatnonzero(has_failed)).x
        store, evaluations = store.only(np.flatnonzero(~has_failed)), evaluations - len(failed)
        paid = Paid(store, max(evaluations, 0), candidates, failed[~np.isnan(failed).any(axis=1)])
        return saved._replace(leaves=None, store=store, paid=lambda: paid)

    def save(
        self,
        position: int,
        leaves: dict[str, Any],
        progress: Progress,
        stores: dict[str, tuple[Store, int]],
        result: SeedResult,
    ) -> None:
        """With so many rows of each store, and the `result` so far, which `jm.load` reads."""
        recorded, arrays = history.pack([progress.entries])
        outline, front = stored_fronts.pack("front.", [result.front])
        parts = {name: store.to_arrays(size) for name, (store, size) in stores.items() if size}
        parts |= {"best": progress.best._asdict()} if progress.best else {}
        arrays |= {f"{p}.{n}": np.asarray(a) for p, own in parts.items() for n, a in own.items()}
        counts = {name: n for name, n in result._asdict().items() if isinstance(n, int)}
        metadata = {
            "history": recorded,
            "looked_at": progress.looked_at,
            "idle": progress.idle,
            "front": {"x": outline, "counts": counts, "seed": self._labels[position].tolist()},
        }
        path = self._path(position)
        state_files.write(path, self._problem, self._settings, leaves, metadata, arrays | front)

    def _saved(self, file: StateFile, budget: int = 0) -> Saved:
        problem, function, metadata = self._problem, self._function, file.metadata

        def part(prefix: str) -> dict[str, Any]:
            names = (name for name in file.arrays if name.startswith(prefix))
            return {name.removeprefix(prefix): file.arrays[name] for name in names}

        def stored(prefix: str) -> Store:
            own = part(prefix)
            return Store.from_arrays(own) if own else Store(function.variables, function.width)

        @cache
        def candidates() -> Evaluations:
            with jax.enable_x64(metadata["settings"]["precision"] == "float64"):
                state = file.state(self._algorithm, self._settings.get("plan", {}))
                return state_files.candidates_in(state, self._algorithm, function)

        with storage.blaming_damage("state", file.path):
            conform, best = partial(restored, problem), {n: a[()] for n, a in part("best.").items()}
            (entries,) = history.unpack(metadata["history"], file.arrays, problem.maximize, conform)
            looked_at, idle = metadata.get("looked_at", 0), metadata.get("idle", 0)
            progress = Progress(entries, Best(**best) if best else None, looked_at, idle)
            store, samples = stored("store."), stored("samples.")
            evaluations = int(file.arrays["state.evaluations"])

        is_host, now = problem.evaluator.on_host, self._settings["problem"]
        if is_of_format_4 := is_host and metadata["format_version"] <= 4:
            store = store_of_format_4(file.metadata, file.arrays, function, candidates())
        leaves, size = None, len(store)
        is_alike = all(file.problem.get(name) == now.get(name) for name in ("code", "stochastic"))
        if not is_host or (is_alike and not is_of_format_4):
            state = file.state(self._algorithm, self._settings.get("plan", {}))
            leaves = jax.tree.leaves(state.replace(budget=np.int32(budget)))

        def paid() -> Paid:
            rows = candidates().take(slice(0) if is_of_format_4 else slice(None))
            return Paid(store.only(np.arange(size)), evaluations, rows, rows.x[:0])

        is_current = file.problem.get("version") == now.get("version")
        return Saved(leaves, evaluations, progress, store, samples, paid, is_current)

    def _is_allowed(self, file: StateFile, name: str, before: Any) -> bool:
        if name == "seeds":
            return bool(before == identity.of_seeds(self._keys[: int(before.split()[0])]))
        if name in ("x0", "known", "precision") and file.metadata["format_version"] <= 4:
            return name == "known" or self._problem.evaluator.on_host  # Their digests differ now.
        return name == "confirm" or (name == "evaluations" and before < self._settings[name])

    def _path(self, position: int) -> Path:
        return self.folder / SEED_FILES.replace("*", f"{position:06d}")


def set_aside_all(folder: Path) -> Path | None:
    """So that the next run there starts anew. Returns where the files are now, if anywhere."""
    paths = [*folder.glob(SEED_FILES), *folder.glob(f"{SPARE_LOGS}*")]
    return _set_aside(folder, paths) if paths else None


def _set_aside(folder: Path, paths: list[Path]) -> Path:
    """Move a checkpoint's files to a new folder within it."""
    (place := storage.free_path(lambda i: folder / f"old-{i}")).mkdir(exist_ok=True)
    for path in [*paths, folder / _FAILED_CHECK]:
        with contextlib.suppress(FileNotFoundError):  # Another process may have been first.
            path.rename(place / path.name)
    return place


def _check_algorithm(file: StateFile, algorithm: Algorithm, settings: dict[str, Any]) -> None:
    """A run that an edited algorithm finished would be the work of neither version."""
    before, now, name = file.metadata["settings"]["code"], settings["code"], settings["algorithm"]
    if (own := file.own_plan(plan := settings.get("plan", {}))) != plan:  # Another plan is no edit.
        now = now | {"digest": user_algorithms.code_digest(algorithm.replace(**own))}
    if before["digest"] == now["digest"]:
        return
    if before["traced_by"] == now["traced_by"]:
        raise file.refusal(f"before an edit that changes what {name} computes")
    checks.warn(
        f"{file.path} was made under another version of jaxmoea or JAX, so an edit of {name} since "
        "then cannot be seen. If there was one, start anew in another place."
    )
