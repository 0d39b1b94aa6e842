"""The folder that `jaxmoea run` writes: one run at a time, and never the files of two."""

import tempfile
from pathlib import Path
from typing import Any

from jaxmoea.cli.paths import PAGE
from jaxmoea.files.former_settings import as_now
from jaxmoea.files.storage import free_path
from jaxmoea.results.loading import LOG, RESULT, load
from jaxmoea.results.result import Result
from jaxmoea.running import identity
from jaxmoea.studies.runner import require_empty

OUTPUTS = RESULT, "fronts.csv", "merged.csv", "scores.csv", "fronts.png", PAGE
PREVIOUS = "previous"
_REMEDY = "Choose another --out, or pass --overwrite."


def require_usable(folder: Path) -> None:
    """Find out before the run, not after it, that its result cannot be written."""
    if folder.is_file():
        raise ValueError(f"{folder} is a file; name a folder for the output.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


def make_room(
    folder: Path, settings: dict[str, Any], seeds: int, overwrite: bool, *inputs: Path | None
) -> None:
    """Without `overwrite`, the folder must be free or hold a run that this one extends.

    The files of another run or version wait in a folder of their own until this run has ended.
    """
    if not overwrite and not (folder / RESULT).exists():
        ours = [*folder.glob(f"{Path(LOG).stem}*{Path(LOG).suffix}*"), folder / PREVIOUS]
        ours += folder.glob(f"{PREVIOUS}-[0-9]*")
        require_empty(folder, _REMEDY, *inputs, *ours)
        return
    if not overwrite:
        before = load(folder / RESULT)
        _require_extension(folder, before, settings, seeds)
        if before.settings["problem"].get("version") == settings["problem"].get("version"):
            return
    _set_aside(folder)


def save(result: Result, folder: Path, overwrite: bool) -> None:
    """Save the result, somewhere else if need be: it may have taken hours."""
    try:
        if (folder / RESULT).exists() and not _goes_further(result, load(folder / RESULT)):
            _set_aside(folder)
        for name in OUTPUTS[1:]:  # They show the result that this one replaces.
            (folder / name).unlink(missing_ok=True)
        result.save(folder / RESULT)
    except OSError as error:
        try:
            spare = Path(tempfile.mkdtemp(prefix="jaxmoea-")) / RESULT
            result.save(spare)
        except OSError:
            raise error from None
        reason = error.strerror or error
        raise OSError(f"{folder}: {reason}. The result is saved as {spare} instead.") from None
    if overwrite:
        _clear(folder / PREVIOUS)


def _require_extension(folder: Path, before: Result, settings: dict[str, Any], seeds: int) -> None:
    """A host function's values are checked by the run; a JAX function must have the same trace."""
    stored = as_now(before.settings, settings)
    stored = {name: value for name, value in stored.items() if name in settings}
    for name, old, new in identity.differences(stored, settings):
        if name == "problem.code" and new:
            raise ValueError(f"{folder} holds a run of a function that has changed. {_REMEDY}")
        is_more = name == "evaluations" and old < new
        if not (is_more or name in ("problem.code", "problem.version", "precision")):
            raise ValueError(f"{folder} holds a run with {name} = {old}, not {new}. {_REMEDY}")
    if seeds < len(before):
        raise ValueError(f"{folder} holds a run with {len(before)} seeds, not {seeds}. {_REMEDY}")


def _goes_further(result: Result, before: Result) -> bool:
    """It may not after a time limit, or from other starting points."""
    is_alike = all(result.settings[name] == before.settings.get(name) for name in ("x0", "known"))
    return is_alike and bool((result.evaluations[: len(before)] >= before.evaluations).all())


def _set_aside(folder: Path) -> None:
    if present := [name for name in OUTPUTS if (folder / name).exists()]:
        if (folder / PREVIOUS).exists():
            (folder / PREVIOUS).rename(free_path(lambda i: folder / f"{PREVIOUS}-{i}"))
        (folder / PREVIOUS).mkdir()
        for name in present:
            (folder / name).replace(folder / PREVIOUS / name)


def _clear(folder: Path) -> None:
    """Of the files that a run writes, and no others."""
    for name in OUTPUTS if folder.is_dir() else ():
        (folder / name).unlink(missing_ok=True)
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
