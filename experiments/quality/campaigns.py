"""Campaigns of 40 experiments in fours, by `jm.suggest` and by Optuna's samplers.

    python experiments/quality/campaigns.py [--ways suggest gp tpe random] [--seeds 10]

The peers need optuna, and its GP sampler also torch. The measurements are noisy, and some designs
fail. The score is the hypervolume of the true values, as a share of that of a dense sample.
"""

import argparse
import time
import warnings

import numpy as np

import jaxmoea as jm

ROUNDS, COUNT = 10, 4


def of(column, table):
    return np.array([table[option] for option in column])


def reaction(d):
    """A product that forms and then decays. The vial fails when hot in THF."""
    solvent = of(d["solvent"], {"THF": 1.0, "DMF": 0.5, "toluene": 1.6, "MeCN": 0.25})
    forming = solvent * 0.12 * d["cat"] ** 0.8 * d["equiv"] * np.exp((d["temp"] - 80) / 22)
    decaying = 0.02 * np.exp((d["temp"] - 80) / 12)
    left = np.exp(-decaying * d["hours"]) - np.exp(-forming * d["hours"])
    cost = 5 + 4 * d["cat"] + 4 * d["equiv"] + 0.4 * d["hours"]
    fails = (d["solvent"] == "THF") & (d["temp"] > 95)
    return np.where(fails, np.nan, [100 * forming / (forming - decaying) * left, cost]).T


def sintering(d):
    """A ceramic whose strength rises with its density and falls as its grains grow."""
    aid = of(d["aid"], {"none": 0.0, "magnesia": 1.0, "yttria": 1.6})
    dose = d["minutes"] * np.exp((d["temp"] - 1400) / 70) * (1 + aid) * (d["pressure"] / 50) ** 0.7
    density = 1 - 0.4 / (1 + dose / 60)
    grain = (1 + d["minutes"] * np.exp((d["temp"] - 1400) / 45) / 90 / (1 + aid**2)) ** (1 / 3)
    strength = 100 * np.exp(-6 * (1 - density)) / np.sqrt(grain)
    energy = 4 + (d["temp"] / 1000) ** 3 * (1 + d["minutes"] / 120) + d["pressure"] / 40 + aid
    cracks = d["pressure"] * (d["temp"] - 1100) > 70_000
    return np.where(cracks, np.nan, [strength, energy]).T


# The variables, the true yield and cost, and the reference point's cost.
TASKS = {
    "reaction": (
        {
            "temp": jm.Integer(30, 130),
            "hours": jm.Real(0.5, 24, log=True),
            "cat": jm.Real(0.1, 10, log=True),
            "equiv": jm.Real(1, 3),
            "solvent": jm.Choice(["THF", "DMF", "toluene", "MeCN"]),
        },
        reaction,
        40,
    ),
    "sintering": (
        {
            "temp": jm.Integer(1200, 1700, step=10),
            "minutes": jm.Integer(5, 600, log=True),
            "pressure": jm.Real(10, 200),
            "aid": jm.Choice(["none", "magnesia", "yttria"]),
        },
        sintering,
        20,
    ),
}


def random_designs(variables, random, count):
    """A tenth of the numbers are at a bound."""

    def column(kind):
        if isinstance(kind, jm.Choice):
            return random.choice(kind.options, count)
        unit = random.uniform(-0.05, 1.05, count).clip(0, 1)
        ratio, width = kind.upper / kind.lower, kind.upper - kind.lower
        values = kind.lower * ratio**unit if kind.log else kind.lower + width * unit
        return np.round(values / kind.step) * kind.step if kind.step else values

    return {name: column(kind) for name, kind in variables.items()}


def by_suggest(variables, measure, seed):
    names = {"objective_names": ["yield", "cost"], "maximize": ["yield"]}
    problem = jm.Problem.from_host(None, variables=variables, **names)
    sheet = {name: [] for name in [*variables, "yield", "cost"]}
    for _ in range(ROUNDS):
        designs = jm.suggest(problem, sheet, count=COUNT, seed=seed)
        for name in variables:
            sheet[name] += designs[name].tolist()
        for name, column in zip(["yield", "cost"], measure(designs).T, strict=True):
            sheet[name] += ["failed" if np.isnan(value) else value for value in column]


def by_optuna(sampler, variables, measure, seed):
    import optuna

    def value(trial, name, kind):
        if isinstance(kind, jm.Choice):
            return trial.suggest_categorical(name, kind.options)
        suggest = trial.suggest_int if isinstance(kind, jm.Integer) else trial.suggest_float
        return suggest(name, kind.lower, kind.upper, step=kind.step, log=kind.log)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    settings = {"constant_liar": True} if sampler == "TPESampler" else {}
    sampler = getattr(optuna.samplers, sampler)(seed=seed, **settings)
    study = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
    for _ in range(ROUNDS):
        trials = [study.ask() for _ in range(COUNT)]
        rows = [
            {name: value(own, name, kind) for name, kind in variables.items()} for own in trials
        ]
        designs = {name: np.array([row[name] for row in rows]) for name in variables}
        for trial, values in zip(trials, measure(designs), strict=True):
            if np.isnan(values).any():
                study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                study.tell(trial, values.tolist())


WAYS = {
    "suggest": by_suggest,
    "gp": lambda *arguments: by_optuna("GPSampler", *arguments),
    "tpe": lambda *arguments: by_optuna("TPESampler", *arguments),
    "random": lambda *arguments: by_optuna("RandomSampler", *arguments),
}


def hypervolume(values, cost):
    values = values[~np.isnan(values).any(axis=1)]
    return jm.indicators.score(
        "hypervolume", values, reference_point=[0, cost], maximize=[True, False]
    )


def campaign(task, way, seed):
    """Its hypervolume, and the seconds of a round."""
    (variables, truth, cost), random, found = TASKS[task], np.random.default_rng(seed), []

    def measure(designs):
        found.append(truth(designs))
        return found[-1] + random.normal(size=(COUNT, 1)) * [1, 0]

    began = time.process_time()
    WAYS[way](variables, measure, seed)
    return hypervolume(np.vstack(found), cost), (time.process_time() - began) / ROUNDS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ways", nargs="+", default=WAYS, choices=WAYS)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Task | Way | Median | Worst | Seconds a round |\n|---|---|--:|--:|--:|")
    for task, (variables, truth, cost) in TASKS.items():
        best = hypervolume(truth(random_designs(variables, np.random.default_rng(0), 10**6)), cost)
        for way in options.ways:
            volumes, seconds = np.array([campaign(task, way, s) for s in range(options.seeds)]).T
            print(
                f"| {task} | {way} | {np.median(volumes) / best:.3f} | {volumes.min() / best:.3f} "
                f"| {np.median(seconds):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
