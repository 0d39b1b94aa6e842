"""The four design problems of Gong, Cai and Zhu (2009), misprints corrected.

Constraints are unscaled and in the paper's order.
"""

from collections.abc import Callable
from importlib import resources

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.common.pytree import unchecked_replace
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import Outcome
from jaxmoea.fronts.names import BUILT_IN_NAMES
from jaxmoea.pareto.directions import Points
from jaxmoea.problems.formulas import Vector, bind
from jaxmoea.problems.sampling import DENSE, image, polyline, spread_on_curve


def two_bar_truss(x: Vector) -> Outcome:
    """Volume and stress, from the bars' cross-sections and the height of the truss."""
    area_ac, area_bc, height = x
    length_ac, length_bc = jnp.sqrt(16 + height**2), jnp.sqrt(1 + height**2)
    volume = area_ac * length_ac + area_bc * length_bc
    stress_ac = 20 * length_ac / (area_ac * height)
    stress_bc = 80 * length_bc / (area_bc * height)
    return Outcome((volume, stress_ac), (volume - 0.1, stress_ac - 1e5, stress_bc - 1e5))


def _two_bar_truss_front() -> Points:
    """With bar BC fully stressed, volume = a / height + b height. It ends at volume 0.1."""
    least_stress = (320 / 3 + 60) / (0.1 - 0.0008 / 3 - 0.0024)
    stress = np.geomspace(least_stress, 1e5, DENSE)
    a, b = 320 / stress + 0.0008, 20 / stress + 0.0008
    height = np.minimum(3, np.sqrt(a / b))
    return spread_on_curve(np.c_[a / height + b * height, stress])


def welded_beam(x: Vector) -> Outcome:
    """Cost and deflection, from the weld's size and length and the beam's height and width."""
    weld, length, height, width = x
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    deflection = 2.1952 / (height**3 * width)

    throat = 2**0.5 * weld * length
    radius = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    polar_moment = throat * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct = 6000 / throat
    torsion = 6000 * (14 + length / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + torsion**2 + length * direct * torsion / radius)
    bending = 504_000 / (height**2 * width)
    buckling_load = 64_746.022 * (1 - 0.0282346 * height) * height * width**3
    constraints = (shear - 13_600, bending - 30_000, weld - width, 6000 - buckling_load)
    return Outcome((cost, deflection), constraints)


def _welded_beam_front() -> Points:
    """It has no closed form; the file's header says how it was computed."""
    with (resources.files("jaxmoea.problems") / "fronts" / "welded_beam.txt").open() as file:
        return np.loadtxt(file)


def speed_reducer(x: Vector) -> Outcome:
    """Weight and shaft stress, from the gears and each shaft's length and diameter."""
    face, module, teeth, length1, length2, diameter1, diameter2 = x
    weight = (
        0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * face * (diameter1**2 + diameter2**2)
        + 7.477 * (diameter1**3 + diameter2**3)
        + 0.7854 * (length1 * diameter1**2 + length2 * diameter2**2)
    )
    pitch = module * teeth
    stress1 = ((745 * length1 / pitch) ** 2 + 1.69e7) ** 0.5 / (0.1 * diameter1**3)
    stress2 = ((745 * length2 / pitch) ** 2 + 1.575e8) ** 0.5 / (0.1 * diameter2**3)
    constraints = (
        1 / (face * module * pitch) - 1 / 27,
        1 / (face * pitch**2) - 1 / 397.5,
        length1**3 / (pitch * diameter1**4) - 1 / 1.93,
        length2**3 / (pitch * diameter2**4) - 1 / 1.93,
        pitch - 40,
        face / module - 12,
        5 - face / module,
        1.5 * diameter1 + 1.9 - length1,
        1.1 * diameter2 + 1.9 - length2,
        stress1 - 1300,
        stress2 - 1100,
    )
    return Outcome((weight, stress1), constraints)


def _speed_reducer_front(integer: bool) -> Points:
    """From the light end: the first shaft thickens, teeth are added, the module grows."""

    def design(diameter: float, teeth: int, module: float = 0.7) -> tuple[float, ...]:
        return 5 * module, module, teeth, max(7.3, 1.5 * diameter + 1.9), 7.4, diameter, 5

    thinnest = (np.hypot(745 * 7.3 / (0.7 * 17), 1.69e7**0.5) / 130) ** (1 / 3)  # stress 1300
    pieces = [polyline(design(thinnest, 17), design(3.6, 17), design(3.9, 17))]
    if integer:
        pieces += [
            polyline(design(3.89, teeth), design(3.9, teeth), design(3.9, teeth, 0.72))[::10]
            for teeth in range(17, 29)
        ]
    else:
        pieces.append(polyline(design(3.9, 17), design(3.9, 28)))
    pieces.append(polyline(design(3.9, 28), design(3.9, 28, 0.72)))
    return spread_on_curve(image(speed_reducer, *pieces))


def disc_brake(x: Vector) -> Outcome:
    """Mass and stopping time, from the radii, the engaging force and the friction surfaces."""
    inner, outer, force, surfaces = x
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    mass = 4.9e-5 * squares * (surfaces - 1)
    time = 9.82e6 * squares / (force * surfaces * cubes)
    constraints = (
        20 - (outer - inner),
        2.5 * (surfaces + 1) - 30,
        force / (3.14 * squares) - 0.4,
        2.22e-3 * force * cubes / squares**2 - 1,
        900 - 2.66e-2 * force * surfaces * cubes / squares,
    )
    return Outcome((mass, time), constraints)


def _disc_brake_front(integer: bool) -> Points:
    """From the light end: the ring moves outwards, surfaces are added, the ring widens."""
    radii = [(55, 75), (80, 100), (80, 110)]
    if integer:
        pieces = [polyline(*((*pair, 3000, count) for pair in radii)) for count in range(2, 12)]
    else:
        counts = zip([*radii[:2], *radii[1:]], (2, 2, 11, 11), strict=True)
        pieces = [polyline(*((*pair, 3000, count) for pair, count in counts))]
    return spread_on_curve(image(disc_brake, *pieces))


def _build_two_bar_truss() -> Problem:
    # The paper gives no upper bounds. These hold the whole Pareto set.
    lower, upper = [1e-5, 1e-5, 1], [0.025, 0.025, 3]
    front = _two_bar_truss_front
    return _named(Problem(two_bar_truss, lower, upper, name="two_bar_truss", pareto_front=front))


def _build_welded_beam() -> Problem:
    lower, upper = [0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5]
    return _named(
        Problem(welded_beam, lower, upper, name="welded_beam", pareto_front=_welded_beam_front)
    )


def _build_speed_reducer(*, integer: bool = False) -> Problem:
    problem = Problem(
        speed_reducer,
        lower=[2.6, 0.7, 17, 7.3, 7.3, 2.9, 5],
        upper=[3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
        integer=_whole_at(2, 7, integer),
        name="speed_reducer",
        pareto_front=bind(_speed_reducer_front, integer),
    )
    return _named(problem)


def _build_disc_brake(*, integer: bool = False) -> Problem:
    problem = Problem(
        disc_brake,
        lower=[55, 75, 1000, 2],
        upper=[80, 110, 3000, 20],
        integer=_whole_at(3, 4, integer),
        name="disc_brake",
        pareto_front=bind(_disc_brake_front, integer),
    )
    return _named(problem)


def _whole_at(index: int, n_variables: int, integer: object) -> list[bool]:
    checks.one_of("integer", integer, (True, False))
    return [bool(integer) and i == index for i in range(n_variables)]


def _named(problem: Problem) -> Problem:
    return unchecked_replace(problem, names=BUILT_IN_NAMES[problem.name])


BUILDERS: dict[str, Callable[..., Problem]] = {
    "two_bar_truss": _build_two_bar_truss,
    "welded_beam": _build_welded_beam,
    "speed_reducer": _build_speed_reducer,
    "disc_brake": _build_disc_brake,
}
