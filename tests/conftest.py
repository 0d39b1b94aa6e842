import gc
import os
import re

import jax
import numpy as np
import pytest

from jaxmoea import cli
from jaxmoea.kernels.backends import Target
from jaxmoea.running.batching import Batching

os.environ["JAXMOEA_CACHE"] = "off"  # Tests patch how code is compiled, which no key can see.
_compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **about: event.endswith("backend_compile_duration") and _compiled.append(about)
)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["float32", "float64"])
def precision(request):
    with jax.enable_x64(request.param == "float64"):
        yield np.dtype(request.param)


@pytest.fixture(params=["float32", pytest.param("float64", marks=pytest.mark.exhaustive)])
def either_precision(request):
    """For a test that compiles programs of its own, so that each precision doubles its time."""
    with jax.enable_x64(request.param == "float64"):
        yield np.dtype(request.param)


@pytest.fixture
def strict_promotion():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def compilations():
    """A list that grows by one with each program that XLA compiles."""
    _compiled.clear()
    return _compiled


def _compiling_with(options):
    usual = jax._src.compiler.get_compile_options

    def get(*arguments, env_options_overrides=None, **keywords):
        overrides = options | dict(env_options_overrides or {})
        return usual(*arguments, env_options_overrides=overrides, **keywords)

    return get


# The same code for less work: one module of it, no source lines in it, and fewer pauses.
jax._src.compiler.get_compile_options = _compiling_with({"xla_cpu_parallel_codegen_split_count": 1})
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 50, 100)


@pytest.fixture
def quick_compiles(monkeypatch):
    """Compile in a quarter of the time, for tests that compile much and compute little."""
    options = {"xla_backend_optimization_level": 0}
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    monkeypatch.setattr(jax._src.compiler, "get_compile_options", _compiling_with(options))


@pytest.fixture(params=["sequential", "parallel"])
def either_twin(request, monkeypatch):
    """Run the CPU's kernels, and then the data-parallel ones that other devices get."""
    if request.param == "parallel":
        monkeypatch.setattr(jax.lax, "platform_dependent", lambda *, cpu, default: default())
        monkeypatch.setattr(Batching, "target", lambda *_: Target(is_cpu=False, is_vmapped=True))
        jax.clear_caches()
    yield
    if request.param == "parallel":
        jax.clear_caches()


@pytest.fixture
def jaxmoea(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def command(line):
        try:
            status = cli.main(line.split())
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        # Whether a run says that it compiles depends on the tests before it.
        return status, out, re.sub(r".*: compiling\n", "", err)

    return command


_last_group = [None]


@pytest.fixture(autouse=True)
def _free_compiled_code(request):
    """Thousands of programs in one process would exhaust its memory maps."""
    group = request.node.get_closest_marker("xdist_group").args
    if _last_group[0] not in (None, group):
        jax.clear_caches()
    _last_group[0] = group


def _is_usual(item):
    """A case is usual if one of the parameters that `usually` names has a value that it lists."""
    usual = item.get_closest_marker("usually")
    given = item.callspec.params if usual else {}
    return not usual or any(
        key not in given or given[key] in usual.kwargs[key] for key in usual.kwargs
    )


# Modules that compile the same programs. Those that must compile as users do stay out of this.
SHARING = {
    "runs": "changes checkpoints conventions going_on log loop names noise repeats run workers",
    "commands": "cli docs examples returns study",
}
# They start first, so that no process is left to finish one alone.
LONGEST = ["runs", "commands", "contract", "nsga2", "auto", "quality", "stored"]


def _group_of(module):
    return next((group for group, own in SHARING.items() if module in own.split()), module)


def _place(item):
    (group,) = item.get_closest_marker("xdist_group").args
    return [*LONGEST, group].index(group), group


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep together the tests that share compiled code: an algorithm's, or else a module's."""
    for item in items:
        if not _is_usual(item):
            item.add_marker(pytest.mark.exhaustive)
        if not item.get_closest_marker("xdist_group"):
            module = item.path.stem.removeprefix("test_")
            item.add_marker(pytest.mark.xdist_group(_group_of(module)))
    items.sort(key=_place)
