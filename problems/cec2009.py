"""UF1-10 and CF1-10 of the CEC 2009 competition (Zhang et al., report CES-487).

Where the report and the competition's code differ, this follows the code. Indices j start
at 1, as in the report. y_j is the offset of x_j from the Pareto set; with two objectives,
odd j feed f1 and even j feed f2.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import Outcome
from jaxmoea.problems.cec2009_fronts import FRONTS
from jaxmoea.problems.formulas import Scalar, Vector, nested_products, power, quarter_turn, root
from jaxmoea.problems.sampling import Values

Pair = tuple[Scalar, Scalar]


def _indices(x: Vector) -> Values:
    return np.arange(2.0, len(x) + 1)


def _shifted_sines(angle: Scalar, phases: Values) -> Vector:
    """sin(angle + phases) by angle addition: two slow calls, not one for each variable."""
    sines: Vector = jnp.sin(angle) * np.cos(phases) + jnp.cos(angle) * np.sin(phases)
    return sines


def _wave(x: Vector, cosine_at: int | None = None) -> Vector:
    """sin(6π x1 + jπ/n) for j = 2..n, with the cosine where j % 2 == cosine_at."""
    j = _indices(x)
    return _shifted_sines(6 * np.pi * x[0], np.pi * (j / len(x) + (j % 2 == cosine_at) / 2))


def _power_curve(x: Vector) -> Vector:
    return power(x[0], 0.5 + 1.5 * (_indices(x) - 2) / (len(x) - 2))


def _sums(terms: Vector) -> Pair:
    return terms[1::2].sum(), terms[::2].sum()


def _twice_means(terms: Vector) -> Pair:
    return 2 * terms[1::2].mean(), 2 * terms[::2].mean()


def _griewank(y: Vector) -> Pair:
    """(2/|J|) (4 Σ y² − 2 Π cos(20π y/√j) + 2), over odd and over even j."""
    cosines = jnp.cos(y * (20 * np.pi / np.sqrt(np.arange(2, len(y) + 2))))
    odd, even = (
        (8 * (y[part] ** 2).sum() + 4 * (1 - cosines[part].prod())) / len(y[part])
        for part in (np.s_[1::2], np.s_[::2])
    )
    return odd, even


def _rastrigin(y: Vector, scale: int = 2) -> Vector:
    return scale * y**2 + (1 - jnp.cos(2 * scale * np.pi * y))


def _squash(t: Scalar) -> Scalar:
    """t / (1 + exp(4|t|)), in a form that cannot overflow."""
    decay = jnp.exp(-4 * jnp.abs(t))
    return t * decay / (1 + decay)


def uf1(x: Vector) -> Pair:
    odd, even = _twice_means((x[1:] - _wave(x)) ** 2)
    return x[0] + odd, 1 - root(x[0]) + even


def uf2(x: Vector) -> Pair:
    wave = _wave(x, cosine_at=1)
    quadrupled = 1 - 8 * wave**2 * (1 - wave**2)  # cos 4θ, from sin θ or cos θ alike
    odd, even = _twice_means((x[1:] - (0.3 * x[0] ** 2 * quadrupled + 0.6 * x[0]) * wave) ** 2)
    return x[0] + odd, 1 - root(x[0]) + even


def uf3(x: Vector) -> Pair:
    odd, even = _griewank(x[1:] - _power_curve(x))
    return x[0] + odd, 1 - root(x[0]) + even


def uf4(x: Vector) -> Pair:
    size = jnp.abs(x[1:] - _wave(x))
    odd, even = _twice_means(size / (1 + jnp.exp(2 * size)))
    return x[0] + odd, 1 - x[0] ** 2 + even


def uf5(x: Vector) -> Pair:
    odd, even = _twice_means(_rastrigin(x[1:] - _wave(x)))
    bump = 0.15 * jnp.abs(jnp.sin(20 * np.pi * x[0]))
    return x[0] + bump + odd, 1 - x[0] + bump + even


def uf6(x: Vector) -> Pair:
    odd, even = _griewank(x[1:] - _wave(x))
    bump = jnp.maximum(0, 0.7 * jnp.sin(4 * np.pi * x[0]))
    return x[0] + bump + odd, 1 - x[0] + bump + even


def uf7(x: Vector) -> Pair:
    odd, even = _twice_means((x[1:] - _wave(x)) ** 2)
    position = power(x[0], 0.2)
    return position + odd, 1 - position + even


def _three_distances(x: Vector, penalty: Callable[[Vector], Vector]) -> Vector:
    """Twice the mean penalty over j = 4, 7, …, over j = 5, 8, … and over j = 3, 6, …."""
    sines = _shifted_sines(2 * np.pi * x[0], np.pi * _indices(x)[1:] / len(x))
    terms = penalty(x[2:] - 2 * x[1] * sines)
    return 2 * jnp.stack([terms[start::3].mean() for start in (1, 2, 0)])


def _octant(x: Vector) -> Vector:
    return nested_products(*quarter_turn(x[:2]))


def uf8(x: Vector) -> Vector:
    return _octant(x) + _three_distances(x, jnp.square)


def uf9(x: Vector) -> Vector:
    bump = jnp.maximum(0, 0.55 * (1 - 4 * (2 * x[0] - 1) ** 2))
    plane = jnp.stack([(bump + x[0]) * x[1], (bump + 1 - x[0]) * x[1], 1 - x[1]])
    return plane + _three_distances(x, jnp.square)


def uf10(x: Vector) -> Vector:
    return _octant(x) + _three_distances(x, partial(_rastrigin, scale=4))


def cf1(x: Vector) -> Outcome:
    odd, even = _twice_means((x[1:] - _power_curve(x)) ** 2)
    f1, f2 = x[0] + odd, 1 - x[0] + even
    return Outcome((f1, f2), (1 + jnp.abs(jnp.sin(10 * np.pi * (f1 - f2 + 1))) - f1 - f2,))


def _rippled(u: Scalar, f2: Scalar) -> Scalar:
    return 1 + jnp.sin(2 * np.pi * (u - f2 + 1)) - u - f2


def cf2(x: Vector) -> Outcome:
    odd, even = _twice_means((x[1:] - _wave(x, cosine_at=0)) ** 2)
    f1, f2 = x[0] + odd, 1 - root(x[0]) + even
    return Outcome((f1, f2), (_squash(_rippled(root(f1), f2)),))


def cf3(x: Vector) -> Outcome:
    odd, even = _griewank(x[1:] - _wave(x))
    f1, f2 = x[0] + odd, 1 - x[0] ** 2 + even
    return Outcome((f1, f2), (_rippled(f1**2, f2),))


def _kinked_line(x1: Scalar, y: Vector, terms: Vector) -> tuple[Pair, Scalar]:
    """The objectives and the raw constraint of CF4 and CF5, where y_2 has its own term."""
    y2 = y[0]
    second = jnp.where(y2 < 1.5 - 0.75 * 2**0.5, jnp.abs(y2), 0.125 + (y2 - 1) ** 2)
    return (x1 + terms[1::2].sum(), 1 - x1 + second + terms[2::2].sum()), x1 / 2 - 0.25 - y2


def cf4(x: Vector) -> Outcome:
    y = x[1:] - _wave(x)
    objectives, constraint = _kinked_line(x[0], y, y**2)
    return Outcome(objectives, (_squash(constraint),))


def cf5(x: Vector) -> Outcome:
    y = x[1:] - 0.8 * x[0] * _wave(x, cosine_at=1)
    objectives, constraint = _kinked_line(x[0], y, _rastrigin(y))
    return Outcome(objectives, (constraint,))


def _kinked_parabola(x1: Scalar, y: Vector, terms: Vector) -> Outcome:
    """CF6 and CF7, whose constraints put floors under y_2 and y_4."""
    odd, even = _sums(terms)
    floors = jnp.stack([(x1 - 0.5) * (1 - x1), root(1 - x1) / 4 - (1 - x1) / 2])
    constraints = jnp.sign(floors) * root(jnp.abs(floors)) - y[:3:2]
    return Outcome((x1 + odd, (1 - x1) ** 2 + even), constraints)


def cf6(x: Vector) -> Outcome:
    y = x[1:] - 0.8 * x[0] * _wave(x, cosine_at=1)
    return _kinked_parabola(x[0], y, y**2)


def cf7(x: Vector) -> Outcome:
    y = x[1:] - _wave(x, cosine_at=1)
    return _kinked_parabola(x[0], y, jnp.where(np.isin(_indices(x), (2, 4)), y**2, _rastrigin(y)))


def _banded(f: Vector, ripple: Callable[[Scalar], Scalar]) -> Outcome:
    """The constraint of CF8-10. At f3 = 1 it is undefined, as in the competition's code."""
    f1, f2, f3 = f
    sine = jnp.sin(2 * np.pi * ((f1**2 - f2**2) / (1 - f3**2) + 1))
    return Outcome(f, (1 + ripple(sine) - (f1**2 + f2**2) / (1 - f3**2),))


def cf8(x: Vector) -> Outcome:
    return _banded(uf8(x), lambda sine: 4 * jnp.abs(sine))


def cf9(x: Vector) -> Outcome:
    return _banded(uf8(x), lambda sine: 3 * sine)


def cf10(x: Vector) -> Outcome:
    return _banded(uf10(x), lambda sine: sine)


def _build(
    function: Callable[[Vector], object], rest: tuple[int, int], /, *, n_variables: int
) -> Problem:
    name = function.__name__
    n_position = 2 if function in (uf8, uf9, uf10, cf8, cf9, cf10) else 1
    fewest = 4 if function in (cf6, cf7) else 2 * n_position + 1
    n_variables = checks.whole_number("n_variables", n_variables, fewest)
    lower, upper = np.array([(0.0, 1.0)] * n_position + [rest] * (n_variables - n_position)).T
    return Problem(function, lower, upper, name=name, pareto_front=FRONTS[name])


# With the range of the variables that do not set the position on the front.
BUILDERS: dict[str, Callable[..., Problem]] = {
    "uf1": partial(_build, uf1, (-1, 1), n_variables=30),
    "uf2": partial(_build, uf2, (-1, 1), n_variables=30),
    "uf3": partial(_build, uf3, (0, 1), n_variables=30),
    "uf4": partial(_build, uf4, (-2, 2), n_variables=30),
    "uf5": partial(_build, uf5, (-1, 1), n_variables=30),
    "uf6": partial(_build, uf6, (-1, 1), n_variables=30),
    "uf7": partial(_build, uf7, (-1, 1), n_variables=30),
    "uf8": partial(_build, uf8, (-2, 2), n_variables=30),
    "uf9": partial(_build, uf9, (-2, 2), n_variables=30),
    "uf10": partial(_build, uf10, (-2, 2), n_variables=30),
    "cf1": partial(_build, cf1, (0, 1), n_variables=10),
    "cf2": partial(_build, cf2, (-1, 1), n_variables=10),
    "cf3": partial(_build, cf3, (-2, 2), n_variables=10),
    "cf4": partial(_build, cf4, (-2, 2), n_variables=10),
    "cf5": partial(_build, cf5, (-2, 2), n_variables=10),
    "cf6": partial(_build, cf6, (-2, 2), n_variables=10),
    "cf7": partial(_build, cf7, (-2, 2), n_variables=10),
    "cf8": partial(_build, cf8, (-4, 4), n_variables=10),
    "cf9": partial(_build, cf9, (-2, 2), n_variables=10),
    "cf10": partial(_build, cf10, (-2, 2), n_variables=10),
}
