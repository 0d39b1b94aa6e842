"""Telling the user's own code from ours and from installed libraries."""

import sysconfig
import traceback
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any


def is_user_code(namespace: Mapping[str, Any]) -> bool:
    """Whether a module with these globals is the user's: a file of theirs, or a notebook."""
    file, package = namespace.get("__file__"), str(namespace.get("__name__")).partition(".")[0]
    if not file:
        return package == "__main__"
    return package != "jaxmoea" and not _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    folders = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return bool(folders) or Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def user_traceback(error: BaseException | None) -> str:
    """The lines of the user's own code that led to an error; empty if none did."""
    while error is not None:
        frames = traceback.walk_tb(error.__traceback__)
        own = [(frame, line) for frame, line in frames if is_user_code(frame.f_globals)]
        if own:
            lines = traceback.StackSummary.extract(iter(own)).format()
            return "".join(["Traceback (most recent call last):\n", *lines])
        error = error.__cause__
    return ""
