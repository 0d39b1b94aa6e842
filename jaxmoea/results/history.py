"""What was recorded along a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmoea.common import checks
from jaxmoea.files import stored_fronts
from jaxmoea.files.storage import Arrays
from jaxmoea.fronts.front import Front


class Snapshot(NamedTuple):
    """One seed at one moment."""

    evaluations: int
    values: dict[str, float]
    front: Front | None


class History:
    """What was recorded. `history["igd"]` and `history.evaluations` have a row for each seed."""

    def __init__(self, entries: Sequence[Sequence[Snapshot]]) -> None:
        shortest = min(map(len, entries))
        self._entries = [own[:shortest] for own in entries]

    @property
    def evaluations(self) -> Int[np.ndarray, "seeds records"]:
        return np.array([[entry.evaluations for entry in own] for own in self._entries])

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(self._entries[0][0].values)

    def __getitem__(self, name: str) -> Float[np.ndarray, "seeds records"]:
        if name not in self.indicators:
            raise KeyError(f"{name!r} was not recorded. {checks.suggest(name, self.indicators)}")
        return np.array([[entry.values[name] for entry in own] for own in self._entries])

    def __contains__(self, name: object) -> bool:
        return name in self.indicators

    @property
    def has_fronts(self) -> bool:
        return self._entries[0][0].front is not None

    def fronts(self, i: int = 0) -> list[Front]:
        """The recorded fronts of the i-th seed, earliest first."""
        if self._entries[i][0].front is None:
            raise ValueError("No fronts were recorded; run with Record(..., fronts=True).")
        return [entry.front[:] for entry in self._entries[i] if entry.front is not None]

    def __repr__(self) -> str:
        seeds, records = self.evaluations.shape
        return f"History({seeds} seeds, {records} records, indicators={self.indicators})"


def pack(entries: Sequence[Sequence[Snapshot]]) -> tuple[dict[str, Any], Arrays]:
    """Each seed's entries end to end, as metadata and arrays."""
    flat = [entry for own in entries for entry in own]
    names = list(flat[0].values) if flat else []
    outline, arrays = stored_fronts.pack("history.", [e.front for e in flat if e.front is not None])
    return {"indicators": names, "x": outline}, arrays | {
        "history.counts": np.array([len(own) for own in entries]),
        "history.evaluations": np.array([entry.evaluations for entry in flat], np.int64),
        "history.values": np.array([[entry.values[name] for name in names] for entry in flat]),
    }


def unpack(
    metadata: dict[str, Any],
    arrays: Arrays,
    maximize: tuple[bool, ...],
    conform: stored_fronts.Conform,
) -> list[list[Snapshot]]:
    kept = iter(stored_fronts.unpack("history.", metadata["x"], arrays, maximize, conform))
    rows = zip(
        arrays["history.evaluations"].tolist(), arrays["history.values"].tolist(), strict=True
    )
    flat = (
        Snapshot(
            evaluations, dict(zip(metadata["indicators"], values, strict=True)), next(kept, None)
        )
        for evaluations, values in rows
    )
    return [[next(flat) for _ in range(count)] for count in arrays["history.counts"]]
