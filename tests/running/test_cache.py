"""Compiled code on disk: it saves compiling, and never changes a result."""

import os
import stat
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contract import arrays, assert_same_bits, assert_sound

import jaxmoea as jm
from jaxmoea.algorithms import nsga2
from jaxmoea.compiling import cache, environment, patches
from jaxmoea.kernels import backends, hashing
from jaxmoea.running import cache_keys, compiler, steps
from jaxmoea.running.user_algorithms import code_digest

pytestmark = [
    pytest.mark.usefixtures("quick_compiles"),
    pytest.mark.skipif(sys.platform == "win32", reason="it reads POSIX permissions"),
]
KEY = "a" * 64


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXMOEA_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "programs"


def sloped(slope):
    return jm.Problem(lambda x: (x[0], 1 - slope * x[0] + x[1]), [0, 0], [1, 1])


def afresh(problem, algorithm=jm.NSGA2, **settings):
    """A run that remembers nothing of this process."""
    jax.clear_caches()
    return jm.run(algorithm(problem, pop_size=10, **settings), evaluations=200).front()


def test_an_edit_compiles_only_the_function_and_damage_costs_only_time(programs, compilations):
    first = afresh(sloped(1.0))
    whole, edited, called = len(compilations), sloped(2.0), set()
    compilations.clear()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_name))
    try:
        again = afresh(sloped(1.0))
    finally:
        sys.setprofile(None)
    assert_same_bits(arrays(again), arrays(first))
    assert not compilations and "propose" not in called and "advance" in called
    after_the_edit = afresh(edited, crossover_rate=0.8)
    assert len(compilations) == 1
    assert_sound(after_the_edit, edited)

    for i, path in enumerate(programs.iterdir()):
        content = path.read_bytes()
        path.write_bytes([content[:-9], b"", content[:99] + b"!" + content[100:]][i % 3])
    compilations.clear()
    assert_same_bits(arrays(afresh(edited, crossover_rate=0.8)), arrays(after_the_edit))
    assert len(compilations) == whole


def test_an_algorithms_methods_compile_once_and_give_what_jit_gives(compilations, monkeypatch):
    def by_hand(slope):
        jax.clear_caches()
        algorithm, key = jm.NSGA2(sloped(slope), pop_size=10), jax.random.key(3)
        state = algorithm.step(algorithm.init(key, 100), key)
        batch, state = algorithm.ask(state, key)
        state = algorithm.tell(state, np.asarray(batch.x) ** 2)
        noise = jax.random.key_data(batch.key)
        assert jax.typeof(state.evaluations) == jax.typeof(jax.numpy.int32(0))
        return [*map(np.asarray, jax.tree.leaves((state, algorithm.front(state), noise)))]

    def ours():
        names = {about["fun_name"] for about in compilations}
        compilations.clear()
        return {
            name for name in ("init", "step", "ask", "tell", "front") if f"jit({name})" in names
        }

    first = by_hand(1.0)
    assert len(ours()) == 5
    assert_same_bits(by_hand(1.0), first)
    assert not ours()
    edited = by_hand(2.0)
    assert ours() == {"init", "step"}
    monkeypatch.setenv("JAXMOEA_CACHE", "off")
    assert_same_bits(by_hand(2.0), edited)


def test_a_method_is_known_by_the_large_arrays_that_it_encloses():
    def scale(last):
        jax.clear_caches()
        table = np.append(np.ones(999, np.float32), np.float32(last))
        problem = jm.Problem(lambda x: ((x[0] * table)[-1], 1 - x[0]), [0, 0], [1, 1])
        search = jm.NSGA2(problem, pop_size=10).init(jax.random.key(0), 100).search
        return round(float(search.f[:, 0].sum() / search.x[:, 0].sum()), 3)

    assert [*map(scale, [2, 3, 2])] == [2, 3, 2]


def test_inside_jit_a_method_is_traced_even_if_its_arguments_are_not(compilations):
    algorithm, key = jm.NSGA2(sloped(1.0), pop_size=12), np.zeros(2, np.uint32)
    compilations.clear()
    assert jax.make_jaxpr(lambda: algorithm.init(key, 100))().eqns and not compilations


def test_piped_output_says_once_that_it_is_compiling(capsys):
    afresh(sloped(1.0))
    assert capsys.readouterr() == ("", "NSGA2 on problem: compiling\n")
    afresh(sloped(1.0))
    jm.run(jm.NSGA2(sloped(3.0), pop_size=10), evaluations=200, progress=False)
    assert capsys.readouterr() == ("", "")


def front_of(problem, algorithm=jm.NSGA2, **settings):
    return jm.run(algorithm(problem, pop_size=10, **settings), evaluations=200).front()


def test_problems_that_differ_in_a_large_array_or_a_late_global_get_their_own_programs():
    table, problems = np.ones(999, np.float32), []

    def function(x):
        return (x[0] * table)[-1], 1 - x[0] + x[1]

    def scale(front):
        return round(float(front.f[-1, 0] / front.x[-1, 0]), 3)

    for table[-1] in 2, 3, 2:
        problems.append(jm.Problem(function, [0, 0], [1, 1]))
    table[-1] = 4
    assert [scale(front_of(problem)) for problem in problems] == [2, 3, 2]
    assert scale(afresh(problems[1])) == 3
    for problem, expected in zip(problems, [2, 3, 2], strict=True):
        jax.clear_caches()
        as_one = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=200, one_program=True)
        assert scale(as_one.front()) == expected


def test_a_key_in_data_works_and_leaves_a_search_that_serves_others():
    def shifted(x, key):
        return x + jax.random.normal(key, (2,))

    keyed = jm.Problem(shifted, [0, 0], [1, 1], data=jax.random.key(0))
    for problem in keyed, sloped(1.0):
        assert_sound(afresh(problem), problem)


class Fixed(jm.Algorithm):
    """All its children are what `child` gives."""

    def start(self, first, draws):
        return first

    def propose(self, search, draws, progress):
        return jm.parts.Proposal(0 * search.x + child(progress))

    def absorb(self, search, offspring, draws, progress):
        return offspring

    def candidates(self, search):
        return search


def child(progress):
    raise NotImplementedError


def test_a_users_algorithm_is_known_by_what_it_computes_now(monkeypatch, compilations):
    problem, table = sloped(1.0), np.full(999, 0.25, np.float32)

    def child_with(helper):
        monkeypatch.setitem(globals(), "child", helper)
        return front_of(problem, Fixed).x[0, 0], code_digest(Fixed(problem, pop_size=10))

    first = child_with(lambda progress: (table + 0 * progress)[-1])
    copy, table[-1] = table.copy(), 0.5
    second = child_with(child)
    assert (first[0], second[0]) == (0.25, 0.5) and first[1] != second[1]
    compilations.clear()
    assert child_with(lambda progress: (copy + 0 * progress)[-1]) == first and not compilations


@pytest.mark.exhaustive
def test_so_is_one_with_a_callback(monkeypatch):
    def child_with(value):
        call = partial(jax.pure_callback, lambda _: np.float32(value))
        monkeypatch.setitem(globals(), "child", lambda progress: call(progress, progress))
        return front_of(sloped(1.0), Fixed).x[0, 0], code_digest(Fixed(sloped(1.0), pop_size=10))

    first, second, third = map(child_with, (0.25, 0.5, 0.25))
    assert (first[0], second[0]) == (0.25, 0.5) and first == third and first[1] != second[1]


@pytest.mark.usually(part=["equalities"])
@pytest.mark.parametrize("part", ["equalities", "schedule"])
def test_a_search_has_the_equalities_and_schedules_of_its_run(part):
    table = np.zeros(999, np.float32)

    def equality(x):
        return (x[1] - table)[-1]

    def schedule(generation):
        return (table + 0.0 * generation)[-1]

    if part == "equalities":
        build = partial(jm.Problem, lambda x: (x[0], 1 - x[0]), [0, 0], 1, equalities=equality)
        problems = [build() for table[-1] in (0.25, 0.5)]
        for value, problem in zip((0.25, 0.5), problems, strict=True):
            np.testing.assert_allclose(front_of(problem).x[:, 1], value, atol=1e-4)
    else:
        for table[-1] in 0, 1:
            expected = front_of(sloped(1.0), mutation_rate=float(table[-1]))
            np.testing.assert_allclose(
                front_of(sloped(1.0), mutation_rate=schedule).x, expected.x, atol=1e-5
            )


def test_patched_and_plain_code_each_get_their_own_results(monkeypatch, programs):
    def unchanged(self, search, draws, progress):
        return jm.parts.Proposal(search.x)

    def is_of_the_first_batch(front):
        return {*map(tuple, front.x)} <= {*map(tuple, first.x)}

    problem, source = sloped(1.0), environment.our_source()
    jax.clear_caches()
    first = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=10).front()
    stored = set(programs.iterdir())
    with monkeypatch.context() as patch:
        patch.setattr(jm.NSGA2, "propose", unchanged)
        assert is_of_the_first_batch(front_of(problem)) and environment.our_source() != source
    assert set(programs.iterdir()) == stored
    jax.clear_caches()
    assert not is_of_the_first_batch(front_of(problem)) and environment.our_source() == source


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (nsga2, "tournament", None),
        (jm.NSGA2, "done", lambda *_: True),
        (backends, "FEW_ROWS", 1),
        (backends.on_cpu, "__code__", (lambda: 0).__code__),
        (backends.for_each, "__defaults__", (1,)),
        (steps, "generation", None),
        (jax.numpy, "argsort", None),
        (compiler._WIDE, "xla_new", 1),
    ],
)
def test_any_kind_of_patch_is_noticed_until_it_is_undone(owner, name, value, monkeypatch):
    algorithm = jm.NSGA2(sloped(1.0))
    with monkeypatch.context() as patch:
        if isinstance(owner, dict):
            patch.setitem(owner, name, value)
        else:
            patch.setattr(owner, name, value)
        assert not cache_keys.is_ours(algorithm) and cache.folder() is None
    assert cache_keys.is_ours(algorithm) and cache.folder()


def test_the_key_changes_with_all_that_the_code_depends_on(monkeypatch):
    def key():
        return environment.digest()

    keys = [key()]
    assert key() == keys[0]
    with jax.enable_x64(True):
        keys.append(key())
    with jax.default_matmul_precision("bfloat16"):
        keys.append(key())
    for owner, name, value in [
        (environment, "our_source", lambda: "edited"),
        (environment, "_processor", lambda: "another"),
        (jax, "__version__", "9.9"),
    ]:
        monkeypatch.setattr(owner, name, value)
        keys.append(key())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    assert len({*keys, key()}) == 7


def test_sizes_switches_and_schedules_are_in_the_key_and_rates_are_not():
    def identity(problem=None, **settings):
        return repr(cache_keys.of_search(jm.NSGA2(problem or sloped(1.0), **settings)))

    assert identity(crossover_rate=0.1) == identity(sloped(2.0), crossover_rate=0.2)
    others = [
        identity(),
        identity(pop_size=12),
        identity(crossover_rate=lambda generation: 0.1),
        identity(crossover_rate=lambda generation: 0.2),
        identity(jm.Problem(lambda x: x, [0, 0], [1, 1], maximize=True)),
        identity(jm.Problem(lambda x: x, [0, 0], [1, 1], integer=True)),
    ]
    assert len(set(others)) == len(others)


def test_entries_are_private_and_what_others_could_write_is_not_read(programs):
    cache.store(KEY, "code")
    entry = programs / f"{KEY}.program"
    assert [stat.S_IMODE(path.stat().st_mode) for path in (programs, entry)] == [0o700, 0o600]
    for path, open_mode, own_mode in (entry, 0o666, 0o600), (programs, 0o777, 0o700):
        path.chmod(open_mode)
        assert cache.load(KEY) is None
        path.chmod(own_mode)
        assert cache.load(KEY) == "code"
    entry.rename(programs / f"{'b' * 64}.program")
    assert cache.load("b" * 64) is None


def test_the_longest_unused_entries_go_and_other_files_stay(programs, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 5_000)
    random, keys = np.random.default_rng(0), [f"{i:064x}" for i in range(8)]
    cache.folder().joinpath("notes.txt").write_bytes(bytes(9_000))
    for age, key in enumerate(keys):
        cache.store(key, random.bytes(1_000))
        os.utime(programs / f"{key}.program", (age, age))
        assert cache.load(keys[0])
    assert [i for i, key in enumerate(keys) if cache.load(key)] == [0, 5, 6, 7]
    assert (programs / "notes.txt").exists()


def test_where_it_lies_and_how_it_is_turned_off(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for chosen in "off", "0", tmp_path / "file":
        monkeypatch.setenv("JAXMOEA_CACHE", str(chosen))
        cache.store(KEY, "code")
        assert cache.folder() is None and cache.load(KEY) is None
    monkeypatch.delenv("JAXMOEA_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.folder() == tmp_path / "jaxmoea" / "programs"


SCRIPT = """
import jax, jaxmoea as jm
settings = dict(jax.config.values)
problem = jm.Problem(lambda x: (x[0], 1 - x[0] + x[1]), [0, 0], [1, 1])
print(jm.run(jm.NSGA2(problem, pop_size=10), evaluations=200).front().f.tolist())
assert jax.config.values == settings
"""


@pytest.mark.exhaustive
def test_processes_share_a_folder_that_jaxs_own_cache_uses_too(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXMOEA_CACHE")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

    def printed(count):
        command = [sys.executable, "-c", SCRIPT]
        processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(count)]
        outputs = [process.communicate()[0] for process in processes]
        assert not any(process.returncode for process in processes)
        return outputs

    together = printed(2)
    for entry in (entries := list(tmp_path.glob("jaxmoea/programs/*.program"))):
        entry.unlink()
    from_jaxs_cache, again = printed(1), printed(1)
    assert entries and len({*together, *from_jaxs_cache, *again}) == 1


def test_large_data_are_no_patch_of_our_code():
    data = jnp.ones(10_000)
    assert hashing.sums_ahead(data) and not patches.changed()
