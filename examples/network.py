"""A small network's error against the size of its weights: evolved, then refined with optax."""

import jax
import jax.numpy as jnp
import optax

import jaxmoea as jm


def error_and_norm(parameters, data):
    inputs, targets = data
    hidden = jnp.tanh(inputs[:, None] * parameters["slopes"] + parameters["shifts"])
    error = jnp.mean((hidden @ parameters["outputs"] - targets) ** 2)
    return error, sum(jnp.sum(weights**2) for weights in parameters.values())


inputs = jnp.linspace(-3, 3, 40)
upper = {name: jnp.full(8, 3.0) for name in ("slopes", "shifts", "outputs")}
lower = jax.tree.map(jnp.negative, upper)
problem = jm.Problem(error_and_norm, lower, upper, data=(inputs, jnp.sin(inputs)))

evolved = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=2_000).front()
refined = jm.refine(problem, evolved, optax.adam(0.02), steps=300)

for name, front in ("evolved", evolved), ("refined", refined):
    print(f"{name}: least error {front.f[0, 0]:.4f} at squared norm {front.f[0, 1]:.1f}")
