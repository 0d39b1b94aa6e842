"""What a run returns, and its stored form."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxmoea.common.table import Table
from jaxmoea.files import storage, stored_fronts
from jaxmoea.fronts.display import Displayed, counted, extent, listed
from jaxmoea.fronts.front import Front
from jaxmoea.results import history
from jaxmoea.results.history import History, Snapshot
from jaxmoea.results.merging import merged, thinned, with_ties

_COUNTS = "evaluations", "invalid", "dropped"
_LATER_COUNTS = "repair_calls", "check_calls"  # Format 1 may lack them.


class GradientUse(IntEnum):
    """What a search made of the function's gradients. The numbers are stored."""

    UNUSED, USED, MISSING, ZERO, NOT_FINITE, MISLEADING = range(6)

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


class SeedResult(NamedTuple):
    front: Front
    evaluations: int
    invalid: int
    dropped: int
    entries: list[Snapshot]
    repair_calls: int = 0
    check_calls: int = 0
    ties: Front | None = None
    gradients: int = GradientUse.UNUSED


class Result(Displayed):
    """The fronts of a run, one for each seed.

    Attributes:
        seeds: the seeds as integers; or, if keys were given, each key's two words.
        evaluations: how many each seed used.
        invalid: how many of those gave a NaN or infinite objective, or a NaN constraint.
        dropped: how many members each seed's archive dropped for lack of room.
        repair_calls: how often each seed called `equalities` to move children onto them.
        check_calls: evaluations outside the budget, which checked stored values. Those made
            before the search went on count for the first seed.
        gradients: for each seed "used" or "unused"; or why Auto went on as a black box: they were
            "missing", "zero", "not finite" or "misleading".
        tied: how many other designs each seed found with the objectives of one on its front.
        history: what `record=` asked for, or None.
        settings: the algorithm, its parameters, the problem and the versions, as plain data.
        log: the file of its evaluations, if the run kept one. It is not saved with the result.
    """

    def __init__(
        self, seeds: np.ndarray, runs: Sequence[SeedResult], settings: dict[str, Any]
    ) -> None:
        self._runs = list(runs)
        self.seeds = seeds
        self.settings = settings
        self.maximize: tuple[bool, ...] = runs[0].front.maximize
        self.evaluations: Int[np.ndarray, " seeds"] = np.array([run.evaluations for run in runs])
        self.invalid: Int[np.ndarray, " seeds"] = np.array([run.invalid for run in runs])
        self.dropped: Int[np.ndarray, " seeds"] = np.array([run.dropped for run in runs])
        self.repair_calls: Int[np.ndarray, " seeds"] = np.array([run.repair_calls for run in runs])
        self.check_calls: Int[np.ndarray, " seeds"] = np.array([run.check_calls for run in runs])
        self.tied: Int[np.ndarray, " seeds"] = np.array([len(run.ties or ()) for run in runs])
        self.gradients = [str(GradientUse(run.gradients)) for run in runs]
        self.history = History([run.entries for run in runs]) if runs[0].entries else None
        self.log: Path | None = None

    def __len__(self) -> int:
        return len(self._runs)

    def front(self, i: int = 0, size: int | None = None, *, ties: bool = False) -> Front:
        """The front of the i-th of `seeds`, thinned to at most `size` well-spread points.

        Of designs with equal objectives it has one; or with `ties`, all that the seed found.
        """
        if not -len(self) <= operator.index(i) < len(self):
            raise IndexError(f"i={i} is not a position in seeds; use 0 to {len(self) - 1}.")
        front = thinned(self._runs[i].front, size)
        return with_ties(front, [self._runs[i].ties]) if ties else front

    def merged_front(self, size: int | None = None, *, ties: bool = False) -> Front:
        """The front of all seeds' points together."""
        fronts = [run.front for run in self._runs]
        front = thinned(merged(fronts), size)
        return with_ties(front, [*fronts, *(run.ties for run in self._runs)]) if ties else front

    def save(self, path: storage.PathLike) -> None:
        """Write one .npz file at exactly `path`, for `load` or for NumPy alone."""
        storage.write_atomically(path, to_bytes(self))

    def summary(self) -> tuple[Table, int]:
        """The run in a line, and the front of all its seeds."""
        fronts = [run.front for run in self._runs]
        table, hidden = (merged(fronts) if len(self) > 1 else fronts[0]).summary()
        notes = [*table.notes]
        if len(self) > 1:
            notes.append(f"It merges the seeds' fronts, of {extent([*map(len, fronts)])} designs.")
            if lacking := sum(not front.feasible for front in fronts):
                notes.append(f"{counted(lacking, 'seed')} found nothing feasible.")
        if failed := int(self.invalid.sum()):
            notes.append(f"{counted(failed, 'evaluation')} failed.")
        if tied := int(self.tied.sum()):
            notes.append(f"Other designs that tie in every objective: {tied:,}.")
        if uses := sorted({*self.gradients} - {"unused", "missing"}):
            notes.append(f"Gradients: {' or '.join(uses)}.")
        if ignored := fronts[0].extra_names:
            notes.append(f"Extra outputs, which the search ignored: {listed(ignored)}.")
        run = (
            f"{self.settings['algorithm']} on {self.settings['problem']['name']}, "
            f"{counted(len(self), 'seed')} of {extent(self.evaluations.tolist())} evaluations"
        )
        return replace(table, title=f"{run}. {table.title}", notes=notes), hidden


def to_bytes(result: Result) -> bytes:
    outline, arrays = stored_fronts.pack("", [run.front for run in result._runs])
    recorded, history_arrays = history.pack([run.entries for run in result._runs])
    arrays |= history_arrays | {name: getattr(result, name) for name in ("seeds", *_COUNTS)}
    arrays |= {name: getattr(result, name) for name in _LATER_COUNTS}
    arrays["gradients"] = np.array([run.gradients for run in result._runs])
    metadata = {"settings": result.settings, "x": outline, "history": recorded}
    if result.tied.any():
        ties = [run.ties or run.front[:0] for run in result._runs]
        metadata["ties"], tied = stored_fronts.pack("ties.", ties)
        arrays |= tied
    return storage.encode("result", metadata, arrays)


def from_bytes(
    data: bytes, source: storage.PathLike, conform: stored_fronts.Conform = None
) -> tuple[np.ndarray, list[SeedResult], dict[str, Any]]:
    """The arguments of `Result`."""
    metadata, arrays = storage.decode("result", data, source)
    with storage.blaming_damage("result", source):
        fronts = stored_fronts.of_result(metadata, arrays, conform)
        ties: Any = stored_fronts.unpack(
            "ties.", metadata.get("ties"), arrays, fronts[0].maximize, conform
        )
        columns = zip(
            fronts,
            *(arrays[name].tolist() for name in _COUNTS),
            history.unpack(metadata["history"], arrays, fronts[0].maximize, conform),
            *(arrays.get(name, np.zeros(len(fronts), int)).tolist() for name in _LATER_COUNTS),
            [*ties] or [None] * len(fronts),
            arrays.get("gradients", np.zeros(len(fronts), int)).tolist(),
            strict=True,
        )
        return arrays["seeds"], [SeedResult(*run) for run in columns], metadata["settings"]
