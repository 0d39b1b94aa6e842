"""The README's tube, in jaxmoea or in pymoo. `speed.py first_wait` times it as a whole process.

It prints the hypervolume of the front. Each side imports only its own library.
"""

import argparse
import math

WALLS, DENSITY, STRENGTH = [1.0, 1.6, 2.5, 4.0], [7.8, 2.7], [350.0, 150.0]


def outputs(x, density, strength):
    area = math.pi * x["diameter"] * x["wall"] + 20 * x["ribs"] * x.get("rib_size", 1)
    return {
        "mass": density[x["material"]] * area / 1000,
        "safety": strength[x["material"]] * area * x["diameter"] / 2e6,
        "buckling": x["diameter"] / x["wall"] - 30 - 5 * x["ribs"],
    }


def in_jaxmoea(options):
    import jax.numpy as jnp

    import jaxmoea as jm

    tables = jnp.array(DENSITY), jnp.array(STRENGTH)
    problem = jm.Problem(
        lambda x: outputs(x, *tables),
        variables={
            "diameter": jm.Real(20, 120),
            "wall": jm.Choice(WALLS, ordered=True),
            "ribs": jm.Integer(0, 6),
            "material": jm.Choice(["steel", "aluminium"]),
            **({"rib_size": jm.Real(0.5, 2)} if options.extra else {}),
        },
        objective_names=["mass", "safety"],
        maximize=["safety"],
        constraint_names=["buckling"],
    )
    result = jm.run(jm.Auto(problem), evaluations=options.evaluations, seeds=options.seeds)
    print(result.front(0, size=5).table())
    return result.front(0).f * [1, -1]


def in_pymoo(options):
    from pymoo.algorithms.moo.nsga2 import RankAndCrowdingSurvival
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.variable import Choice, Integer, Real
    from pymoo.optimize import minimize

    class Tube(ElementwiseProblem):
        def _evaluate(self, x, out, *_, **__):
            mass, safety, buckling = outputs(x, DENSITY, STRENGTH).values()
            out["F"], out["G"] = [mass, -safety], [buckling]

    variables = {
        "diameter": Real(bounds=(20, 120)),
        "wall": Choice(options=WALLS),
        "ribs": Integer(bounds=(0, 6)),
        "material": Choice(options=[0, 1]),
        **({"rib_size": Real(bounds=(0.5, 2))} if options.extra else {}),
    }
    problem = Tube(vars=variables, n_obj=2, n_ieq_constr=1)
    solver = MixedVariableGA(pop_size=100, survival=RankAndCrowdingSurvival())
    last = minimize(problem, solver, ("n_eval", options.evaluations), seed=0).pop
    return last.get("F")[last.get("feas")]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pymoo", action="store_true")
    parser.add_argument("--extra", action="store_true", help="with one more variable")
    parser.add_argument("--evaluations", type=int, default=5_000)
    parser.add_argument("--seeds", type=int, default=1, help="of jaxmoea")
    options = parser.parse_args()
    costs = (in_pymoo if options.pymoo else in_jaxmoea)(options)

    import moocore

    print(moocore.hypervolume(costs, ref=[15, 0]))
