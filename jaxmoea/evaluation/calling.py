"""The user's settings for how a host function is called."""

import os
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmoea.common import checks
from jaxmoea.evaluation import remote
from jaxmoea.evaluation.pools import FuturesPool, Pool, workers_of

_MOST_WORKERS = 1024


class Calling(NamedTuple):
    batched: bool = False
    executor: Any = None
    workers: int | None = None
    timeout: float | None = None
    skips_errors: bool = False

    @classmethod
    def checked(
        cls, batched: bool, executor: Any, workers: Any, timeout: Any, on_error: str
    ) -> Self:
        checks.one_of("on_error", on_error, ("raise", "skip"))
        if executor is not None and not hasattr(executor, "map"):
            raise TypeError(f"executor={executor!r} has no map; use one from concurrent.futures.")
        if executor is not None and (workers is not None or timeout is not None):
            raise ValueError(
                "workers and timeout start processes of their own, so they do not go with "
                "executor; leave out one or the other."
            )
        if timeout is not None:
            timeout = float(checks.real_number("timeout", timeout, 1e-3))
        if workers is not None or timeout is not None:
            given = 1 if workers is None else workers
            workers = checks.whole_number("workers", given, maximum=_MOST_WORKERS)
        return cls(batched, executor, workers, timeout, on_error == "skip")

    def pool(self, function: Callable[..., Any]) -> Pool:
        """Close it after use."""
        attempt = partial(remote.attempt, function, (os.getpid(), uuid.uuid4().hex))
        if self.workers:
            from jaxmoea.evaluation.workers import Workers  # Its libraries take a while to load.

            return Workers(attempt, self.workers, self.timeout)
        return (FuturesPool if hasattr(self.executor, "submit") else Pool)(attempt, self.executor)

    def split(self, rows: int, widths: set[int]) -> list[slice]:
        """The rows of each call: one; or all at once; or a part for each worker."""
        if not self.batched:
            return [slice(row, row + 1) for row in range(rows)]
        if not ((self.executor or self.workers) and rows):
            return [slice(0, rows)] if rows else []
        count = min(self.workers or workers_of(self.executor) or os.cpu_count() or 1, rows)
        # In a square batch, values returned by column would pass for values by row.
        while {rows // count, -(-rows // count)} <= widths - {1}:
            count += 1
        return [slice(part[0], part[-1] + 1) for part in np.array_split(range(rows), count)]
