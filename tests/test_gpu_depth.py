"""The counting behind experiments/speed/gpu_depth.py, which needs no CUDA compiler."""

import importlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sources import ROOT

from jaxmoea.kernels.backends import on_cpu

HLO = """
%test (p: s32[]) -> pred[] {
  ROOT %compare = pred[] fusion(%p), calls=%fused
}
%inner (p: s32[]) -> s32[] {
  ROOT %sort = s32[] sort(%p)
}
%outer (p: s32[]) -> s32[] {
  %add = s32[] fusion(%p), calls=%fused
  ROOT %while.2 = s32[] while(%add), condition=%test, body=%inner, \
metadata={op_name="LOOP_a_1_0_/LOOP_b_2_1_/while"}, backend_config={"known_trip_count":{"n":"5"}}
}
%cheap (p: s32[]) -> s32[] {
  ROOT %copy = s32[] copy(%p)
}
%dear (p: s32[]) -> s32[] {
  ROOT %while.1 = s32[] while(%p), condition=%test, body=%outer, metadata={op_name="LOOP_a_1_0_/w"}
}
ENTRY %main (p: s32[]) -> s32[] {
  %first = s32[] fusion(%p), calls=%fused
  %bitcast = s32[] bitcast(%first)
  ROOT %choice = s32[] conditional(%p, %p, %p), branch_computations={%cheap, %dear}
}
"""
THUNKS = [
    *((name, "kKernel") for name in ("first", "compare", "add", "sort", "sort", "sort")),
    *[("copy", "kCopy"), ("while.1", "kWhile"), ("while.2", "kWhile"), ("choice", "kConditional")],
]


@pytest.fixture
def gpu_depth(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments/speed")
    return importlib.import_module("gpu_depth")


def test_launches_and_waits_multiply_through_loops_and_take_the_dearest_branch(gpu_depth):
    entry = 'thunk_info {{\n profile_annotation: "{}"\n thunk_id: 1\n }}\n thunk_kind: "{}"\n'
    program = gpu_depth.Program(HLO, "".join(entry.format(*thunk) for thunk in THUNKS), 0)
    launches, waits = gpu_depth.count_work(program, {"a.py:1#0": 7})
    assert launches == {"outside loops": 1, "a.py:1": 7 + 8, "b.py:2": 7 * 5 * 3}
    assert waits == {"outside loops": 1, "a.py:1": 8}
    with pytest.raises(ValueError, match="names no kernel"):
        gpu_depth.count_work(program._replace(thunks="another format"), {"a.py:1#0": 7})


def test_trips_are_those_of_the_twin_and_of_the_slowest_seed(gpu_depth, quick_compiles):
    def halvings(n):
        return jax.lax.while_loop(lambda n: n > 1, lambda n: n // 2, n)

    def twin(n):
        return jax.lax.scan(lambda _, factor: (_, halvings(n * factor)), 0, jnp.array([1, 4]))[1]

    def step(n):
        return on_cpu(lambda: jnp.stack([halvings(n + 999)] * 2), otherwise=lambda: twin(n))

    seeds = np.int32([2, 32, 8])
    with gpu_depth.named_loops():
        jaxpr = jax.make_jaxpr(jax.vmap(step))(seeds)
    ((name, trips),) = gpu_depth.trip_counter(jaxpr)(seeds)[1].items()
    assert name.startswith(f"test_gpu_depth.py:{halvings.__code__.co_firstlineno + 1}#")
    assert trips == (5 + 7) / 2


def test_only_a_huge_population_has_the_wider_limits(gpu_depth):
    counts, parse = gpu_depth.Counts(1501, 150, 1001), gpu_depth.Case.parse
    assert parse("spea2:dtlz2").exceeded(counts) == ["launches", "megabytes"]
    assert parse("nsga2:zdt1:10000:1").exceeded(counts) == ["launches", "megabytes"]
    assert parse("nsga2:zdt1:100000:1").exceeded(counts._replace(waits=501, megabytes=9)) == [
        "waits"
    ]
