"""The reference fronts, against their equations and the problems' own values."""

from pathlib import Path

import moocore
import numpy as np
import pymoo.problems
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from jaxmoea import problems

pytestmark = pytest.mark.usefixtures("quick_compiles")


def front(name, **options):
    return problems.get(name, **options).pareto_front()


def distances(points, to):
    """In units of each objective's range."""
    span = np.ptp(to, axis=0)
    return KDTree(to / span).query(points / span)[0]


def kinked_line(f1, f2):
    return f2 - np.select([f1 <= 0.5, f1 <= 0.75], [1 - f1, 0.75 - f1 / 2], 1.125 - f1)


def kinked_parabola(f1, f2):
    return f2 - np.select(
        [f1 <= 0.5, f1 <= 0.75], [(1 - f1) ** 2, (1 - f1) / 2], (1 - f1) ** 0.5 / 4
    )


EQUATIONS = {
    "zdt1 zdt4 uf1 uf2 uf3 cf2": lambda f1, f2: f1**0.5 + f2 - 1,
    "zdt2 zdt6 uf4 cf3": lambda f1, f2: f1**2 + f2 - 1,
    "zdt3": lambda f1, f2: f1**0.5 + f1 * np.sin(10 * np.pi * f1) + f2 - 1,
    "uf5 uf6 uf7 uf9 cf1": lambda *f: sum(f) - 1,
    "uf8 uf10 cf8 cf9 cf10 tamaki dtlz2 dtlz3 dtlz4 dtlz5 dtlz6": lambda *f: sum(np.square(f)) - 1,
    "cf4 cf5": kinked_line,
    "cf6 cf7": kinked_parabola,
    "dtlz1": lambda *f: sum(f) - 0.5,
    "dtlz7": lambda *f: sum(t * (1 + np.sin(3 * np.pi * t)) for t in f[:2]) + f[2] - 6,
    "dtlz8": lambda f1, f2, f3: np.maximum(1 - f3 - 4 * np.minimum(f1, f2), 1 - 2 * f3 - f1 - f2),
    "dtlz9": lambda f1, f2, f3: abs(f1 - f2) + abs(f1**2 + f3**2 - 1),
    "wfg3": lambda f1, f2, f3: abs(2 * f1 - f2) + abs(f1 / 2 + f2 / 4 + f3 / 6 - 1),
    "wfg4 wfg5 wfg6 wfg7 wfg8 wfg9": lambda f1, f2, f3: f1**2 / 4 + f2**2 / 16 + f3**2 / 36 - 1,
}


@pytest.mark.parametrize("names", EQUATIONS)
def test_fronts_satisfy_their_equations(names):
    for name in names.split():
        assert_allclose(EQUATIONS[names](*front(name).T), 0, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("names", "rows", "distinct"),
    [
        ("uf1 uf2 uf3 uf4 uf7", 1000, 1000),
        ("uf5 cf1", 21, 21),
        ("uf6", 1000, 668),
        ("cf2 cf3", 999, 667),
        ("cf4 cf5 cf6 cf7", 1000, 998),
        ("uf8 uf10", 10_000, 10_000),
        ("uf9", 10_000, 9901),
        ("cf8", 10_000, 9996),
        ("cf9 cf10", 9408, 9352),
    ],
)
def test_cec_fronts_have_the_official_rows(names, rows, distinct):
    for points in map(front, names.split()):
        assert (len(points), len(np.unique(points, axis=0))) == (rows, distinct)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("golden/*.csv")), ids=lambda p: p.stem
)
def test_golden_optima_lie_on_the_front(path):
    problem = problems.get(path.stem)
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    optima = rows[30::3, problem.n_variables :][:, : problem.n_objectives]
    tolerance = 0.003 if problem.n_objectives == 2 else 0.03
    assert distances(optima, problem.pareto_front()).max() < tolerance


@pytest.mark.parametrize(
    ("name", "options", "ends"),
    [
        ("zdt3", {}, [(0, 1), (0.8518329, -0.773369)]),
        ("zdt6", {}, [(0.2807753, 0.9211652), (1, 0)]),
        ("osy", {}, [(-274, 76), (-42, 4)]),
        ("srn", {}, [(10.1, 2.61), (222.9692, -217.7390)]),
        ("tnk", {}, [(0.041664, 1.038450), (1.038450, 0.041664)]),
        ("kita", {}, [(-3, 8.5), (6.5, 7.5)]),
        ("two_bar_truss", {}, [(0.004, 1e5), (0.1, 1712.3288)]),
        ("welded_beam", {}, [(2.380956, 0.015759), (36.420885, 0.00043904)]),
        ("speed_reducer", {}, [(2771.9151, 1300), (5777.9203, 694.70574)]),
        ("speed_reducer", {"integer": True}, [(2771.9151, 1300), (5777.9203, 694.70574)]),
        ("disc_brake", {}, [(0.1274, 16.654925), (2.793, 2.071040)]),
        ("disc_brake", {"integer": True}, [(0.1274, 16.654925), (2.793, 2.071040)]),
    ],
)
def test_curves_are_nondominated_and_reach_their_known_ends(name, options, ends):
    points = front(name, **options)
    assert len(points) >= 500
    assert moocore.is_nondominated(points, maximise=name == "kita").all()
    assert distances(np.array(ends), points[[0, -1]]).max() < 2e-5


@pytest.mark.parametrize("name", ["speed_reducer", "disc_brake"])
def test_whole_numbers_cost_a_little(name):
    whole, real = front(name, integer=True), front(name)
    excess = (whole[:, 1] - np.interp(whole[:, 0], *real.T)) / np.ptp(real[:, 1])
    assert excess.min() > -1e-3
    assert 0 < excess.max() < 0.15


@pytest.mark.parametrize("name", ["dtlz5", "dtlz6", "dtlz7", "wfg1", "wfg2", "wfg3"])
@pytest.mark.parametrize("m", [2, 3, 5])
def test_irregular_fronts_are_optimal_complete_and_even(name, m):
    """Against pymoo's values at random positions with the best distance variables."""
    problem = problems.get(name, n_objectives=m)
    peer = pymoo.problems.get_problem(name, n_var=problem.n_variables, n_obj=m)
    k = peer.k if name.startswith("wfg") else m - 1
    shares = np.full(
        (20_000, peer.n_var), {"dtlz5": 0.5, "dtlz6": 0.0, "dtlz7": 0.0}.get(name, 0.35)
    )
    groups = np.random.default_rng(0).random((len(shares), m - 1))
    shares[:, :k] = np.repeat(groups, k // (m - 1), axis=1) ** (50 if name == "wfg1" else 1)
    if name == "wfg1":  # pymoo's rounding keeps its own off the front
        samples = np.array(problem.evaluate(shares * peer.xu).f, float)
    else:
        samples = peer.evaluate(shares * peer.xu)

    points = problem.pareto_front()
    assert moocore.is_nondominated(points).all()
    assert moocore.is_nondominated(np.vstack([points, samples + 1e-5]))[: len(points)].all()
    scaled = points / np.ptp(points, axis=0)
    gaps = KDTree(scaled).query(scaled, k=2)[0][:, 1]
    assert gaps.max() < 2.5 * np.median(gaps)
    # In few dimensions the samples are dense enough to be filtered down to the front.
    if m < 5 or name not in ("dtlz7", "wfg2"):
        assert (
            np.quantile(distances(moocore.filter_dominated(samples), points), 0.9) < 2 * gaps.max()
        )
    assert np.median(distances(points, samples)) < {2: 1e-3, 3: 0.01, 5: 0.1}[m]


def test_a_front_can_be_changed_without_harm():
    front("dtlz7")[:] = 0
    assert front("dtlz7").any()
