import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm
from jaxmoea.definition.widening import widened


def test_what_float32_rounds_away_is_kept():
    matrix = np.array([[1e8, 1.0], [1.0, 1e8]])

    def function(x, data):
        doubled = jax.lax.fori_loop(0, 2, lambda _, y: 2 * y, x)
        large = matrix @ jnp.where(x > 0, jax.nn.relu(x), 0).at[data["row"]].add(1.0)
        return large + doubled + jnp.arange(2) + data["shift"], x[0] - 2_500_000.1

    x, data = np.float32([1, 2]), {"row": 1, "shift": 0.5}
    large, offset = widened(function, x, data)(x, data)
    assert large.tolist() == [1e8 + 3 + 4 + 0 + 0.5, 1 + 3e8 + 8 + 1 + 0.5]
    assert abs(offset + 2_499_999.1) < 0.125 and offset.dtype == np.float64
    assert not jax.config.jax_enable_x64


def test_known_constraints_serve_in_float64_and_then_in_float32_again():
    centre, limit = np.array([0.5, 0.25]), np.array([1.0])
    offset = jax.jit(lambda x: x - centre)

    def constraints(x):
        return jax.lax.fori_loop(0, 1, lambda _, g: g - limit, offset(x)[:1]), offset(x)[1]

    shape = {"n_objectives": 2, "constraints": constraints, "equalities": lambda x: offset(x)[1]}
    problem = jm.Problem.from_host(lambda x: x, [0, 0], [2, 2], **shape)
    known, x = problem.evaluator.known, np.array([[1.0, 0.25 + 1e-12]])
    digest, limit[0] = known.functions.digest, 7
    with jax.enable_x64(True):
        values, is_met = known.of_rows(x)
        assert values.tolist() == [[-0.5, *[x[0, 1] - 0.25] * 2]] and not is_met[0]
        equalities = problem.evaluator.equalities
        assert equalities.differentiate(equalities)(x[0]).tolist() == [[0, 1]]
        assert known.functions.digest == digest and known.functions.has_changed()
    assert known.of_rows(np.float32(x))[0].tolist() == [[-0.5, 0, 0]]
    assert np.hstack(jax.jit(constraints)(np.float32(x[0]))).tolist() == [-6.5, 0]
