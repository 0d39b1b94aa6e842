"""A program compiled for an A100 with no device, and what running it takes, for gpu_depth.py."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from gpu_trips import loop_name
from jax.experimental import topologies

_A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_core: 167936 threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 1555200000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
  device_memory_size: 42331013120 shared_memory_per_block_optin: 166912
  cuda_compute_capability { major: 8 minor: 0 } driver_version: "12.9.0"
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 8 } runtime_version { major: 12 minor: 9 }
device_description_str: "NVIDIA A100-SXM4-40GB"
"""
# These only hurry LLVM and ptxas, which run after the kernels have been decided.
_QUICK = {"xla_llvm_disable_expensive_passes": True, "xla_gpu_disable_gpuasm_optimizations": True}
_CONTROL = "kWhile", "kConditional", "kCommandBuffer", "kSequential"


class Program(NamedTuple):
    hlo: str
    thunks: str  # XLA's list of all that the host sets going, each with its instruction's name.
    temporary_bytes: int


class Work(NamedTuple):
    """Launches and waits for the host, by the loop in which they happen."""

    launches: Counter
    waits: Counter


def a100():
    topology = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    return topology.devices[0]


def compile_program(lowered):
    with tempfile.TemporaryDirectory() as folder:
        compiled = lowered.compile(_QUICK | {"xla_dump_to": folder})
        (listing,) = Path(folder).glob("*.thunk_metadata.txt")
        temporary_bytes = compiled.memory_analysis().temp_size_in_bytes
        return Program(compiled.as_text(), listing.read_text(), temporary_bytes)


def count_work(program, trips):
    """One call's work, given the `trips` of each loop whose length XLA does not know.

    The host waits for every test of such a loop, and for every conditional's choice. A conditional
    is counted as its dearest branch.
    """
    computations, kernels = _computations(program.hlo), _kernels(program.thunks)

    def walk(computation, times, place):
        work = Work(Counter(), Counter())
        for instruction, line in computations[computation]:
            work.launches[place] += times * kernels[instruction]
            parts = []
            if " while(" in line:
                test, body = re.search(r"condition=%([^\s,]+), body=%([^\s,]+)", line).groups()
                loop = loop_name(line).partition("#")[0]
                if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
                    parts = [walk(body, times * int(known[1]), loop)]
                else:
                    turns = times * trips[loop_name(line)]
                    work.waits[loop] += turns + times
                    parts = [walk(body, turns, loop), walk(test, turns + times, loop)]
            elif " conditional(" in line:
                work.waits[place] += times
                branches = [walk(branch, times, place) for branch in _branches(line)]
                launches, waits = zip(*branches, strict=True)
                parts = [Work(max(launches, key=Counter.total), max(waits, key=Counter.total))]
            elif " call(" in line:
                parts = [walk(re.search(r"to_apply=%([^\s,]+)", line)[1], times, place)]
            for part in parts:
                work.launches.update(part.launches)
                work.waits.update(part.waits)
        return work

    return walk("ENTRY", 1, "outside loops")


def _kernels(thunks):
    """How many kernels and copies each instruction launches."""
    pattern = r'profile_annotation: "([^"]*)"\s+thunk_id: \d+\s+}\s+thunk_kind: "(\w+)"'
    kernels = Counter(name for name, kind in re.findall(pattern, thunks) if kind not in _CONTROL)
    if not kernels:
        raise ValueError("XLA's list of thunks names no kernel; its format may have changed.")
    return kernels


def _computations(hlo):
    """Each computation's instructions, as their names and lines."""
    computations, instructions = {}, []
    for line in hlo.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            instructions = computations["ENTRY" if head[1] else head[2]] = []
        elif instruction := re.match(r"\s+(?:ROOT )?%(\S+) = ", line):
            instructions.append((instruction[1], line))
    return computations


def _branches(line):
    if listed := re.search(r"branch_computations=\{([^}]*)\}", line):
        return re.findall(r"%([^\s,]+)", listed[1])
    return re.findall(r"(?:true|false)_computation=%([^\s,]+)", line)
