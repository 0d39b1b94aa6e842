"""Searches under the user's own mesh. The test is this file, as a script with two devices."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as Spec

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS

FLAGS = "--xla_force_host_platform_device_count=2 --xla_backend_optimization_level=0"
FLAGS += " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
TARGETS = np.float32([[0, 1], [1, 1], [2, 0], [-1, 0]])


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.usually(name=["nsga2"])
def test_init_step_and_solve_work_on_any_mesh(name):
    environment = os.environ | {"XLA_FLAGS": FLAGS}
    child = subprocess.run(
        [sys.executable, __file__, name], capture_output=True, text=True, env=environment
    )
    assert child.returncode == 0, child.stderr


def spheres(x, target):
    return ((x - target) ** 2).sum(), ((x - target - 0.5) ** 2).sum()


def assert_true(fronts, targets):
    for x, f, _, mask, target in zip(*jax.device_get(fronts), targets, strict=True):
        true = [spheres(row, target) for row in x[mask]]
        np.testing.assert_allclose(f[mask], true, 1e-5, 1e-6)
        assert f[mask].min() < 1


def check(cls):
    def algorithm_on(data, function=spheres):
        return cls(jm.Problem(function, [-3, -3], 3, data=data), pop_size=20)

    def by_solve(key, target):
        return jm.solve(algorithm_on(target), key, evaluations=1000)

    def by_steps(key, target):
        state, later = algorithm_on(0 * target).init(key, 10_000), algorithm_on(target)
        return later.front(jax.lax.fori_loop(0, 50, lambda _, s: later.step(s, key), state))

    automatic = jax.make_mesh((2,), ("d",), axis_types=(AxisType.Auto,))
    explicit, keys = jax.make_mesh((2,), ("d",)), jax.random.split(jax.random.key(0), 4)
    sharded = jax.device_put((keys, TARGETS), NamedSharding(explicit, Spec("d")))
    for search in map(jax.vmap, (by_solve, by_steps)):
        mapped = jax.shard_map(search, mesh=automatic, in_specs=Spec("d"), out_specs=Spec("d"))
        assert_true(jax.jit(mapped)(keys, TARGETS), TARGETS)
        with jax.set_mesh(explicit):
            fronts = jax.jit(search)(*sharded)
        assert_true(fronts, TARGETS)
        assert not fronts.f.sharding.is_fully_replicated

    with jax.set_mesh(explicit):
        closed_over = jnp.ones((4, 2))
        algorithm = algorithm_on(None, lambda x: spheres(x, closed_over.mean(0)))
        jax.eval_shape(lambda key: jm.solve(algorithm, key, evaluations=1000), jax.random.key(0))

    # One search for all devices, whose function reduces sharded data.
    def on_shards(targets):
        algorithm = algorithm_on(
            targets, lambda x, own: spheres(x, jax.lax.pmean(own.mean(0), "d"))
        )
        return algorithm.front(algorithm.step(algorithm.init(keys[0], 1000), keys[0]))

    shared = jax.shard_map(on_shards, mesh=automatic, in_specs=Spec("d"), out_specs=Spec())
    front = jax.jit(shared)(TARGETS)
    assert_true(jax.tree.map(lambda a: jnp.asarray(a)[None], front), [TARGETS.mean(0)])


if __name__ == "__main__":
    check(ALGORITHMS[sys.argv[1]])
