"""Eight mutation rates by 30 seeds, in one compiled call."""

import jax
import jax.numpy as jnp

import jaxmoea as jm

problem = jm.problems.get("zdt1", n_variables=10)
reference = problem.pareto_front()[::10]


@jax.jit
def sweep(rates, keys):
    def igd(rate, key):
        algorithm = jm.NSGA2(problem, pop_size=20, mutation_rate=rate)
        front = jm.solve(algorithm, key, evaluations=600)
        return jm.indicators.igd(front.f, reference, mask=front.mask)

    return jax.vmap(jax.vmap(igd, in_axes=(None, 0)), in_axes=(0, None))(rates, keys)


rates, keys = jnp.geomspace(0.002, 0.5, 8), jax.random.split(jax.random.key(0), 30)
scores = sweep(rates, keys)

for rate, median in zip(rates, jnp.median(scores, axis=1), strict=True):
    print(f"mutation rate {rate:.3f}: median IGD {median:.3f}")
