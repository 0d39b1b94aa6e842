"""A table that a variable indexes past its end is refused, and no sound program is."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.definition import lookups

pytestmark = pytest.mark.usefixtures("quick_compiles")

TABLE = jnp.array([3.0, 1.0, 4.0, 1.5, 3.0])
GRID = jnp.arange(30.0).reshape(6, 5)
KEYS = jax.random.split(jax.random.key(0), 7)
VARIABLES = {
    "t": jm.Real(0, 1),
    "ribs": jm.Integer(0, 5),
    "each": jm.Integer(0, 5, shape=2),
    "wood": jm.Choice([*"abcdef"]),
    "size": jm.Choice([5, 1, 2]),
    "route": jm.Permutation(6),
}


def problem_of(read, **settings):
    return jm.Problem(lambda x: (x["t"], jnp.sum(read(x))), variables=VARIABLES, **settings)


FAULTY = {
    "integer": lambda x: TABLE[x["ribs"]],
    "choice": lambda x: TABLE[x["wood"]],
    "number chosen": lambda x: TABLE[x["size"]],
    "array": lambda x: TABLE[x["each"]],
    "order": lambda x: TABLE[x["route"]] * jnp.arange(6.0),
    "second axis": lambda x: GRID[x["wood"], x["ribs"]],
    "pairs": lambda x: GRID[x["each"], x["each"]],
    "column": lambda x: GRID[:, x["ribs"]],
    "computed table": lambda x: (TABLE * x["t"])[x["ribs"]],
    "under jit": lambda x: jax.jit(lambda i: TABLE[i])(x["ribs"]),
    "under vmap": lambda x: jax.vmap(lambda i: TABLE[i])(x["each"]),
    "wrong guard": lambda x: jnp.where(x["ribs"] <= 5, TABLE[x["ribs"]], 0),
    "real": lambda x: TABLE[(6 * x["t"]).astype(int)],
}
SOUND = {
    "where": lambda x: jnp.where(x["ribs"] < 5, TABLE[x["ribs"]], 0),
    "mask": lambda x: (x["each"] < 5) * TABLE[x["each"]],
    "weight of zero": lambda x: jnp.array([1.0, 1, 1, 1, 1, 0])[x["ribs"]] * TABLE[x["ribs"]],
    "failure": lambda x: TABLE[x["ribs"]] + jnp.where(x["ribs"] < 5, 0, jnp.nan),
    "cond": lambda x: jax.lax.cond(x["ribs"] < 5, lambda: TABLE[x["ribs"]], lambda: TABLE[0]),
    "clip": lambda x: TABLE.at[x["ribs"]].get(mode="clip") + TABLE.at[x["each"]].get(mode="clip"),
    "fill": lambda x: TABLE.at[x["ribs"]].get(mode="fill", fill_value=0),
    "take": lambda x: jnp.take(TABLE, x["each"], mode="clip"),
    "slice": lambda x: jax.lax.dynamic_slice(TABLE, (x["ribs"],), (1,)),
    "limited": lambda x: TABLE[jnp.minimum(x["ribs"], 4)] + TABLE[x["ribs"] % 5],
    "from the end": lambda x: TABLE[x["ribs"] - 1],
    "bins": lambda x: TABLE[(5 * x["t"]).astype(int)],
    "keys": lambda x: jax.random.normal(KEYS[1:][x["ribs"]]),
    "complex": lambda x: (2 * jnp.array([1j] * 6))[x["ribs"]].imag,
    "interp": lambda x: jnp.interp(x["ribs"], jnp.arange(5.0), TABLE),
    "searchsorted": lambda x: TABLE[jnp.searchsorted(jnp.arange(4), x["ribs"])],
}


@pytest.mark.parametrize("name", FAULTY)
def test_an_index_past_the_end_is_refused_with_its_line(name):
    line = f"test_lookups.py:{FAULTY[name].__code__.co_firstlineno}"
    with pytest.raises(IndexError, match=f"{line}.* index 5 for an axis of size 5"):
        problem_of(FAULTY[name])


@pytest.mark.parametrize("name", SOUND)
def test_a_guarded_or_clipped_index_passes(name):
    assert problem_of(SOUND[name]).n_objectives == 2


def test_the_line_is_that_of_the_lookup_without_a_guard():
    line = FAULTY["choice"].__code__.co_firstlineno
    with pytest.raises(IndexError, match=f"test_lookups.py:{line}"):
        problem_of(lambda x: SOUND["where"](x) + FAULTY["choice"](x))


def test_a_constraint_guards_only_what_it_rules_out():
    def read(x):
        return TABLE[x["ribs"] + x["size"]]

    for guard in "constraints", "equalities":
        assert problem_of(read, **{guard: lambda x: x["ribs"] + x["size"] - 4}).n_constraints == 1
    with pytest.raises(IndexError, match="size 5"):
        problem_of(read, constraints=lambda x: x["t"] - 0.5)


def test_bounds_are_checked_at_both_ends_with_noise_and_beside_a_host_function(precision):
    def read(x, key=None):
        _, ribs = x
        return TABLE[ribs.astype(int)] + (0 if key is None else jax.random.normal(key)) - 9

    with pytest.raises(IndexError, match="index -6 for"):
        jm.Problem(read, [0, -6], [1, 4], integer=[False, True])
    with pytest.raises(IndexError, match="index 5 for"):
        jm.Problem(read, [0, 0], [1, 5], integer=True, stochastic=True)
    with pytest.raises(IndexError, match="index 5 for"):
        jm.Problem.from_host(None, [0, 0], [1, 5], integer=True, n_objectives=2, constraints=read)


def test_a_table_in_the_data_is_checked_again_when_its_shape_changes():
    problem = jm.Problem(lambda i, table: table[i], variables=jm.Integer(0, 4), data=TABLE)
    with pytest.raises(IndexError, match="index 4 for an axis of size 4"):
        problem.with_data(np.arange(4.0))


def test_a_problem_that_is_built_under_jit_is_checked_too():
    with pytest.raises(IndexError, match="index 5 for"):
        jax.jit(lambda: problem_of(FAULTY["integer"]).n_objectives)()


def test_a_function_whose_indices_fit_is_not_evaluated(monkeypatch):
    monkeypatch.setattr(lookups, "_confirmed", lambda *_: pytest.fail("It was evaluated."))
    assert problem_of(lambda x: GRID[x["ribs"], x["size"] - 1] + GRID[x["route"], 0]).n_objectives
