"""A compiled search's latest evaluations, among which a stochastic problem's front is chosen."""

from collections.abc import Sequence

import numpy as np

from jaxmoea.evaluation.scheduler import Seed
from jaxmoea.evaluation.store import Evaluations, keys_of
from jaxmoea.running.confirming import most_seen
from jaxmoea.running.steps import Request, Values

_MOST_BYTES = 2**25


class Latest:
    """Gathers a block's batches, so that the stores are written once for many generations."""

    def __init__(self) -> None:
        self._batches: list[tuple[np.ndarray, ...]] = []
        self._settled = 0

    @property
    def is_full(self) -> bool:
        size = sum(a.nbytes for batch in self._batches[-1:] for a in batch)
        return size * len(self._batches) > _MOST_BYTES

    def note(self, request: Request, values: Values) -> None:
        # Copies, since the next generation overwrites the request.
        self._batches.append(tuple(map(np.array, (request.rows, request.words, values))))

    def settle(self) -> None:
        """The block's state now has them all. Any later ones are void if it is interrupted."""
        self._settled = len(self._batches)

    def move_to(self, seeds: Sequence[Seed]) -> None:
        batches, self._batches, self._settled = self._batches[: self._settled], [], 0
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


def _by_row(request: Request, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The designs, values, mask and draws of a batch. The first can have another size."""
    streams = np.ascontiguousarray(request.stream).view(np.int64)
    return request.rows, values, request.mask, streams + np.arange(values.shape[1])
