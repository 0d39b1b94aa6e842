"""PD gains for a pendulum simulated with lax.scan: error against effort, with limited overshoot."""

import jax
import jax.numpy as jnp

import jaxmoea as jm

TIME_STEP = 0.02


def simulate(gains):
    def step(state, _):
        angle, speed = state
        torque = -gains["stiffness"] * angle - gains["damping"] * speed
        speed += TIME_STEP * (9.81 * jnp.sin(angle) + torque)
        return (angle + TIME_STEP * speed, speed), (angle, torque)

    _, (angles, torques) = jax.lax.scan(step, (0.5, 0.0), length=200)
    overshoot = -angles.min()
    # One simulation gives the objectives and the constraint together.
    return jm.Outcome((jnp.mean(angles**2), jnp.mean(torques**2)), constraints=overshoot - 0.02)


problem = jm.Problem(simulate, {"stiffness": 10, "damping": 0}, {"stiffness": 100, "damping": 20})
front = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=1_000, seeds=3).merged_front(size=5)

for stiffness, damping, f in zip(front.x["stiffness"], front.x["damping"], front.f, strict=True):
    print(f"gains {stiffness:5.1f} and {damping:4.1f}: error {f[0]:.4f}, effort {f[1]:.1f}")
