"""Whether `importance` ranks variables rightly from the log of a short search.

Each function is the first objective. The second is a distance, so that the search gathers in a
part of the box. The true total Sobol indices come from 2^16 of its calls for each variable.
The method was chosen on the functions marked "tuned", and not changed for the others.

An answer is "surely wrong" if it reverses two variables whose ranges do not overlap. The error is
that of an answer's worst index, and its median is shown.

Usage: python experiments/quality/importance.py [--seeds 10] [--evaluations 200] [--logs FOLDER]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import jaxmoea as jm
from jaxmoea import analysis

CLEARLY = 0.05  # Two variables have a right order if their true indices differ by more.


def reals(**bounds):
    return {name: jm.Real(*own) for name, own in bounds.items()}


def cube(size, lower=0, upper=1):
    return {f"x{i + 1}": jm.Real(lower, upper) for i in range(size)}


def by(choice, **values):
    return np.select([choice == label for label in values], [*values.values()])


def ishigami(x1, x2, x3, x4, kind):
    return np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2 + by(kind, a=0, b=3, c=1)


def sobol_g(**x):
    return np.prod([(abs(4 * x[n] - 2) + a) / (1 + a) for n, a in zip(x, G, strict=True)], axis=0)


G = 0, 1, 4.5, 9, 99, 99, 99, 99


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    resistance = np.log(r / rw) * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw)
    return 2 * np.pi * tu * (hu - hl) / resistance


def tube(diameter, wall, ribs, material):
    area = np.pi * diameter * wall + 20 * ribs
    return by(material, steel=350, aluminium=150) * area * diameter / 2e6


def training(rate, decay, depth, activation, momentum):
    loss = (np.log10(rate) + 3) ** 2 + 0.3 * np.log10(decay) + 4 / depth
    return loss + by(activation, relu=0, tanh=0.5, sigmoid=3, gelu=0.1)


def sparse(**x):
    return 4 * x["x3"] + 6 * (x["x11"] - 0.4) ** 2 + 3 * x["x17"] * x["x25"]


def wing(sw, wfw, a, sweep, q, taper, tc, nz, wdg, wp):
    cosine = np.cos(np.radians(sweep))
    shape = (a / cosine**2) ** 0.6 * q**0.006 * taper**0.04 * (100 * tc / cosine) ** -0.3
    return 0.036 * sw**0.758 * wfw**0.0035 * shape * (nz * wdg) ** 0.49 + sw * wp


def piston(m, s, v0, k, p0, ta, t0):
    a = p0 * s + 19.62 * m - k * v0 / s
    v = s / (2 * k) * (np.sqrt(a**2 + 4 * k * p0 * v0 / t0 * ta) - a)
    return 2 * np.pi * np.sqrt(m / (k + s**2 * p0 * v0 / t0 * ta / v**2))


def friedman(x1, x2, x3, x4, x5, x6, x7, kind, colour):
    plain = 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5
    return plain + by(kind, a=0, b=12, c=3, d=8)


def switched(x1, x2, x3, x4, kind, flag):
    return by(kind, a=4 * x1, b=2 - 4 * x1, c=2 * np.sin(6 * x2)) + 1.5 * flag * x3


def reaction(temperature, hours, catalyst, equivalents, solvent):
    speed = by(solvent, thf=1, dmf=0.5, toluene=1.6, mecn=0.25) * catalyst**0.8 * equivalents
    forward = 0.12 * speed * np.exp((temperature - 80) / 22)
    decay = 0.02 * np.exp((temperature - 80) / 12)
    return -100 * forward / (forward - decay) * (np.exp(-decay * hours) - np.exp(-forward * hours))


def steps(x1, x2, x3, x4, x5, kind):
    return 3.0 * (x1 > 0.6) + np.floor(4 * x2) / 2 + x3 + by(kind, a=0, b=2, c=0) * (x4 > 0.3)


def ripples(**x):
    return sum(np.sin(40 * value) / i for i, value in enumerate(x.values(), 1))


THREE = jm.Choice(["a", "b", "c"])
TUNED = {
    ishigami: cube(4, -np.pi, np.pi) | {"kind": THREE},
    sobol_g: cube(8),
    borehole: reals(rw=(0.05, 0.15), r=(100, 50_000), tu=(63_070, 115_600), hu=(990, 1110))
    | reals(tl=(63.1, 116), hl=(700, 820), length=(1120, 1680), kw=(9855, 12_045)),
    tube: {
        "diameter": jm.Real(20, 120),
        "wall": jm.Choice([1.0, 1.6, 2.5, 4.0], ordered=True),
        "ribs": jm.Integer(0, 6),
        "material": jm.Choice(["steel", "aluminium"]),
    },
    training: {
        "rate": jm.Real(1e-5, 1e-1, log=True),
        "decay": jm.Real(1e-6, 1e-1, log=True),
        "depth": jm.Integer(1, 8),
        "activation": jm.Choice(["relu", "tanh", "sigmoid", "gelu"]),
        "momentum": jm.Real(0, 1),
    },
    sparse: cube(30),
}
HELD_OUT = {
    wing: reals(sw=(150, 200), wfw=(220, 300), a=(6, 10), sweep=(-10, 10), q=(16, 45))
    | reals(taper=(0.5, 1), tc=(0.08, 0.18), nz=(2.5, 6), wdg=(1700, 2500), wp=(0.025, 0.08)),
    piston: reals(m=(30, 60), s=(0.005, 0.02), v0=(0.002, 0.01), k=(1000, 5000))
    | reals(p0=(90_000, 110_000), ta=(290, 296), t0=(340, 360)),
    friedman: cube(7) | {"kind": jm.Choice(["a", "b", "c", "d"]), "colour": THREE},
    switched: cube(4) | {"kind": THREE, "flag": jm.Binary()},
    reaction: {
        "temperature": jm.Integer(30, 130),
        "hours": jm.Real(0.5, 24, log=True),
        "catalyst": jm.Real(0.1, 10, log=True),
        "equivalents": jm.Real(1, 3),
        "solvent": jm.Choice(["thf", "dmf", "toluene", "mecn"]),
    },
    steps: cube(5) | {"kind": THREE},
    ripples: cube(6),
}


def drawn(kind, unit):
    """Evenly over the variable's range, on its own scale."""
    if isinstance(kind, jm.Real):
        low, high = kind.lower, kind.upper
        return low * (high / low) ** unit if kind.log else low + (high - low) * unit
    if isinstance(kind, jm.Integer):
        return kind.lower + (unit * (kind.upper - kind.lower + 1)).astype(int)
    options = np.array(kind.options if isinstance(kind, jm.Choice) else [False, True])
    return options[(unit * len(options)).astype(int)]


def true_indices(function, variables):
    unit = iter(qmc.Sobol(2 * len(variables), seed=0).random(2**16).T)
    a, b = ({name: drawn(kind, next(unit)) for name, kind in variables.items()} for _ in "ab")
    base = function(**a)
    return np.array([np.mean((function(**a | {n: b[n]}) - base) ** 2) for n in a]) / 2 / base.var()


def problem_of(function, variables):
    targets = {n: drawn(k, np.array(0.8)) for n, k in variables.items() if isinstance(k, jm.Real)}

    def objectives(x):
        spans = {n: variables[n].upper - variables[n].lower for n in targets}
        distance = sum(((x[n] - target) / spans[n]) ** 2 for n, target in targets.items())
        return float(function(**x)), float(distance)

    return jm.Problem.from_host(objectives, variables=variables, n_objectives=2, version="1")


def logs_of(function, variables, search, arguments):
    problem, logs = problem_of(function, variables), []
    algorithm = jm.Auto(problem) if search == "Auto" else jm.NSGA2(problem, pop_size=20)
    for seed in range(arguments.seeds):
        logs.append(Path(arguments.logs, f"{function.__name__}-{search}-{seed}.sqlite"))
        if not logs[-1].exists():
            options = {"evaluations": arguments.evaluations, "seeds": [seed], "progress": False}
            jm.run(algorithm, log=logs[-1], **options)
    return logs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--evaluations", type=int, default=200)
    parser.add_argument("--logs", help="a folder that keeps the logs for the next time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        arguments.logs = arguments.logs or scratch
        print("| Function | Search | Answers | Right order | Surely wrong | Error | In range |")
        print("|---" * 7 + "|")
        for function, variables in (TUNED | HELD_OUT).items():
            truth = dict(zip(variables, true_indices(function, variables), strict=True))
            for search in "Auto", "NSGA-II":
                found = [*map(analysis.importance, logs_of(function, variables, search, arguments))]
                name = function.__name__ + " (tuned)" * (function in TUNED)
                print(f"| {name} | {search} | {' | '.join(scores(found, truth))} |", flush=True)


def by_name(found, names):
    places = [found.variables.index(name) for name in names]
    return found.share[0, places], found.low[0, places], found.high[0, places]


def scores(found, truth):
    answers = [by_name(own, truth) for own in found if own.ranking("f1")]
    if not answers:
        return f"0 of {len(found)}", "", "", "", ""
    shares, low, high = np.array(answers).transpose(1, 0, 2)
    truth = np.array([*truth.values()])
    above, below = np.nonzero(truth[:, None] > truth + CLEARLY)
    right = (shares[:, above] > shares[:, below]).all(axis=1).sum()
    misses = np.abs(shares - truth)
    return (
        f"{len(answers)} of {len(found)}",
        f"{right} of {len(answers)}",
        f"{(high[:, above] < low[:, below]).any(axis=1).sum()}",
        f"{np.median(np.nanmax(misses, axis=1)):.3f}",
        f"{np.mean((low - 0.005 <= truth) & (truth <= high + 0.005)):.0%}",
    )


if __name__ == "__main__":
    main()
