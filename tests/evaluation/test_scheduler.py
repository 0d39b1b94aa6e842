"""The layer for evaluations, driven by a fake algorithm: nothing here is compiled."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jaxmoea.evaluation import store as store_module
from jaxmoea.evaluation.calling import Calling
from jaxmoea.evaluation.checking import ChangedFunctionError, Checker, Wording, unlike
from jaxmoea.evaluation.executor import Executor
from jaxmoea.evaluation.function import Function
from jaxmoea.evaluation.known import Known
from jaxmoea.evaluation.log import Log
from jaxmoea.evaluation.log_layout import LogLayout
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.scheduler import Scheduler, Seed
from jaxmoea.evaluation.store import Evaluations, Store, keys_of


def true(x):
    return np.c_[x.sum(axis=1), -x[:, 0]]


def function_of(call, **settings):
    def read(output, count):
        return output, [{"twice": 2 * first} for first in output[:, 0]]

    return Function(call, lambda x, _: (x, {}), read, 2, (False, False), **settings)


@pytest.mark.parametrize("threads", [0, 3])
@pytest.mark.parametrize("batched", [False, True])
def test_each_seed_is_told_true_values_and_pays_once_for_a_design(threads, batched):
    calls, random = [], np.random.default_rng(0)
    given = np.array([[0.0, 0.0], [1.0, 2.0]])
    with ThreadPoolExecutor(threads) if threads else contextlib.nullcontext() as pool:
        calling = Calling(batched, pool)
        function = function_of(lambda x: calls.extend(x.tolist()) or true(x), calling=calling)
        known = Known(Means.of(Evaluations.of(given, true(given)), 2), function, np.zeros(2), True)
        log = Log(
            function, LogLayout({"settings": {"problem": {}}}, {}, None, None), is_costly=False
        )
        scheduler = Scheduler(Executor(function), log)
        seeds = [Seed(label, Store(2, 2), [known]) for label in range(3)]
        x, mask = np.zeros((3, 7, 2)), np.zeros((3, 7), bool)
        waits, left, paid = [False] * 3, [15] * 3, [{*map(tuple, given)} for _ in seeds]
        while any(left):
            for i in (i for i in range(3) if not waits[i]):
                x[i], mask[i] = random.integers(9, size=(7, 2)), random.random(7) < 0.8
                mask[i] = (mask[i] | (np.arange(7) == 0)) & (left[i] > 0)
            (values, charges), error = scheduler.serve(seeds, x, mask, None)
            assert not error
            waits = [charge[0] for charge in charges]
            for i in (i for i in range(3) if left[i] and not waits[i]):
                np.testing.assert_array_equal(values[i, mask[i]], true(x[i, mask[i]]))
                new = {*map(tuple, x[i, mask[i]])} - paid[i]
                assert mask[i].sum() - charges[i][1] == len(new)
                paid[i], left[i] = paid[i] | new, left[i] - 1
    assert len(calls) == sum(len(own) - len(given) for own in paid)
    held = seeds[0].store.with_designs()
    assert all(
        not own or own["twice"] == 2 * f
        for own, f in zip(held.extras, held.values[:, 0], strict=True)
    )


@pytest.mark.parametrize("options", [2, 5, 1000])
def test_a_store_is_a_dict_that_keeps_its_latest_designs_and_survives_a_file(options, monkeypatch):
    monkeypatch.setattr(store_module, "_BYTES_OF_DESIGNS", 0)
    monkeypatch.setattr(store_module, "_FEWEST_DESIGNS", 150)
    random, store, rows = np.random.default_rng(0), Store(5, 1), {}
    for count in random.integers(0, 200, 30):
        x = random.integers(options, size=(count, 5)) - 1.0
        store.add(keys_of(x), Evaluations.of(x, x.sum(axis=1, keepdims=True)))
        assert store.find(keys_of(x)).tolist() == [rows.setdefault(tuple(r), len(rows)) for r in x]
        store = Store.from_arrays(store.to_arrays(len(store))) if count % 2 else store
    assert store.values[: len(store), 0].tolist() == [*map(sum, rows)]
    assert [*map(tuple, store.with_designs().x)] == [*rows][-150:]


def test_means_are_those_of_numpy_in_any_order():
    random = np.random.default_rng(0)
    x, values = random.integers(6, size=(40, 1)) + 0.0, random.normal(size=(40, 2))
    values[::7, 1] = np.nan
    means = Means.of(Evaluations.of(x, values, [{"v": v, "s": "a"} for v in values[:, 0]]), 2)
    for row, design in enumerate(means.rows.x):
        own = values[(x == design)[:, 0] & ~np.isnan(values[:, 1])]
        np.testing.assert_allclose(means.rows.values[row], own.mean(axis=0))
        np.testing.assert_allclose(means.errors[row], own.std(axis=0, ddof=1) / len(own) ** 0.5)
        assert means.rows.extras[row] == {"v": pytest.approx(own[:, 0].mean()), "s": "a"}
    backwards = Means.of(Evaluations.of(x[::-1], values[::-1]), 2)
    assert {*map(tuple, backwards.rows.values)} == {*map(tuple, means.rows.values)}


def test_the_designs_to_check_are_the_ends_and_every_option():
    random = np.random.default_rng(0)
    x = np.c_[random.random(500), random.choice(6, 500, p=[0.95, *[0.01] * 5])]
    chosen = unlike(function_of(true), Evaluations.of(x, true(x)), [1], 8)
    assert len({*chosen}) == 8 and {*true(x).argmin(axis=0)} <= {*chosen}
    assert {*x[chosen, 1]} == {*range(6)}


def checker_of(call, **settings):
    wording = Wording("the log", lambda x: f"x = {x}", ["a", "b"], "Remedy.")
    return Checker(Executor(function_of(call, **settings)), wording, [])


@pytest.mark.parametrize(
    ("edit", "passes"),
    [
        (lambda f: f * (1 + 1e-12), True),
        (lambda f: f * 1.001, False),
        (lambda f: 1e6 + 2 * (f - 1e6), False),
        (lambda f: f * np.nan, False),
    ],
)
def test_rounding_passes_a_check_and_an_edit_does_not(edit, passes):
    x = np.random.default_rng(0).random((50, 2))
    checker = checker_of(lambda x: edit(1e6 + 0.02 * true(x)))
    refusal = pytest.raises(ChangedFunctionError, match=r"x = .* the log has a = .*gives a = ")
    with contextlib.nullcontext() if passes else refusal:
        checker.check_some(Evaluations.of(x, 1e6 + 0.02 * true(x)))
        assert checker.calls == 8


@pytest.mark.parametrize("noise", ["normal", "standard_cauchy", "poisson"])
def test_noise_passes_a_check_and_a_gross_edit_does_not(noise):
    random = np.random.default_rng(0)

    def noisy(x):
        return true(x) + 0.1 * getattr(random, noise)(size=x.shape)

    for _ in range(100):
        stored = Evaluations.of(x := random.random((30, 2)), noisy(x))
        checker_of(noisy, stochastic=True).check_some(stored)
    with pytest.raises(ChangedFunctionError):
        checker_of(lambda x: noisy(x) + 1000, stochastic=True).check_some(stored)
