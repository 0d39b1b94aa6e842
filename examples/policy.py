"""A network that swings a pendulum up from a random start, in gusts: error against energy."""

import jax
import jax.numpy as jnp

import jaxmoea as jm

STEPS, TIME_STEP, HIDDEN = 100, 0.05, 16


def episode(weights, key):
    def step(state, gust):
        angle, speed = state
        seen = jnp.stack([jnp.cos(angle), jnp.sin(angle), speed / 4])
        hidden = jnp.tanh(seen @ weights["in"] + weights["bias"])
        torque = 2 * jnp.tanh(hidden @ weights["out"] + weights["offset"])
        speed = jnp.clip(speed + TIME_STEP * (15 * jnp.sin(angle) + 3 * torque + gust), -8, 8)
        error = jnp.arctan2(jnp.sin(angle), jnp.cos(angle)) ** 2 + 0.1 * speed**2
        return (angle + TIME_STEP * speed, speed), jnp.stack([error, torque**2])

    start, gusts = jax.random.split(key)
    angle, speed = jax.random.uniform(start, (2,), minval=-1) * jnp.array([jnp.pi, 1])
    costs = jax.lax.scan(step, (angle, speed), 0.5 * jax.random.normal(gusts, (STEPS,)))[1]
    return costs.mean(axis=0)


def error_and_energy(weights, key, episodes=8):
    return jax.vmap(episode, (None, 0))(weights, jax.random.split(key, episodes)).mean(axis=0)


first, second = jax.random.split(jax.random.key(0))
untrained = {
    "in": jax.random.normal(first, (3, HIDDEN)) / 3**0.5,
    "bias": jnp.zeros(HIDDEN),
    "out": jax.random.normal(second, (HIDDEN,)) / HIDDEN**0.5,
    "offset": 0.0,
}
problem = jm.Problem(error_and_energy, x0=untrained, step_size=0.5, stochastic=True)

if __name__ == "__main__":
    front = jm.run(jm.Auto(problem), evaluations=20_000).front()
    for f, error in zip(front.f, front.f_error, strict=True):
        print(f"error {f[0]:.2f} ± {error[0]:.2f}, energy {f[1]:.2f} ± {error[1]:.2f}")
