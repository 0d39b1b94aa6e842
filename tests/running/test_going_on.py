"""Larger budgets and more seeds on a checkpoint, the front so far, and patience."""

import numpy as np
import pytest
from contract import assert_same_fronts, beam_search
from simulators import Counted, beam

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")

ZDT1 = jm.NSGA2(jm.problems.get("zdt1", n_variables=5), pop_size=20)
RECORD = jm.Record(150, fronts=True)


@pytest.mark.parametrize("on_host", [False, True])
def test_a_continued_run_gives_the_bits_of_a_whole_one(on_host, tmp_path):
    counted = Counted()
    algorithm = beam_search(counted, version="1") if on_host else ZDT1
    jm.run(algorithm, evaluations=400, seeds=2, checkpoint=tmp_path, record=RECORD)
    continued = jm.run(algorithm, evaluations=800, seeds=3, checkpoint=tmp_path, record=RECORD)
    assert len(counted.calls) == continued.evaluations.sum() * on_host
    whole = jm.run(algorithm, evaluations=800, seeds=3, record=RECORD)
    assert_same_fronts(continued, whole)
    np.testing.assert_array_equal(continued.history.evaluations, whole.history.evaluations)
    for less in {"evaluations": 700, "seeds": 3}, {"evaluations": 800, "seeds": [0, 1, 5, 6]}:
        with pytest.raises(ValueError, match="Nothing was overwritten"):
            jm.run(algorithm, checkpoint=tmp_path, record=RECORD, **less)


def test_a_checkpoint_opens_as_the_result_so_far(tmp_path):
    def look(so_far):
        seen.append((so_far, jm.load(tmp_path)))
        return so_far.evaluations.min() > 100

    seen = []
    result = jm.run(
        ZDT1,
        evaluations=2_000,
        seeds=[5, 3],
        checkpoint=tmp_path,
        callback=lambda r: r.evaluations[0] > 40 and look(r),
    )
    assert 0 < seen[-1][1].evaluations[0] <= seen[-1][0].evaluations[0]
    assert_same_fronts(jm.load(tmp_path), result)
    assert jm.load(tmp_path).seeds.tolist() == [5, 3]


def test_patience_stops_each_seed_once_it_has_converged(tmp_path):
    settings = {"evaluations": 200_000, "patience": 1_000}
    result = jm.run(ZDT1, seeds=4, **settings)
    assert (result.evaluations < 20_000).all() and len({*result.evaluations}) > 1
    reference = ZDT1.problem.pareto_front()
    assert all(
        jm.indicators.score("igd", result.front(i).f, reference=reference) < 0.04 for i in range(4)
    )
    assert jm.run(ZDT1, seeds=[2], **settings).evaluations == [result.evaluations[2]]
    jm.run(ZDT1, seeds=4, evaluations=1_700, patience=1_000, checkpoint=tmp_path)
    assert_same_fronts(jm.run(ZDT1, seeds=4, checkpoint=tmp_path, **settings), result)


def test_patience_counts_from_the_last_improvement_and_a_smaller_violation_is_one():
    flat = jm.run(beam_search(lambda x: ([1, 1], [0])), evaluations=1_000, patience=80)
    assert 90 <= flat.evaluations[0] < 120
    counted = Counted(lambda x: ([1, 1], [max(300 - len(counted.calls), 0)]))
    assert 380 <= jm.run(beam_search(counted), evaluations=1_000, patience=80).evaluations[0] < 440
    with pytest.raises(ValueError, match="patience=0"):
        jm.run(beam_search(beam), evaluations=100, patience=0)
