"""Finding the options of a choice, at a cost that does not grow with rows times options."""

import pickle
import tracemalloc

import numpy as np
import pytest

from jaxmoea.fronts.names import Options

PLACES = np.random.default_rng(0).integers(2000, size=5000)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, object])
def test_numbers_take_memory_in_proportion_to_the_rows(dtype):
    values = np.random.default_rng(1).permutation(2000) / 7
    options, given = Options(values.tolist(), None), values[PLACES].astype(dtype)
    tracemalloc.start()
    try:
        places = options.places(given)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert places.tolist() == PLACES.tolist() and peak < 200 * len(given)


class Part(str):
    comparisons = 0
    __hash__ = str.__hash__

    def __eq__(self, other):
        Part.comparisons += 1
        return str.__eq__(self, other)


@pytest.mark.parametrize("kind", [str, Part, list])
def test_a_label_is_found_with_few_comparisons(kind):
    labels = [f"p{i}" for i in range(2000)]
    options, Part.comparisons = Options([*map(kind, labels)], labels), 0
    given = np.fromiter((Part(labels[place]) for place in PLACES), object)
    assert options.places(given).tolist() == PLACES.tolist()
    assert Part.comparisons < 3 * len(given)


def test_an_exact_number_goes_before_its_twin_in_float32():
    options = Options([3.0, 0.1, 0.1 + 1e-12, -2.0], None)
    given = [[0.1 + 1e-12, 0.1, float(np.float32(0.1))], [np.nan, 1e300, -2]]
    assert options.places(given).tolist() == [[2, 1, 1], [-1, -1, 3]]
    assert Options([True, False], None).places([0.0, 1.0, 2.0]).tolist() == [1, 0, -1]


def test_objects_are_found_by_identity_value_label_or_index_also_after_pickling():
    options = Options([[1, 2], np.ones(2), None, "b"], ["a", "b", "c", "d"])
    for _ in range(2):
        given = np.fromiter([options.values[1], [1, 2], None, "b", "c", 1, "e"], object)
        assert options.places(given).tolist() == [1, 0, 2, 3, 2, 1, -1]
        options = pickle.loads(pickle.dumps(options))
