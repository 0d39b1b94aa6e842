"""Which columns of our own tables are variables, objectives, constraints and standard errors."""

import contextlib
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoea.files import storage, stored_fronts
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front

LOG_COLUMNS = "seed", "status", "error", "duration", "version", "purpose"
"""Those that a log adds to the columns of a front."""

_SUFFIX = re.compile(r"(_\d+)+$")  # What a name gets when it is taken.


class Statistics(NamedTuple):
    """The column of each mean's standard error, and that of the number of samples."""

    errors: Mapping[str, str] = {}
    samples: str | None = None

    @property
    def names(self) -> list[str]:
        return [*self.errors.values(), self.samples] if self.samples else []


class Roles(NamedTuple):
    variables: Sequence[str] = ()
    objectives: Sequence[str] = ()
    constraints: Sequence[str] = ()
    statistics: Statistics = Statistics()


def roles_of(front: Front) -> Roles:
    """Of the columns of `front.table()`."""
    names, first = [*front[:0].table()], sum(1 for _ in columns.of_variables(front.x, front.names))
    split, end = first + np.cumsum([front.f.shape[1], front.g.shape[1]])
    statistics = Statistics()
    if front.samples is not None:
        errors = dict(zip(names[first:end], names[end:], strict=False))
        statistics = Statistics(errors, names[end + len(errors)])
    return Roles(names[:first], names[first:split], names[split:end], statistics)


def statistics_in(names: Sequence[str], is_ours: bool) -> Statistics:
    """As we write them: NAME_error for each of a run of earlier columns, and then `samples`."""
    stems = [_SUFFIX.sub("", name) for name in names]
    # Elsewhere, a lone pair such as test and test_error may well be two objectives.
    found, fewest = Statistics(), 1 if is_ours else 2
    for end in (i for i, stem in enumerate(stems) if stem == "samples"):
        most = len([*takewhile(lambda stem: stem.endswith("_error"), reversed(stems[:end]))])
        for count in range(max(fewest, len(found.errors)), most + 1):
            errors = names[end - count : end]
            wanted = [_SUFFIX.sub("", name.rpartition("_error")[0]) for name in errors]
            for start in range(end - 2 * count + 1):
                if stems[start : start + count] == wanted:
                    found = Statistics(dict(zip(names[start:], errors, strict=False)), names[end])
    return found


def is_log_table(names: Collection[str]) -> bool:
    return {"seed", "status", "error", "duration"} <= {*names}


def is_our_table(names: Sequence[str]) -> bool:
    """Whether these are the columns of a front or a log that we wrote."""
    return [*names[1:2]] == ["feasible"] or is_log_table(names)


def front_beside(path: Path) -> Front | None:
    """A front of the result that `jaxmoea run` saved in the file's folder, if there is one."""
    result = path.with_name("result.npz")
    with contextlib.suppress(OSError, KeyError, ValueError):
        return stored_fronts.of_result(*storage.decode("result", result.read_bytes(), result))[0]
    return None


def logs_own_columns(log: Collection[str]) -> set[str]:
    """Only a noisy run has `purpose`, which follows `status`."""
    names = [*log]
    found = {"seed", "error", "duration", "version", *names[names.index("status") :]}
    return found & {*LOG_COLUMNS}


def namesakes(log: Collection[str]) -> dict[str, str]:
    """The user's columns that a log's own have pushed aside, and their real names."""
    return {f"{name}_2": name for name in logs_own_columns(log) if f"{name}_2" in log}
