"""The problems of the files in stored/3bce5e5 and stored/39c2f0f. Their values must not change."""

import numpy as np

import jaxmoea as jm

_RANDOM = np.random.default_rng(0)
DENSITY = {"steel": 7.8, "aluminium": 2.7, "oak": 0.7}
STIFFNESS = {"steel": 210, "aluminium": 70, "oak": 11}


def strut(design):
    if design["ribs"] == 5:
        raise ValueError("no mesh")
    size = design["wall"] * (1 + design["ribs"] / 4)
    return {
        "mass": DENSITY[design["material"]] * size,
        "life": STIFFNESS[design["material"]] * size**0.5 * design["finish"] ** 0.1,
        "slender": 1.2 - size,
        "size": size,
    }


def strut_problem(function=strut, **settings):
    variables = {
        "wall": jm.Real(0.5, 3),
        "finish": jm.Real(0.01, 10, log=True),
        "ribs": jm.Integer(0, 6),
        "material": jm.Choice([*DENSITY]),
    }
    names = {"objective_names": ["mass", "life"], "constraint_names": ["slender"]}
    return jm.Problem.from_host(
        function, variables=variables, **names, maximize=["life"], on_error="skip", **settings
    )


def plate(x):
    return [x[0] + 0.1 * x[1], (1 - x[0]) ** 2 + 0.05 * (x[1] - 3) ** 2], [0.2 - x[0]]


def noisy_plate(x):
    f, g = plate(x)
    return f + 0.05 * _RANDOM.normal(size=2), g


def plate_problem(function=plate, **settings):
    shape = {"n_objectives": 2, "n_constraints": 1, "integer": [False, True]}
    return jm.Problem.from_host(function, [0, 1], [1, 9], **shape, **settings)
