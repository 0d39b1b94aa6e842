"""Python called from compiled code."""

import threading

import jax
import numpy as np
import pytest

from jaxmoea.kernels.callbacks import call_host


@pytest.mark.parametrize("shape", [(), (3, 2), (0, 2)])
def test_every_bit_passes_on_a_thread_that_has_another_precision(shape, precision, quick_compiles):
    x = np.random.default_rng(0).normal(size=(2, *shape)).astype(precision)
    flags, seen, found = np.array([True, False]), set(), []

    def negated(row, flag):
        seen.add((row.dtype, jax.numpy.zeros(()).dtype))
        return np.where(flag, -row, row)

    over_rows = jax.vmap(lambda row, flag: call_host(negated, jax.typeof(row), row, flag))
    program, arguments = jax.jit(over_rows).lower(x, flags).compile(), jax.device_put((x, flags))
    thread = threading.Thread(target=lambda: found.append(np.asarray(program(*arguments))))
    thread.start()
    thread.join()
    np.testing.assert_array_equal(found[0], np.stack([-x[0], x[1]]), strict=True)
    assert seen <= {(precision, precision)}


def test_a_derivative_is_refused_and_not_zero(precision):
    with pytest.raises(ValueError, match="cannot differentiate"):
        jax.grad(lambda x: call_host(np.square, jax.typeof(x), x))(precision.type(3))
