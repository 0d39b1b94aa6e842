"""Recording indicators and fronts along a run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.generation import generation_cost
from jaxmoea.common import checks
from jaxmoea.common.jax_settings import Settings
from jaxmoea.definition.problem import Problem
from jaxmoea.fronts.front import Front
from jaxmoea.indicators.scoring import INDICATORS, score
from jaxmoea.results.history import Snapshot
from jaxmoea.results.merging import thinned
from jaxmoea.results.points import completed_point

_MOST_RECORDS = 100_000


@dataclass(frozen=True)
class Record:
    """What `run` notes after the first batch, after each `every` evaluations, and at the end.

    Attributes:
        indicators: names of indicators, scored against the problem's front; or a dict from names
            to functions of a `Front`. By name, a front that is not feasible scores as empty.
        fronts: keep the fronts themselves.
        size: thin each front to this many points first.
    """

    every: int
    _: KW_ONLY
    indicators: Sequence[str] | Mapping[str, Callable[[Front], float]] = ()
    fronts: bool = False
    size: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "every", checks.whole_number("every", self.every))
        if self.size is not None:
            object.__setattr__(self, "size", checks.whole_number("size", self.size))
        if isinstance(self.indicators, str):
            object.__setattr__(self, "indicators", (self.indicators,))
        for name in self.indicators:
            if not isinstance(self.indicators, Mapping):
                checks.one_of("indicators", name, INDICATORS)
            elif not (isinstance(name, str) and callable(self.indicators[name])):
                raise TypeError(
                    f"indicators[{name!r}] must be a function of a front, under a name."
                )
        if not (self.indicators or self.fronts):
            raise ValueError('Record has nothing to note; pass indicators=["igd"] or fronts=True.')


class Recorder:
    """A `Record` applied to one run: when entries are due, and how each is made."""

    def __init__(
        self, record: Record, algorithm: Algorithm, budget: int, callers: Settings
    ) -> None:
        if not isinstance(record, Record):
            raise TypeError(
                f"record={record!r} is not a Record; pass Record(every=1000, fronts=True), say."
            )
        every = max(record.every, generation_cost(algorithm))
        if budget // every > _MOST_RECORDS:
            raise ValueError(
                f"every={record.every} makes over {_MOST_RECORDS:,} records a seed; "
                f"the nearest value that works is {-(-budget // _MOST_RECORDS)}."
            )
        self.record, self.marks = record, [*range(0, budget, every), budget]
        wanted = record.indicators
        if not isinstance(wanted, Mapping):
            wanted = {name: _scorer(name, algorithm.problem) for name in wanted}
        self.functions, self._callers = wanted, callers

    def describe(self) -> dict[str, Any]:
        return {**vars(self.record), "indicators": list(self.functions)}

    def entry(self, evaluations: int, front: Front) -> Snapshot:
        front = thinned(front, self.record.size)
        with self._callers.applied():
            values = {name: float(function(front)) for name, function in self.functions.items()}
        return Snapshot(evaluations, values, front if self.record.fronts else None)


def _scorer(name: str, problem: Problem) -> Callable[[Front], float]:
    reference, point = None, problem.reference_point if name == "hypervolume" else None
    if INDICATORS[name].needs_reference and not completed_point(point, None, problem.maximize):
        if not problem.has_pareto_front:
            raise ValueError(
                f"Recording {name!r} needs the front of {problem.name}, which is not known; pass "
                f"a function instead: indicators={{{name!r}: lambda front: ...}}."
            )
        reference = problem.pareto_front()
    point = point and completed_point(point, reference, problem.maximize)
    return lambda front: score(
        name,
        front.f if front.feasible else front.f[:0],
        reference=reference,
        reference_point=point,
        maximize=front.maximize,
    )
