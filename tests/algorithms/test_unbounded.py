"""A problem with `x0` and `step_size`, whose optimum is far outside the first sample."""

import jax
import numpy as np
import pytest
from contract import ALGORITHMS, SMALL_ARCHIVES

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")

FAR = jm.Problem(
    lambda x: (((x - 2) ** 2).sum(), ((x - 2.5) ** 2).sum()), x0=np.zeros(3), step_size=0.1
)


def test_a_search_on_bits_is_refused():
    for cls, options in (jm.GAME, {}), (jm.SPEA2, {"encoding": "binary"}):
        with pytest.raises(ValueError, match=r"never leave the region.*lower and upper"):
            cls(FAR, **options)


@pytest.mark.filterwarnings("ignore:RNSGA2 has no")
@pytest.mark.parametrize("name", [name for name in ALGORITHMS if name != "game"])
@pytest.mark.usually(name=["gde3"])
def test_every_other_search_gets_there(name):
    algorithm = ALGORITHMS[name](FAR, **SMALL_ARCHIVES.get(name, {}))
    front = jm.solve(algorithm, jax.random.key(0), evaluations=25_000)
    assert np.abs(np.array(front.x)[np.array(front.mask)].mean(axis=0) - 2.25).max() < 0.3
