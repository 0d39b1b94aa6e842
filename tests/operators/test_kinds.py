"""The operators for switches, choices and orders, against lists."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.row_orders import argsort_rows
from jaxmoea.operators.choices import mutate_choices
from jaxmoea.operators.copies import DesignHashes, renewed
from jaxmoea.operators.orders import Edit, edited, order_crossover
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.operators.selection import paired_alike

pytestmark = pytest.mark.usefixtures("quick_compiles")


def draws():
    return Draws(jax.random.key(0))


def box_of(variables):
    return jm.Problem.from_host(None, variables=variables, n_objectives=1).box


def test_rows_are_sorted_whether_or_not_they_hold_places(either_twin):
    random = np.random.default_rng(0)
    places = random.random((9, 60)).argsort().astype(np.float32)
    for keys in places, places + 0.25, np.minimum(places, 50), random.normal(size=(9, 60)):
        keys = keys.astype(np.float32)
        np.testing.assert_array_equal(jax.jit(argsort_rows)(keys), keys.argsort(kind="stable"))


def test_each_edit_between_any_two_places():
    def as_list(edit, start, end, length):
        items, (low, high) = [3, 0, 5, 1, 4, 2], sorted((start, end))
        part, length = items[low : high + 1], min(length, high - low)
        cut = length if start < end else len(part) - length
        changed = [part, part[::-1], part[cut:] + part[:cut], [part[-1], *part[1:-1], part[0]]][
            edit
        ]
        return items[:low] + changed[: len(part)] + items[high + 1 :]

    cases = np.array([*itertools.product(Edit, range(6), range(6), (1, 2))], np.int32)
    places = np.tile(np.argsort([3, 0, 5, 1, 4, 2]).astype(np.int32), (len(cases), 1))
    assert np.argsort(edited(places, *cases.T)).tolist() == [as_list(*case) for case in cases]


def test_order_crossover_reorders_one_stretch_as_the_second_parent_has_it(either_twin):
    first, second = np.random.default_rng(0).random((2, 200, 7)).argsort().astype(np.int32)
    crosses = np.arange(200) > 9
    children = jax.jit(lambda: order_crossover(draws(), first, second, crosses))()
    for own, mate, child in zip(*np.argsort([first, second, children]).tolist(), strict=True):
        assert child in [
            own[:low] + sorted(own[low:high], key=mate.index) + own[high:]
            for low, high in itertools.combinations(range(8), 2)
        ]
    changed = (children != first).any(axis=1)
    assert not changed[:10].any() and changed[10:].mean() > 0.6


def test_a_choice_mutates_to_each_other_option_alike_and_numbers_stay():
    box = box_of({"a": jm.Choice([*"abcd"]), "b": jm.Binary(), "c": jm.Integer(0, 9)})
    x = np.asarray(mutate_choices(draws(), box, jnp.ones((9_000, 3)), 0.3)).astype(int)
    np.testing.assert_allclose(np.bincount(x[:, 0]) / 9_000, [0.1, 0.7, 0.1, 0.1], atol=0.015)
    np.testing.assert_allclose(np.bincount(x[:, 1]) / 9_000, [0.3, 0.7], atol=0.015)
    assert (x[:, 2] == 1).all()


def test_a_sample_is_uniform_for_each_kind():
    box = box_of({"a": jm.Permutation(3), "b": jm.Simplex(3), "c": jm.Real(1e-4, 1, log=True)})
    x = np.asarray(jax.jit(lambda: box.decode(uniform_sample(draws(), box, 6_000)))())
    np.testing.assert_allclose(
        np.unique(x[:, :3], axis=0, return_counts=True)[1], [1_000] * 6, atol=100
    )
    np.testing.assert_allclose((x[:, 3:6] > 0.5).mean(axis=0), 0.25, atol=0.02)
    np.testing.assert_allclose(np.histogram(np.log10(x[:, 6]), 4)[0], 1_500, atol=120)


def test_copies_are_found_and_only_they_are_renewed():
    box = box_of({"a": jm.Permutation(5), "b": jm.Binary(shape=9), "c": jm.Integer(-3, 3, shape=9)})
    held, fresh = np.split(np.asarray(box.rounded(uniform_sample(draws(), box, 20))), 2)
    children, mask = np.vstack([held, fresh, fresh[:2]]), np.arange(10) > 0
    expected = [False] + [True] * 9 + [False] * 10 + [True] * 2
    assert DesignHashes(draws(), held, mask).has(children).tolist() == expected
    new = np.asarray(renewed(draws(), box, children, held, mask))
    assert (new != children).any(axis=1).tolist() == expected
    assert (np.sort(new[:, :5]) == np.arange(5)).all() and (new == box.rounded(new)).all()


@pytest.mark.parametrize("couples", [1, 6, 7])
def test_couples_change_partners_only_to_come_nearer(couples):
    random = np.random.default_rng(couples)
    f, parents = random.random((30, 2), np.float32), random.permutation(30)[: 2 * couples]
    paired = np.asarray(jax.jit(paired_alike)(f, np.int32(parents)))
    scaled = f / np.ptp(f[parents], axis=0)

    def gaps(rows):
        return np.abs(scaled[rows[0]] - scaled[rows[1]]).sum()

    assert sorted(paired) == sorted(parents)
    before, after = (rows.reshape(2, -1) for rows in (parents, paired))
    for two in zip(range(couples // 2), range(couples // 2, couples), strict=False):
        least = min(
            gaps(np.reshape(p, (2, 2))) for p in itertools.permutations(before[:, two].flat)
        )
        assert gaps(after[:, two]) == pytest.approx(least)
