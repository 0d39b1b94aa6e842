"""Where the exact hypervolume would take minutes, there is an estimate that says so."""

import itertools
import math
import warnings

import jax
import numpy as np
import pytest

from jaxmoea import indicators
from jaxmoea.indicators.volume import EstimateNotice


def corners(width, count):
    """Two objectives are 1 and the rest 0. Below 2, each point has its own cell of a grid."""
    pairs = [*itertools.combinations(range(width), 2)][:count]
    f = np.array([np.isin(range(width), pair) for pair in pairs], float)
    cells = np.array([*itertools.product((0, 1), repeat=width)])
    return f, sum((cells @ f.T == 2).any(axis=1))


@pytest.mark.parametrize(("width", "count"), [(15, 100), (11, 55)])
def test_the_estimate_is_near_the_number_of_cells_in_any_units(width, count):
    (f, cells), units = corners(width, count), 10.0 ** np.arange(-4, width - 4)
    with pytest.warns(EstimateNotice, match="estimate, with a standard error of up to 1%"):
        found = indicators.score("hypervolume", f * units, reference_point=2 * units)
    assert found == pytest.approx(cells * math.prod(units), rel=0.02)


def test_compiled_code_and_the_command_give_the_same_estimate(jaxmoea):
    f, cells = corners(11, 55)
    with pytest.warns(EstimateNotice):
        compiled = float(jax.jit(indicators.hypervolume)(f, np.full(11, 2.0)))
    np.savetxt("f.txt", f)
    with warnings.catch_warnings(action="default"):
        status, out, err = jaxmoea(f"score f.txt --reference-point {'2 ' * 11} --csv")
    assert status == 0 and "Monte Carlo estimate" in err
    assert float(out.splitlines()[1].split(",")[2]) == pytest.approx(compiled, rel=1e-6)
    assert compiled == pytest.approx(cells, rel=0.02)


@pytest.mark.filterwarnings("error")
def test_dominated_points_do_not_make_a_small_front_an_estimate():
    f, cells = corners(15, 10)
    f = np.concatenate([f + shift for shift in np.linspace(0, 0.5, 20)])
    assert indicators.score("hypervolume", f, reference_point=[2] * 15) == pytest.approx(cells)


@pytest.mark.filterwarnings("error")
def test_normalising_does_not_overflow():
    reference = np.array([[-1, 1], [1, -1]]) * 1.5e308
    found = indicators.score("igd", [[0, 0]], reference=reference, normalize=True)
    assert found == pytest.approx(0.5**0.5)
