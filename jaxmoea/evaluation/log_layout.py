"""Fitting a log's rows to today's problem, whose bounds and options may have changed."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.evaluation.function import Designs, Flags

_SIZES = "n_variables", "n_objectives", "n_constraints", "names"


class AnotherLogError(ValueError):
    """The log was made for other variables or outputs."""


class LogLayout(NamedTuple):
    """A problem's variables and outputs.

    Attributes:
        about: as JSON, all that is needed to read a log without its problem.
        choices: the columns of each choice.
        contains: which designs the problem allows.
        canonical: the designs, with today's values for their inactive variables.
    """

    about: dict[str, Any]
    choices: Mapping[str, range]
    contains: Callable[[Designs], Flags]
    canonical: Callable[[Designs], Designs]


class Translation:
    """A log lists every option that a choice has had, so that its rows keep their meaning.

    Attributes:
        about: today's, with those lists.
    """

    def __init__(self, path: Path, stored: dict[str, Any], layout: LogLayout) -> None:
        self.about: dict[str, Any] = json.loads(json.dumps(layout.about))
        _require_same_columns(path, stored, self.about)
        self._places: list[tuple[range, np.ndarray, np.ndarray]] = []
        for before, now in zip(*(a["names"]["choices"] for a in (stored, self.about)), strict=True):
            old, new = (dict(zip(labels or v, v, strict=True)) for _, v, labels in (before, now))
            if [*old] == [*new]:
                continue
            options = old | new
            places = {option: place for place, option in enumerate(options)}
            to_log, from_log = (
                np.array([places[option] for option in new]),
                np.full(len(places), -1),
            )
            from_log[to_log] = np.arange(len(new))
            self._places.append((layout.choices[now[0]], to_log, from_log))
            now[1:] = [*options.values()], now[2] and [*options]

    def to_log(self, x: Designs) -> Designs:
        return self._mapped(x, 1)

    def from_log(self, x: Designs) -> Designs:
        """An option that the problem no longer has is -1."""
        return self._mapped(x, 2)

    def _mapped(self, x: Designs, way: int) -> Designs:
        x = x.copy() if self._places else x
        for each in self._places:
            x[:, each[0]] = np.asarray(each[way])[x[:, each[0]].astype(int)]
        return x


def _require_same_columns(path: Path, stored: dict[str, Any], now: dict[str, Any]) -> None:
    def facts(about: dict[str, Any]) -> dict[str, Any]:
        return {name: about["settings"]["problem"].get(name) for name in _SIZES} | {
            "n_equalities": about["n_equalities"],
            "variables": [*about["kinds"].items()],
            "labelled choices": [key for key, _, labels in about["names"]["choices"] if labels],
            "layout": [about["x"], about["columns"]],
        }

    for (name, before), value in zip(facts(stored).items(), facts(now).values(), strict=True):
        if before != value:
            how = "another layout" if name == "layout" else f"{name} = {before}, not {value}"
            raise AnotherLogError(
                f"{path} is the log of another problem, with {how}. Name another file; and if its "
                "values still hold, pass them as known=jaxmoea.read_log(path). "
                "Nothing was overwritten."
            )
