"""Seeds shared among the processes of `jax.distributed`, which meet only at the end."""

import contextlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.common import checks
from jaxmoea.files.stored_fronts import Conform
from jaxmoea.results.result import Result, SeedResult, from_bytes, to_bytes

_WORK_PER_SAVE = 20


class Shard:
    """This process's seeds. Alone, it has them all.

    JAX ends every process when one dies, with no chance to save anything. So with several, each
    keeps its finished seeds in a spare file until it has the whole result.
    """

    def __init__(self, seeds: np.ndarray, settings: dict[str, Any], conform: Conform) -> None:
        self._conform = conform
        self._seeds, self._settings, self._processes = seeds, settings, jax.process_count()
        self.positions = list(range(jax.process_index(), len(seeds), self._processes))
        self._finished: dict[int, SeedResult] = {}
        self._spare: Path | None = None
        self.first_checks = 0  # The calls made before the search, which count for the first seed.
        self._lock, self._save_after = threading.Lock(), 0.0

    def keep(self, positions: list[int], runs: list[SeedResult]) -> None:
        if positions[:1] == self.positions[:1] and runs:
            runs = [
                runs[0]._replace(check_calls=runs[0].check_calls + self.first_checks),
                *runs[1:],
            ]
        with self._lock:
            self._finished.update(zip(positions, runs, strict=True))
            is_last = len(self._finished) == len(self.positions)
            if self._processes > 1 and runs and (is_last or time.perf_counter() > self._save_after):
                began = time.perf_counter()
                self._save()
                self._save_after = began + _WORK_PER_SAVE * (time.perf_counter() - began)

    @contextlib.contextmanager
    def giving_up_on_error(self) -> Iterator[None]:
        """Hand over what is finished. Leaving at once would end the others' runs too."""
        try:
            yield
        except Exception as error:
            if self._processes > 1:
                print(f"jaxmoea: waiting for the other processes after {error!r}", file=sys.stderr)
                self._exchange()
            raise

    def own_result(self) -> Result | None:
        return self._result(self._finished) if self._finished else None

    def gather(self) -> Result:
        """The result of all processes, however long they take; or of those that are left."""
        runs = self._exchange() if self._processes > 1 else self._finished
        if lost := [i for i in range(len(self._seeds)) if i not in runs]:
            checks.warn(
                f"Another process failed, so the result lacks {len(lost)} of {len(self._seeds)} "
                f"seeds. Run them again with seeds={self._seeds[lost].tolist()}."
            )
        elif self._spare:
            self._spare.unlink(missing_ok=True)
        return self._result(runs)

    def _exchange(self) -> dict[int, SeedResult]:
        from jax.experimental import multihost_utils

        # A collective gives up after half a minute or half an hour. This barrier never does.
        try:
            with multihost_utils.live_devices(jax.devices()) as alive:
                if len(alive) < jax.device_count():
                    return self._finished
                data = to_bytes(self._result(self._finished)) if self._finished else b""
                have = np.isin(np.arange(len(self._seeds)), list(self._finished))
                sizes, held = multihost_utils.process_allgather((np.uint32(len(data)), have))
                padded = np.frombuffer(data.ljust(max(sizes.max(), 1), b"\0"), np.uint8)
                parts = multihost_utils.process_allgather(padded)
        except Exception as error:  # JAX does not export the class of a process's failure.
            checks.warn(f"The processes could not share their seeds: {error!r}")
            return self._finished
        runs: dict[int, SeedResult] = {}
        for part, size, own in zip(parts, sizes, held, strict=True):
            if size:
                _, theirs, _ = from_bytes(
                    part[:size].tobytes(), "Another process's result", self._conform
                )
                runs.update(zip(np.flatnonzero(own).tolist(), theirs, strict=True))
        return runs

    def _save(self) -> None:
        name = f"jaxmoea-seeds-{jax.process_index()}-{os.getpid()}-{int(time.time())}.npz"
        for path in (
            [self._spare] if self._spare else [Path.cwd() / name, Path(tempfile.gettempdir(), name)]
        ):
            try:
                self._result(self._finished).save(path)
            except OSError as error:
                checks.warn(str(error))
                continue
            if not self._spare:
                print(
                    f"jaxmoea: until all processes end, finished seeds are in {path}",
                    file=sys.stderr,
                )
            self._spare = path
            return

    def _result(self, runs: dict[int, SeedResult]) -> Result:
        if not runs:
            raise RuntimeError("This process has no seed, and got none from the others.")
        positions = sorted(runs)
        return Result(self._seeds[positions], [runs[i] for i in positions], self._settings)
