"""Opening what a run has stored, finished or not."""

import errno
from pathlib import Path

import numpy as np

from jaxmoea.files import storage, stored_fronts
from jaxmoea.files.log_file import is_log
from jaxmoea.fronts.front import as_lucky_draws
from jaxmoea.results import history, logs
from jaxmoea.results.result import Result, SeedResult, from_bytes

RESULT, LOG, SEED_FILES = "result.npz", "log.sqlite", "seed-*.npz"


def load(path: storage.PathLike) -> Result:
    """A result from `Result.save`, or from the folder that `jaxmoea run` wrote.

    From a checkpoint's folder or a log, the result so far, even while they are being written.
    """
    path = Path(path)
    if path.is_dir():
        if not (path / RESULT).exists() and (files := sorted(path.glob(SEED_FILES))):
            return _checkpoint(files)
        path /= LOG if (path / LOG).exists() and not (path / RESULT).exists() else RESULT
        if not path.exists():
            cause = f"The folder holds no {RESULT}, {LOG} or checkpoint; name one that a run wrote"
            raise FileNotFoundError(errno.ENOENT, cause, str(path.parent))
    if path.suffix == ".sqlite" or is_log(path):
        return logs.result_in(path)
    result = Result(*from_bytes(path.read_bytes(), path))
    if path.name == RESULT and path.with_name(LOG).is_file():
        result.log = path.with_name(LOG).absolute()
    return result


def _checkpoint(files: list[Path]) -> Result:
    seeds, runs, is_lucky = [], [], False
    for path in files:
        metadata, arrays = storage.decode("state", path.read_bytes(), path)
        if "front" not in metadata:
            raise ValueError(
                f"{path} is from a release that kept no front in its checkpoints. The call that "
                "made it opens it: call run again with the same checkpoint."
            )
        with storage.blaming_damage("state", path):
            maximize, own = tuple(metadata["settings"]["problem"]["maximize"]), metadata["front"]
            (front,) = stored_fronts.unpack("front.", own["x"], arrays, maximize, None)
            if "confirm" in metadata["settings"] and front.samples is None:
                front, is_lucky = as_lucky_draws(front), True
            (entries,) = history.unpack(metadata["history"], arrays, maximize, None)
            runs.append(SeedResult(front, entries=entries, **own["counts"]))
            seeds.append(own["seed"])
    if is_lucky:
        logs.warn_of_luck(files[0].parent)
    return Result(np.array(seeds), runs, metadata["settings"])
