"""The archives against row-by-row updates, and the paε grid against worked values."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from jaxmoea.algorithms.odemo.grid import Grid, GridArchive, area_under, best_in_each_objective
from jaxmoea.pareto.archive import Archive
from jaxmoea.pareto.population import Population

pytestmark = pytest.mark.usefixtures("quick_compiles")

# p, area, L, first and last width, and the boxes of PROBES; from 60-digit arithmetic, for T = 100.
WORKED = [
    (0.3, 0.033065, -4.412009, 5.539129e-04, 4.369096e-02, [18, 69, 84, 93, 99]),
    (0.5, 0.166667, -2.197225, 2.776927e-03, 2.444919e-02, [5, 50, 73, 88, 99]),
    (0.8, 0.386266, -0.641867, 7.154593e-03, 1.350694e-02, [2, 32, 58, 80, 99]),
    (1.0, 0.500000, 0.0, 1e-02, 1e-02, [1, 25, 50, 75, 99]),
    (1.5, 0.684463, 1.064095, 1.616058e-02, 5.635698e-03, [0, 17, 37, 64, 99]),
    (2.0, 0.785398, 1.762747, 2.109180e-02, 3.683136e-03, [0, 13, 30, 55, 98]),
    (3.0, 0.883319, 2.694755, 2.851408e-02, 1.978999e-03, [0, 10, 23, 45, 97]),
    (5.0, 0.950150, 3.811671, 3.824505e-02, 8.784994e-04, [0, 7, 17, 35, 94]),
]
PROBES = np.array([[0.015], [0.255], [0.505], [0.755], [0.995]])


@jax.jit
def rows_of(f, g=None, mask=None):
    g = jnp.zeros((len(f), 0)) if g is None else g
    return Population.of(f, f, g, jnp.ones(len(f), bool) if mask is None else mask)


def held(archive, column="f"):
    return sorted(np.array(getattr(archive.members, column))[archive.members.mask].tolist())


def dominates(a, b):
    return (a <= b).all() and (a < b).any()


@pytest.mark.parametrize(("p", "area", "bend", "first", "last", "boxes"), WORKED)
def test_grid_matches_worked_values(p, area, bend, first, last, boxes, precision):
    grid = Grid(jnp.zeros(1), jnp.ones(1), jnp.array(p), 100)
    assert area_under(p) == pytest.approx(area, abs=1e-6)
    assert grid.bend == pytest.approx(bend, abs=3e-6)
    assert grid.edge(1) == pytest.approx(first, rel=1e-5)
    assert 1 - grid.edge(99) == pytest.approx(last, rel=2e-4)
    assert grid.locate(PROBES)[0].ravel().tolist() == boxes
    outside = np.array([[-20.5 * first], [0], [1], [1 + 20.5 * last], [1e30]])
    assert grid.locate(outside)[0].ravel().tolist()[:4] == [-21, 0, 100, 120]


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_fitted_exponent_is_that_of_the_front(objectives):
    shares = np.r_[np.random.default_rng(0).dirichlet(np.ones(objectives), 400), np.eye(objectives)]
    fit = jax.jit(lambda f, mask: Grid.fit(f, mask, 100).p)
    for p in 0.5, 1, 2:
        f = np.r_[
            5 + shares ** (1 / p) * 10.0 ** np.arange(objectives), np.full((9, objectives), -7)
        ]
        assert fit(f, np.arange(len(f)) < len(shares)) == pytest.approx(p, rel=0.01)


def algorithm_4(members, newcomer):
    """Gong, Cai and Zhu's update, for (f, box, distance to the corner) triples."""
    f, box, distance = newcomer
    if any(dominates(other[1], box) for other in members):
        return members
    for other_f, other_box, other_distance in members:
        nearer = distance < other_distance and not dominates(other_f, f)
        if (other_box == box).all() and not (dominates(f, other_f) or nearer):
            return members
    return [other for other in members if not (box <= other[1]).all()] + [newcomer]


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_batched_update_equals_algorithm_4_row_by_row(objectives, x64):
    rng = np.random.default_rng(objectives)

    def batch(distance):
        f = rng.dirichlet(np.ones(objectives), 50) ** 0.6 + distance * rng.random((50, 1)) - 0.02
        return np.r_[f, f[:5]]

    update = jax.jit(lambda archive, rows: archive.add(rows).with_grid_at(20))
    first, expected = batch(0.05), []
    archive = update(GridArchive.empty(rows_of(first), 200, 12), rows_of(first))
    assert archive.gridded
    offered = first[moocore.is_nondominated(first)]
    for distance in 0.3, 0.1, 0.05, 0.02, 0.01, 0:
        for newcomer in zip(offered, *map(np.array, archive.grid.locate(offered)), strict=True):
            expected = algorithm_4(expected, newcomer)
        assert held(archive.archive) == sorted(f.tolist() for f, *_ in expected)
        offered = batch(distance)
        archive = update(archive, rows_of(offered))


def test_infeasible_members_are_nondominated_in_constraint_space_until_one_is_feasible():
    f, g = np.zeros((4, 2)), np.array([[1.0, 9], [2, -1], [3, 1], [2, -5]])
    archive = GridArchive.empty(rows_of(f, g), 8, 10).add(rows_of(f, g))
    assert held(archive.archive, "g") == [[1, 9], [2, -1]]
    assert held(archive.add(rows_of(f, g - 1.5 * np.array([1, 9]))).archive, "g") == [[-0.5, -4.5]]


def test_the_archive_holds_the_front_of_all_it_saw():
    rng, add, seen = np.random.default_rng(0), jax.jit(Archive.add), []
    archive = Archive.empty(rows_of(np.zeros((1, 3))), 100)
    for _ in range(8):
        f = rng.multinomial(9, [1 / 3] * 3, 50) + rng.integers(2, size=(50, 3))
        f = np.where(f == 0, rng.choice([0.0, -0.0], f.shape), f) * [1, 2.0**120, 2.0**-120]
        mask = rng.random(50) < 0.7
        archive = add(archive, rows_of(np.where(mask[:, None], f, -np.inf), None, mask))
        seen.extend(f[mask])
        assert held(archive) == sorted(moocore.filter_dominated(np.array(seen)).tolist())
    assert archive.dropped == 0


def test_a_full_archive_drops_the_most_crowded_and_counts_them():
    first = np.array([0, 0.5, 0.51, 0.52, 0.8, 1, 0.2], np.float32)
    rows = rows_of(np.c_[first, 1 - first])
    archive = jax.jit(Archive.add)(Archive.empty(rows, 6), rows)
    assert archive.dropped == 1 and first[2] not in [f[0] for f in held(archive)]
    f = np.random.default_rng(0).dirichlet(np.ones(3), 40).astype(np.float32)
    archive = jax.jit(Archive.add)(Archive.empty(rows_of(f), 3), rows_of(f))
    assert archive.dropped == 37 and held(archive) == sorted(f[f.argmin(axis=0)].tolist())


def test_the_best_in_each_objective_is_feasible_and_nondominated():
    f, g = np.array([[0.0, 5], [0, 3], [4, 1], [-1, -1]]), np.array([[0.0], [0], [0], [1]])
    assert best_in_each_objective(rows_of(f, g)).f.tolist() == [[0, 3], [4, 1]]
    assert not best_in_each_objective(rows_of(f, g + 1)).mask.any()
