"""Evidence that stored values still hold: some designs are evaluated again, and compared."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmoea.evaluation.executor import Executor
from jaxmoea.evaluation.function import Designs, Function, Values
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import Evaluations, keys_of

DESIGNS_TO_CHECK = 8
_MOST_ENDS, _MOST_TO_CHOOSE_FROM = 4, 20_000
# A solver that sums in another order must pass. What passes is still reported as computed now.
_OF_THE_SPREAD, _OF_A_FLOAT32, _OF_A_FLOAT64 = 1e-5, 1e-5, 1e-9
_GAPS_THAT_ARE_FAR = 3


class ChangedFunctionError(ValueError):
    """A stored design no longer has its stored values."""


class Wording(NamedTuple):
    """For an error: where the values were stored, a design and the outputs by name, what to do."""

    place: str
    design: Callable[[Float[np.ndarray, " variables"]], str]
    outputs: Sequence[str]
    remedy: str


class Checker:
    """Its calls are outside the budget, and it makes none twice.

    Args:
        choices: the columns whose values are options, with no order.
    """

    def __init__(self, executor: Executor, wording: Wording, choices: Sequence[int]) -> None:
        self._executor, self._function, self._wording = executor, executor.function, wording
        self._choices, self.calls = [*choices], 0
        self._spread = np.zeros(self._function.width)
        self._evaluated: dict[bytes, Evaluations] = {}

    def check_some(self, stored: Evaluations) -> bool:
        """Up to eight designs. Returns whether one that had failed now succeeds."""
        has_failed = self._function.has_failed(stored.values)
        sound, failed = stored.take(~has_failed), stored.take(has_failed).take(slice(-1, None))
        self.learn_spread(sound.values)
        if self._function.stochastic:
            self._compare_noisy(sound)
            return False  # It may have failed by chance, and no failure is taken for a repeat's.
        chosen = unlike(self._function, sound, self._choices, DESIGNS_TO_CHECK - len(failed.x))
        self.check(sound.take(chosen))
        retried = self.evaluate(failed.x, failed.draws, may_fail=True)
        return bool(len(failed.x)) and not self._function.has_failed(self.over(failed, retried))[0]

    def learn_spread(self, values: Values) -> None:
        """How much each output varies, against which a difference counts as small or not."""
        if len(values):
            halves = np.nan_to_num(values, posinf=0, neginf=0) / 2  # No difference overflows.
            self._spread = np.ptp(np.quantile(halves, [0.1, 0.9], axis=0), axis=0)

    def check(self, stored: Evaluations) -> Evaluations:
        """The same designs, as the function gives them now."""
        if not len(stored.x):
            return stored
        keys = keys_of(stored.x)
        new = [*{key: i for i, key in enumerate(keys) if key not in self._evaluated}.values()]
        for _ in range(2):  # A call that is skipped may have failed by chance.
            found = self.evaluate(stored.x[new], stored.draws[new])
            self._evaluated |= {keys[i]: found.take([place]) for place, i in enumerate(new)}
            has_failed = self._function.has_failed(self.over(stored.take(new), found))
            new = np.array(new, int)[has_failed].tolist()
        fresh = Evaluations.joined([self._evaluated[key] for key in keys])
        fresh = fresh._replace(values=self.over(stored, fresh))
        if (differs := ~self._agree(stored.values, fresh.values)).any():
            row = differs.any(axis=1).argmax()
            raise self.error(stored.x[row], stored.values[row], fresh.values[row], differs[row])
        return fresh

    def measure_again(self, stored: Means) -> Means:
        """New means of as many samples. Most must lie within a few standard errors of the old."""
        each = stored.rows.take(np.repeat(np.arange(len(stored.samples)), stored.samples))
        draws = np.random.RandomState(0).randint(2**62, size=len(each.x), dtype=np.int64)
        found = self.evaluate(each.x, draws)
        fresh = Means.of(found._replace(values=self.over(each, found)), self._function.objectives)
        places = {key: place for place, key in enumerate(keys_of(fresh.rows.x))}
        fresh = fresh.take([places[key] for key in keys_of(stored.rows.x)])
        before, now = stored.rows.values, fresh.rows.values
        with np.errstate(invalid="ignore"):
            is_near = np.abs(before - now) <= _GAPS_THAT_ARE_FAR * np.hypot(
                stored.errors, fresh.errors
            )
        is_far = ~(is_near | self._agree(before, now))
        differs = (is_far.mean(axis=0) > 0.5) | np.isnan(now).any(axis=0)
        if differs.any():
            row = is_far[:, differs.argmax()].argmax()
            raise self.error(stored.rows.x[row], before[row], now[row], differs)
        return fresh

    def evaluate(self, x: Designs, draws: np.ndarray, may_fail: bool = False) -> Evaluations:
        self.calls += len(x)
        return self._executor.evaluate(x, draws, may_fail)

    def error(
        self, x: np.ndarray, before: np.ndarray, now: np.ndarray, differs: np.ndarray
    ) -> ChangedFunctionError:
        place, design, outputs, remedy = self._wording
        stored, fresh = (
            ", ".join(f"{outputs[i]} = {values[i]:.10g}" for i in np.flatnonzero(differs)[:5])
            for values in (before, now)
        )
        return ChangedFunctionError(
            f"The function has changed. For {design(x)}, {place} has {stored}, and the function "
            f"now gives {fresh}. {remedy}"
        )

    def over(self, stored: Evaluations, fresh: Evaluations) -> Values:
        """The function's `fresh` values, with the stored ones of the known constraints."""
        values = stored.values.copy()
        values[:, self._function.own] = fresh.values[:, self._function.own]
        return values

    def _agree(self, before: Values, now: Values) -> np.ndarray:
        # A front does not keep the sign of an equality.
        is_equality = (
            np.arange(self._function.width) >= self._function.width - self._function.equalities
        )
        before, now = (np.where(is_equality, np.abs(values), values) for values in (before, now))
        with np.errstate(over="ignore", invalid="ignore"):
            share = np.where(before == before.astype(np.float32), _OF_A_FLOAT32, _OF_A_FLOAT64)
            allowed = (
                share * np.minimum(np.abs(before), np.abs(now)) + _OF_THE_SPREAD * self._spread
            )
            allowed += is_equality * self._function.tolerance / 10
            return np.asarray((before == now) | (np.abs(before - now) <= allowed))

    def _compare_noisy(self, stored: Evaluations) -> None:
        """Two new draws of a design show its noise. For an unchanged function a stored draw is
        far from both with a chance of at most a quarter, so it takes eight in a row to fail."""
        random = np.random.RandomState(len(stored.x))
        is_far = np.ones(self._function.width, bool)
        if len(stored.x) < DESIGNS_TO_CHECK:
            return
        for row in random.choice(len(stored.x), DESIGNS_TO_CHECK, replace=False):
            twice = stored.take([row, row])
            fresh = self.over(
                twice, self.evaluate(twice.x, random.randint(2**62, size=2, dtype=np.int64))
            )
            before, now = twice.values[0], fresh.mean(axis=0)
            with np.errstate(invalid="ignore"):
                is_far &= np.abs(before - now) > _GAPS_THAT_ARE_FAR * np.ptp(fresh, axis=0)
            if not (is_far := is_far & ~self._agree(before, now)).any():
                return
        raise self.error(twice.x[0], before, now, is_far)


def unlike(
    function: Function, some: Evaluations, choices: Sequence[int], count: int
) -> Int[np.ndarray, " count"]:
    """The ends of the front; then the designs with the most options that no chosen one has, and
    of those the farthest from the chosen ones."""
    if not len(some.x):
        return np.zeros(0, int)
    costs, violation = function.costs_and_violation(some.values)
    ends = np.where((violation == violation.min())[:, None], costs, np.inf).argmin(axis=0)
    first = [*dict.fromkeys(ends.tolist())][:_MOST_ENDS]
    rows = np.r_[first, : len(costs) : 1 + len(costs) // _MOST_TO_CHOOSE_FROM]
    x = some.x[rows]
    scaled = x / np.where((span := np.ptp(x, axis=0)) > 0, span, 1)
    nearest, is_new = np.full(len(x), np.inf), np.ones((len(x), len(choices)), bool)
    chosen: list[int] = []
    while len(chosen) < count and nearest.any():
        best = np.lexsort([nearest, is_new.sum(axis=1)])[-1]
        chosen.append(row := len(chosen) if len(chosen) < len(first) else int(best))
        nearest = np.minimum(nearest, np.abs(scaled - scaled[row]).sum(axis=1))
        is_new &= x[:, choices] != x[row, choices]
    return np.asarray(rows[chosen])
