"""Sorting and reducing, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from awkward import samples

from jaxmoea.kernels import pairs
from jaxmoea.kernels.ordering import count_below, group, order, sortable

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.mark.parametrize("rows", [5, 101, 700, 2500])
def test_order_and_counts_match_numpy(rows, either_twin):
    sort = jax.jit(lambda a, b, c: (order(a, b), count_below(a), group(c, order(b), 4)))
    for values, _ in samples((rows, 2)):
        a, b = values.T
        labels = np.arange(rows, dtype=np.int32) % 4
        both, counts, grouped = sort(a, b, labels)
        np.testing.assert_array_equal(both, np.lexsort((b, a)))
        np.testing.assert_array_equal(counts, np.searchsorted(np.sort(a), a))
        np.testing.assert_array_equal(grouped, np.lexsort((b, labels)))


@pytest.mark.parametrize("rows", [60, 641, 4096])
def test_a_sort_of_clusters_ties_and_masked_rows(rows, precision):
    @jax.jit
    def sort(values, mask):
        return order(sortable(values, mask))

    random = np.random.default_rng(0)
    even, mask = random.random(rows), random.random(rows) < 0.8
    for values in even, np.round(even, 2), even**40, np.r_[1 + 1e-5 * even[1:], -1e30]:
        values = values.astype(precision)
        values[np.abs(values) < 1e-30] = 0
        expected = np.where(mask, values, np.inf).argsort(kind="stable")
        np.testing.assert_array_equal(sort(values, mask), expected)


@pytest.mark.parametrize("rows", [60, 700])
def test_order_sees_every_bit_of_a_float64(rows, x64):
    values = 1 + np.random.default_rng(0).permutation(rows) * 2.0**-52
    np.testing.assert_array_equal(jax.jit(order)(values), values.argsort())


@pytest.mark.parametrize("reduction", ["sum", "min", "max", "any"])
def test_reduce_rows_matches_the_matrix(reduction, either_twin, monkeypatch):
    monkeypatch.setattr(pairs, "_CHUNK_ELEMENTS", 500)
    rows, columns = np.split(np.random.default_rng(0).integers(99, size=90, dtype=np.int32), [53])
    compare = (lambda r: r == columns) if reduction == "any" else (lambda r: r * 3 - columns)
    expected = getattr(np, reduction)(compare(rows[:, None]), axis=0)
    np.testing.assert_array_equal(pairs.reduce_rows(reduction, compare, jnp.array(rows)), expected)
