"""A checkpoint whose larger budget calls for a search of other shapes."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")

ZDT1 = jm.problems.get("zdt1", n_variables=5)


class Growing(jm.GAME):
    """A user's algorithm that plans. Its rows carry bits, and its archive keeps its shapes."""

    def settings_for(self, evaluations):
        return {"pop_size": 10 if evaluations <= 200 else 30}


class Doubling(jm.NSGA2):
    """Its candidates are in the part that changes. The other part counts the rows of each size."""

    def settings_for(self, evaluations):
        return {"pop_size": 10 if evaluations <= 200 else 20}

    def start(self, first, draws):
        return super().start(first, draws), jnp.int32(0)

    def propose(self, search, draws, progress):
        return super().propose(search[0], draws, progress)

    def absorb(self, search, offspring, draws, progress):
        return super().absorb(search[0], offspring, draws, progress), search[1] + len(offspring)

    def candidates(self, search):
        return search[0]


@pytest.mark.parametrize("cls", [Growing, Doubling])
def test_a_users_algorithm_goes_on_from_its_whole_front_under_another_plan(cls, tmp_path):
    short, seen = jm.run(cls(ZDT1), evaluations=200, checkpoint=tmp_path), []
    longer = jm.run(cls(ZDT1), evaluations=800, checkpoint=tmp_path, callback=seen.append)
    assert seen[0].evaluations == [200] and longer.evaluations == [800]
    np.testing.assert_array_equal(seen[0].front().f, short.front().f)
    first, last = (jm.indicators.igd(r.front().f, ZDT1.pareto_front()) for r in (short, longer))
    assert last < first
    if cls is Doubling:
        assert np.load(tmp_path / "seed-000000.npz")["state.search.1"] == 790


def test_another_plan_does_not_hide_an_edit(tmp_path, monkeypatch):
    jm.run(Doubling(ZDT1), evaluations=200, checkpoint=tmp_path)
    monkeypatch.setattr(Doubling, "candidates", lambda self, search: search[0][:5])
    with pytest.raises(ValueError, match="before an edit that changes what Doubling computes"):
        jm.run(Doubling(ZDT1), evaluations=800, checkpoint=tmp_path)
