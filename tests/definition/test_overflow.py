"""Integer arithmetic in a JAX function, against Python's integers, which have no limit."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")

VARIABLES = {
    "a": jm.Integer(-3_000, 3_000),
    "b": jm.Choice([7, 800, 50_000, 2_000_000]),
    "v": jm.Integer(-2_000, 2_000, shape=4),
    "on": jm.Binary(shape=4),
    "order": jm.Permutation(4),
}
PRICES = np.array([2_000_000_000, 1_500_000_000, 7, -900_000_000])


def designs(count=40):
    random = np.random.default_rng(0)
    small = np.where(np.arange(count) % 4, 1, 300)  # A quarter overflow nowhere.
    return {
        "a": random.integers(-3_000, 3_000, count) // small,
        "b": random.choice([7, 800, 50_000, 2_000_000], count),
        "v": random.integers(-2_000, 2_000, (count, 4)) // small[:, None],
        "on": random.random((count, 4)) < 0.6,
        "order": np.argsort(random.random((count, 4))),
    }


def by_python(function):
    x = designs()
    rows = [
        {name: np.array(column[i].tolist(), object) for name, column in x.items()}
        for i in range(40)
    ]
    rows = [row | {"a": row["a"].item(), "b": row["b"].item()} for row in rows]
    return [
        function(np, **row | {"order": row["order"].astype(int)}, prices=PRICES.astype(object))
        for row in rows
    ]


def problem_of(function, **options):
    def objectives(x, prices):
        return function(jnp, **x, prices=prices)

    return jm.Problem(objectives, variables=VARIABLES, data=PRICES, **options)


def looped(xp, a, v, **_):
    if xp is np:
        return math.prod(v), sum(a * each**2 for each in v), a ** (3 + (a > 0))
    product, terms = jax.lax.scan(lambda p, each: (p * each, a * each**2), 1, v)
    power = jax.lax.cond(a > 0, lambda: a**4, lambda: a**3)
    return product, terms.sum(), power


def factorial(xp, order, **_):
    if xp is np:
        return math.factorial(12 + 2 * order[0])
    return jax.lax.fori_loop(0, 12 + 2 * order[0], lambda i, p: p * (i + 1), 1)


def factorials(xp, order, **_):
    if xp is np:
        return [math.factorial(12 + 2 * own) for own in order]
    return jax.vmap(lambda own: factorial(xp, [own]))(order)


def gathered(xp, v, order, on, prices, **_):
    cubes = v**3
    if xp is np:
        return cubes[order[1]], prices[on.astype(bool)].sum(), xp.roll(cubes, 1)[order][0]
    totals = jnp.zeros(2, int).at[on.astype(int)].add(prices)
    return jnp.take(cubes, order[1]), totals[1], xp.roll(cubes, 1)[order][0]


@jax.custom_jvp
def cubed(a, scale):
    return a**3 * scale


cubed.defjvp(lambda values, changes: (cubed(*values), changes[1]))

PROGRAMS = {
    "powers": lambda xp, a, b, **_: (a * b**3, 1e12 / (b * b * b), -(a**5), abs(a**3 * b)),
    "cancelling": lambda xp, a, b, **_: (b * b + a - b * b, (a * b) * 1000 - (b * 1000) * a + 1),
    "sums": lambda xp, v, on, prices, order, **_: (
        (on * prices).sum(), v @ prices, v.prod(), xp.cumsum(prices[order])[2], xp.cumprod(v)[2]
    ),
    "comparing": lambda xp, a, b, v, **_: (
        a * b * 9 > 10**9, a**3 == a * a * a, a**3 <= b * b, xp.maximum(a**3, -b * b),
        xp.minimum(a**3, b * b), (v**3).max(), (v**3).min(), xp.argmax(v**3), xp.sign(a**3),
    ),
    "dividing": lambda xp, a, b, v, **_: (
        a**3 * 50 // 12, a**3 * 50 % 12, a**4 // -b, a**4 % -b, b * b // 97,
        (b * b + 5) // (b * 3_000 + 1), a**3 % (b * b), (a**3 * 50 // 7) * 7 - a**3 * 50,
    ),
    "bits": lambda xp, a, b, order, **_: (
        (a * b * 999) & 0xFFFF, b << (10 * order[0]), 10 ** (6 * order[1]), 2 ** (order[2] + 30)
    ),
    "tables": lambda xp, order, **_: (xp.array([9, 900, 2_000, 70_000], int) ** 3)[order[0]],
    "signs": lambda xp, a, **_: (-1) ** a,
    "gathering": gathered,
    "loops": looped,
    "while": factorial,
    "while under vmap": factorials,
    "calls": lambda xp, a, b, **_: (a**3, b**2) if xp is np else (
        cubed(a, 1.0), jax.checkpoint(jax.jit(jnp.square))(b)
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", PROGRAMS)
def test_values_are_those_of_pythons_integers(name, either_precision, strict_promotion):
    with jax.numpy_dtype_promotion("standard"):
        problem = problem_of(PROGRAMS[name])
    expected = np.array(by_python(PROGRAMS[name]), float).reshape(40, -1)
    np.testing.assert_allclose(problem.evaluate(designs()).f, expected, rtol=1e-6)


@pytest.mark.parametrize(
    "height",
    [
        jm.Integer(100, 800),
        pytest.param(jm.Choice([100, 200, 400, 800], ordered=True), marks=pytest.mark.exhaustive),
    ],
)
def test_a_beam_in_millimetres_has_its_true_front_constraint_and_extra_output(height):
    def beam(x):
        inertia = x["w"] * x["h"] ** 3
        values = {"area": x["w"] * x["h"], "sag": 1e12 / inertia, "soft": 3e9 - inertia}
        return values | {"inertia": inertia}

    names = {"objective_names": ["area", "sag"], "constraint_names": ["soft"]}
    problem = jm.Problem(beam, variables={"w": jm.Integer(50, 400), "h": height}, **names)
    table = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=300).front().table()
    true = beam({name: table[name].astype(np.int64) for name in "wh"})
    assert table["inertia"].tolist() == true["inertia"].tolist() and true["inertia"].min() > 2**31
    for name in "area", "sag", "soft":
        np.testing.assert_allclose(table[name], true[name], rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a: jnp.sort(jnp.stack([a**3, a]))[1], "overflows int32 before `sort`.*astype"),
        (lambda a: a**3 ^ 5, "before `xor`.*unsigned"),
        (lambda a: a**6 % 11, "exact remainder.*jax_enable_x64"),
        (lambda a: 2 ** (3 - a), "power outside 0 to 63.*10.0"),
    ],
)
def test_what_has_no_wide_form_stops_only_if_it_does_overflow(function, message):
    problem = jm.Problem(function, variables=jm.Integer(0, 2_000))
    assert problem.evaluate([1, 3]).f[:, 0].tolist() == [function(1), function(3)]
    assert not problem.evaluator.calls_python
    with pytest.raises(Exception, match=message):
        np.asarray(problem.evaluate([1, 2_000]).f)


def test_hashes_and_random_numbers_wrap_as_they_are_meant_to():
    def hashed(n):
        word = (n * 1_000_003).astype(jnp.uint32) * np.uint32(2_654_435_761)
        key = jax.random.fold_in(jax.random.key(n * 7_777_777), n**3)
        drawn = jax.random.randint(key, (), -(2**31) + 1, 2**31 - 1)
        return word ^ (word >> 15), drawn, jax.random.randint(key, (), 0, n)

    found = jm.Problem(hashed, variables=jm.Integer(1, 5_000)).evaluate([3, 4_999]).f
    expected = [np.float32(hashed(jnp.int32(n))) for n in (3, 4_999)]
    np.testing.assert_array_equal(found, expected)


def test_a_function_that_cannot_overflow_is_compiled_as_it_is():
    def tour(x):
        steps = jnp.eye(4)[x["order"], jnp.roll(x["order"], 1)].sum() + x["on"].sum()
        looped = jax.lax.fori_loop(0, 4, lambda i, total: total + x["v"][i] / (i + 1), 0.0)
        return steps + jnp.arange(9.0)[(x["a"] + 1) % 9], looped + 20 * x["a"] + x["b"]

    for problem in jm.Problem(tour, variables=VARIABLES), jm.problems.get("zdt1"):
        rows = np.zeros((1, problem.n_variables), np.float32)
        assert " round" not in str(jax.make_jaxpr(problem.evaluator.of_rows)(rows, None, None))


def test_numbers_beyond_32_bits_in_data_and_constants_are_refused():
    with pytest.raises(ValueError, match=r"data holds 5000000000.*as a float"):
        jm.Problem(lambda x, n: x * n, 0, 1, data=np.array([1, 5 * 10**9]))
    with pytest.raises(OverflowError, match="write it as a float"):
        jm.Problem(lambda n: n * 10**10, variables=jm.Integer(0, 1))


def test_two_switches_that_are_added_are_not_read_as_either():
    def build(function):
        return jm.Problem(function, variables={"pump": jm.Binary(), "fan": jm.Binary()})

    with pytest.raises(TypeError, match=r"True \+ True is True.*astype"):
        build(lambda x: x["pump"] + x["fan"] - 1.0)
    counted = build(lambda x: (sum(x.values()), 1.0 * (x["pump"] | x["fan"])))
    assert counted.evaluate({"pump": True, "fan": True}).f.tolist() == [[2, 1]]
