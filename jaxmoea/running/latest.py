"""A compiled search's latest evaluations, among which a stochastic problem's front is chosen."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from jaxmoea.evaluation.scheduler import Seed
from jaxmoea.evaluation.store import Evaluations, keys_of
from jaxmoea.running.confirming import most_seen
from jaxmoea.running.steps import Request, Values

_Batch = tuple[np.ndarray, np.ndarray, np.ndarray]  # A request's rows and words, and the values.


class Latest:
    """Gathers a block's batches, so that the stores are written only when they are read."""

    def __init__(self) -> None:
        self._settled: list[_Batch] = []
        self._recent: list[_Batch] = []
        self._room = 2

    def note(self, request: Request, values: Values) -> None:
        # Copies, since the next generation overwrites the request.
        self._recent.append((np.array(request.rows), np.array(request.words), np.array(values)))
        if len(self._recent) > self._room:
            self._recent = _needed(self._recent)
            self._room = 2 * len(self._recent)

    def settle(self) -> None:
        """The block's state now has them all. Any later ones are void if it is interrupted."""
        self._settled, self._recent = _needed(self._settled + self._recent), []

    def move_to(self, seeds: Sequence[Seed]) -> None:
        batches, self._settled, self._recent = self._settled, [], []
        if not batches:
            return
        by_row = (_by_row(Request(x, words), values) for x, words, values in batches)
        x, values, mask, draws = (np.concatenate(own, axis=1) for own in zip(*by_row, strict=True))
        most = most_seen(x.shape[-1])
        for i, seed in enumerate(seeds):
            rows = np.flatnonzero(mask[i])[-most:]
            some = Evaluations.of(x[i, rows].astype(float), values[i, rows])
            seed.store.add(keys_of(some.x, draws[i, rows]), some)
            if (size := len(seed.store)) > 2 * most:
                seed.store = seed.store.only(np.arange(size - most, size))
            seed.told = len(seed.store), 0


def _needed(batches: list[_Batch]) -> list[_Batch]:
    """Those that hold any of some seed's latest evaluations."""
    if not batches:
        return []
    counts = np.array([Request(x, words).mask.sum(axis=1) for x, words, _ in batches])
    later = counts.sum(axis=0) - counts.cumsum(axis=0)
    is_needed = ((counts > 0) & (later < most_seen(batches[0][0].shape[-1]))).any(axis=1)
    return [*compress(batches, is_needed)]


def _by_row(request: Request, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The designs, values, mask and draws of a batch. The first can have another size."""
    streams = np.ascontiguousarray(request.stream).view(np.int64)
    return request.rows, values, request.mask, streams + np.arange(values.shape[1])
