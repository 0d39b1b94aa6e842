"""JAX traces a loop's body once, so a stream from outside would repeat its numbers there."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmoea import parts
from jaxmoea.definition.box import Box

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY, TURNS = jax.random.key(0), np.arange(4)


def in_while_loop(draw):
    def body(carry):
        return carry[0] + 1, carry[1].at[carry[0]].set(draw(carry[0]))

    return jax.lax.while_loop(lambda carry: carry[0] < 4, body, (0, jnp.zeros(4)))[1]


LOOPS = {
    "scan": lambda draw: jax.lax.scan(lambda _, i: (None, draw(i)), None, TURNS)[1],
    "fori_loop": lambda draw: jax.lax.fori_loop(
        0, 4, lambda i, a: a.at[i].set(draw(i)), jnp.zeros(4)
    ),
    "while_loop": in_while_loop,
    "map": lambda draw: jax.lax.map(draw, TURNS),
    "map in batches": lambda draw: jax.lax.map(draw, TURNS, batch_size=2),
    "vmap": lambda draw: jax.vmap(draw)(TURNS),
    "jit in vmap": lambda draw: jax.vmap(jax.jit(draw))(TURNS),
}


def mutated(draws):
    return parts.polynomial_mutation(
        draws, Box(jnp.zeros(1), jnp.ones(1)), jnp.ones((1, 1)) / 2, 1.0, 20
    )[0, 0]


@pytest.mark.parametrize("loop", LOOPS.values(), ids=LOOPS)
def test_a_loop_must_fork_by_its_index(loop):
    draws = parts.Draws(KEY)
    for draw in parts.Draws.normal, lambda own, shape: own.fork().uniform(shape):
        with pytest.raises(ValueError, match=r"draws.fork\(i\)"):
            loop(lambda _, draw=draw: draw(draws, ()))
    with pytest.raises(ValueError, match=r"draws.fork\(i\)"):
        loop(lambda _: mutated(draws))
    numbers = jax.jit(lambda: loop(lambda i: draws.fork(i).uniform(())))()
    assert len(np.unique(numbers)) == 4


def test_a_branch_and_a_stream_made_inside_the_loop_need_no_fork():
    def draw(i):
        draws = parts.Draws(jax.random.fold_in(KEY, i))
        return jax.lax.cond(i > 1, lambda: mutated(draws), jax.jit(lambda: draws.uniform(())))

    assert len(np.unique(jax.lax.map(draw, TURNS))) == 4
