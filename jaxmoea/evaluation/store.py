"""What one seed has evaluated or been given, found by a hash of the design."""

import functools
import itertools
import json
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Int, Shaped

from jaxmoea.evaluation.function import Designs, Draws, Extras, Flags, Values

_BYTES_OF_DESIGNS, _FEWEST_DESIGNS = 2**22, 2_000


class Evaluations(NamedTuple):
    """Designs with their values.

    Attributes:
        extras: a dict or None for each.
        is_earlier: an earlier run computed it, so the function may have changed since.
    """

    x: Designs
    values: Values
    draws: Draws
    extras: Shaped[np.ndarray, " rows"]
    is_earlier: Flags

    @classmethod
    def of(cls, x: Designs, values: Values, extras: Any = None, is_earlier: bool = False) -> Self:
        each = np.full(len(x), None) if extras is None else np.array(extras, object)
        return cls(x, values, np.zeros(len(x), np.int64), each, np.full(len(x), is_earlier))

    @classmethod
    def blank(cls, x: Designs, width: int) -> Self:
        return cls.of(x, np.full((len(x), width), np.nan))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def extras_of_a_front(self) -> Shaped[np.ndarray, " rows"] | None:
        return np.array([own or {} for own in self.extras], object) if any(self.extras) else None

    def take(self, rows: Any) -> Self:
        return type(self)(*(column[rows] for column in self))


def keys_of(x: Designs, draws: Any = 0) -> list[bytes]:
    """Two random linear hashes. Two designs share both with a chance below 2**-64.

    Checkpoints hold these, so they must never change.
    """
    words = np.ascontiguousarray(x).view(np.uint32)
    hashes = np.einsum("rw,hw->rh", words.astype(np.uint64), _weights(words.shape[1]))
    hashes[:, 0] += np.asarray(draws, np.int64).view(np.uint64)
    keys: list[bytes] = np.ascontiguousarray(hashes).view("V16")[:, 0].tolist()
    return keys


@functools.lru_cache(maxsize=8)
def _weights(words: int) -> np.ndarray:
    return np.frombuffer(np.random.RandomState(0).bytes(16 * words), "<u8").reshape(2, words)


class Store:
    """A row for each evaluation. All keep their values, and the latest their designs too.

    Attributes:
        has_float32_keys: some rows are from a release that searched in float32, and kept no design.
    """

    def __init__(self, variables: int, width: int) -> None:
        self.values: Values = np.zeros((0, width))
        self.is_earlier: Flags = np.zeros(0, bool)
        self.extras: dict[int, Extras] = {}
        self.has_float32_keys = False
        self._rows: dict[bytes, int] = {}
        self._x: Designs = np.zeros((0, variables))
        self._most_designs = max(_BYTES_OF_DESIGNS // (8 * variables), _FEWEST_DESIGNS)

    def __len__(self) -> int:
        return len(self._rows)

    def enter(
        self, keys: list[bytes], x: Designs
    ) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " new"]]:
        """The row of each key; and where the keys are new. Those rows still need their values."""
        # Each key is offered the next row, as the size is just then, with no loop of Python's.
        before, offers = len(self), map(len, itertools.repeat(self._rows))
        found = itertools.chain([before - 1], map(self._rows.setdefault, keys, offers))
        rows = np.fromiter(found, np.intp, len(keys) + 1)
        (new,) = (rows[1:] > np.maximum.accumulate(rows)[:-1]).nonzero()
        if len(self) > len(self.values):
            self._grow(2 * len(self))
        if (place := before % self._most_designs) + len(new) <= len(self._x):
            x.take(new, axis=0, out=self._x[place : place + len(new)], mode="clip")
        else:
            self.keep_designs(np.arange(before, len(self)), x.take(new, axis=0))
        return rows[1:], new

    def add(self, keys: list[bytes], some: Evaluations) -> None:
        """Those that it does not hold yet."""
        rows, new = self.enter(keys, some.x)
        self.fill(rows[new], some.take(new))

    def fill(self, rows: Int[np.ndarray, " rows"], some: Evaluations) -> None:
        self.values[rows], self.is_earlier[rows] = some.values, some.is_earlier
        self.keep_designs(rows, some.x)
        self.keep_extras(rows, some.extras)

    def keep_designs(self, rows: Int[np.ndarray, " rows"], x: Designs) -> None:
        if len(self) > self._most_designs:
            rows, x = rows[is_kept := rows >= len(self) - self._most_designs], x[is_kept]
        self._x[rows % self._most_designs] = x

    def keep_extras(self, rows: Int[np.ndarray, " rows"], extras: Any) -> None:
        self.extras.update((r, own) for r, own in zip(rows.tolist(), extras, strict=True) if own)

    def find(self, keys: list[bytes]) -> Int[np.ndarray, " rows"]:
        """The row of each key, or -1."""
        return np.array([self._rows.get(key, -1) for key in keys], np.intp)

    def take(self, rows: Int[np.ndarray, " rows"]) -> Evaluations:
        """A design that is no longer kept is NaN."""
        is_kept = rows[:, None] >= len(self) - self._most_designs
        x = np.where(is_kept, self._x[rows % self._most_designs], np.nan)
        extras = [*map(self.extras.get, rows.tolist())]
        found = Evaluations.of(x, self.values[rows], extras)
        return found._replace(is_earlier=self.is_earlier[rows])

    def with_designs(self, alike: Values | None = None) -> Evaluations:
        """If asked, only those whose first value is that of a row of `alike`."""
        rows = np.arange(max(len(self) - self._most_designs, 0), len(self))
        if alike is not None:
            rows = rows[np.isin(self.values[rows, 0], alike[:, 0])]
        latest = self.take(rows)
        return latest.take(~np.isnan(latest.x).any(axis=1))

    def only(self, rows: Int[np.ndarray, " rows"]) -> "Store":
        keys, store = [*self._rows], Store(self._x.shape[1], self.values.shape[1])
        for start in range(0, len(rows), self._most_designs):
            part = rows[start : start + self._most_designs]
            store.add([keys[row] for row in part.tolist()], self.take(part))
        store.has_float32_keys = self.has_float32_keys
        return store

    def to_arrays(self, size: int) -> dict[str, np.ndarray]:
        """Its first `size` rows, for a checkpoint."""
        extras = [pair for pair in self.extras.items() if pair[0] < size]
        kept = np.arange(min(max(len(self) - self._most_designs, 0), size), size)
        keys = b"".join(itertools.islice(self._rows, size))
        return {
            "hashes": np.frombuffer(keys, np.uint64).reshape(size, 2),
            "values": self.values[:size],
            "x": self._x[kept % self._most_designs],
            "extras": np.frombuffer(json.dumps(extras).encode(), np.uint8),
            "has_float32_keys": np.array(self.has_float32_keys),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Store":
        values, x = arrays["values"], arrays["x"]
        store, size = cls(x.shape[1], values.shape[1]), len(values)
        keys = np.ascontiguousarray(arrays["hashes"]).view("V16")[:, 0].tolist()
        store._rows = dict(zip(keys, range(size), strict=True))
        store._grow(size)
        store.values[:], store.is_earlier[:], store._x[:] = values, True, np.nan
        store.keep_designs(np.arange(size - len(x), size), x)
        store.extras = dict(json.loads(arrays["extras"].tobytes()))
        store.has_float32_keys = bool(arrays["has_float32_keys"])
        return store

    def _grow(self, capacity: int) -> None:
        self.values, self.is_earlier = (_grown(a, capacity) for a in (self.values, self.is_earlier))
        if len(self._x) < self._most_designs:
            self._x = _grown(self._x, min(capacity, self._most_designs))


def _grown(array: np.ndarray, capacity: int) -> np.ndarray:
    grown = np.zeros((capacity, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown
