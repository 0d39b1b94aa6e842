"""Other libraries' algorithms, each on its own native problem and with jaxmoea's default settings.

`PEERS[algorithm][library](problem, pop_size, evaluations, seed)` returns the objectives of the
final front. `algorithm` is a key of `jaxmoea.algorithms.ALGORITHMS`, and `problem` is "zdt1"
(30 variables) or "dtlz2" (three objectives, 12 variables). No peer looks for duplicates.

Where a peer cannot be set as jaxmoea is, it keeps its own way:
- pymoo's MOEA/D has no limit on replacements, which DE needs, so it runs with its default SBX.
- genoxide and pygmo multiply by Tchebycheff's weights, where jaxmoea divides.
- pygmo takes only a lattice of directions: the largest that fits for NSGA-III; for MOEA/D, its
  low-discrepancy weights unless `pop_size` is the size of a lattice.
"""

import math
from functools import cache, partial

import genoxide as gx
import moocore
import pygmo as pg
from pymoo.algorithms.moo.moead import MOEAD
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from jaxmoea.pareto.directions import divisions_within, reference_directions

SHAPES = {"zdt1": (30, 2), "dtlz2": (12, 3)}  # Variables and objectives.
SBX_RATE = {"nsga2": 0.9, "spea2": 0.9, "nsga3": 1.0, "smsemoa": 0.9}
SBX_ETA = {"nsga2": 20.0, "spea2": 20.0, "nsga3": 30.0, "smsemoa": 20.0}
MUTATION_ETA = 20.0
DE_RATE, DE_SCALE = 0.2, 1.0
NEIGHBOURS, NEIGHBOUR_RATE, REPLACEMENTS = 20, 0.9, 2

directions = cache(reference_directions)  # Made once, so that no peer is charged for them.


def run_genoxide(algorithm, problem, pop_size, evaluations, seed, batched=None):
    """`batched` is a NumPy function of a generation, to take the native problem's place."""
    variables, objectives = SHAPES[problem]
    native = gx.problems.Zdt1(variables) if problem == "zdt1" else gx.problems.Dtlz2(3, variables)
    settings = {
        "objectives": native.objectives,
        "mutation": gx.PolynomialMutation(MUTATION_ETA, rate=1 / variables),
        "seed": seed,
    }
    if algorithm == "moead":
        settings |= {
            "weights": directions(objectives, pop_size),
            "crossover": gx.DifferentialEvolutionCrossover(f=DE_SCALE, cr=DE_RATE),
            "neighbors": NEIGHBOURS,
            "neighbor_mating": NEIGHBOUR_RATE,
            "max_replacements": REPLACEMENTS,
        }
    else:
        settings |= {
            "population_size": pop_size,
            "crossover": gx.SimulatedBinaryCrossover(SBX_ETA[algorithm]),
            "crossover_rate": SBX_RATE[algorithm],
            "eliminate_duplicates": False,
        }
    if algorithm == "nsga3":
        settings["reference_directions"] = directions(objectives, pop_size)
    kind = {
        "nsga2": gx.Nsga2,
        "spea2": gx.Spea2,
        "nsga3": gx.Nsga3,
        "moead": gx.Moead,
        "smsemoa": gx.SmsEmoa,
    }[algorithm]
    solver = kind(native.genome, **settings)
    result = solver.run(batched or native, evaluations=evaluations, batch=bool(batched))
    return result.front_objectives


def run_pygmo(algorithm, problem, pop_size, evaluations, seed):
    variables, objectives = SHAPES[problem]
    native = pg.zdt(1, variables) if problem == "zdt1" else pg.dtlz(2, variables, objectives)
    generations, divisions = evaluations // pop_size - 1, divisions_within(objectives, pop_size)
    if algorithm == "moead":
        lattice = math.comb(divisions + objectives - 1, divisions) == pop_size
        solver = pg.moead(
            generations,
            weight_generation="grid" if lattice else "low discrepancy",
            neighbours=NEIGHBOURS,
            CR=DE_RATE,
            F=DE_SCALE,
            eta_m=MUTATION_ETA,
            realb=NEIGHBOUR_RATE,
            limit=REPLACEMENTS,
            seed=seed,
        )
    else:
        variation = SBX_RATE[algorithm], SBX_ETA[algorithm], 1 / variables, MUTATION_ETA
        if algorithm == "nsga3":
            solver = pg.nsga3(generations, *variation, divisions, seed=seed, use_memory=True)
        else:
            solver = pg.nsga2(generations, *variation, seed=seed)
    last = pg.algorithm(solver).evolve(pg.population(native, pop_size, seed=seed))
    return moocore.filter_dominated(last.get_f())


def run_pymoo(algorithm, problem, pop_size, evaluations, seed):
    variables, objectives = SHAPES[problem]
    native = get_problem(problem, n_var=variables, **({"n_obj": 3} if problem == "dtlz2" else {}))
    mutation = PM(prob=1.0, prob_var=1 / variables, eta=MUTATION_ETA)
    if algorithm == "moead":
        solver = MOEAD(
            directions(objectives, pop_size),
            n_neighbors=NEIGHBOURS,
            prob_neighbor_mating=NEIGHBOUR_RATE,
            mutation=mutation,
        )
    else:
        kind = {"nsga2": NSGA2, "spea2": SPEA2, "smsemoa": SMSEMOA}.get(algorithm)
        solver = (kind or partial(NSGA3, directions(objectives, pop_size)))(
            pop_size=pop_size,
            crossover=SBX(prob=SBX_RATE[algorithm], eta=SBX_ETA[algorithm]),
            mutation=mutation,
            eliminate_duplicates=False,
        )
    result = minimize(native, solver, ("n_eval", evaluations), seed=seed)
    return moocore.filter_dominated(result.pop.get("F"))


_RUNNERS = {"genoxide": run_genoxide, "pygmo": run_pygmo, "pymoo": run_pymoo}
_LIBRARIES = {
    "nsga2": ("genoxide", "pygmo", "pymoo"),
    "spea2": ("genoxide", "pymoo"),
    "nsga3": ("genoxide", "pygmo", "pymoo"),
    "moead": ("genoxide", "pygmo", "pymoo"),
    "smsemoa": ("genoxide", "pymoo"),
}
PEERS = {
    algorithm: {library: partial(_RUNNERS[library], algorithm) for library in libraries}
    for algorithm, libraries in _LIBRARIES.items()
}
