PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint test-all test-as-users test-newest test-gpu benchmark

demo: $(VENV)/.installed
	$(BIN)/jaxmoea run welded_beam --seeds 30 --out results/beam --overwrite

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -rfEs -n auto --maxprocesses 8

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Also the slow tests, and the whole contract suite for every algorithm in both precisions.
test-all: $(VENV)/.installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 8 -m ""

# Every algorithm through `jm.run`, without the tests' own settings of the compiler.
test-as-users: $(VENV)/.installed-test
	$(BIN)/pytest -q -rfEs -n auto --maxprocesses 8 --dist load -m as_users

# The cache, the run and the store, as in: make test-newest PYTHON=python3.13 VENV=.venv-newest
test-newest: $(VENV)/.installed-test
	$(BIN)/pytest -q -rfEs -n auto --maxprocesses 8 -W error::DeprecationWarning \
		tests/running tests/evaluation tests/definition tests/test_stored.py \
		tests/gradients/test_libraries.py \
		tests/kernels/test_callbacks.py tests/kernels/test_draws_in_loops.py \
		tests/kernels/test_fusion.py tests/algorithms/test_changed_data.py \
		tests/algorithms/test_meshes.py \
		tests/algorithms/test_contract.py tests/algorithms/test_contract_mixed.py \
		-k "not test_contract or (nsga2-float32 and not rnsga2)"

# On a machine with a GPU, after: .venv/bin/pip install "jax[cuda13]"
test-gpu: $(VENV)/.installed-test
	$(BIN)/python -c "import jax; print(jax.devices('gpu')[0].device_kind)"
	JAXMOEA_TEST_GPU=required XLA_PYTHON_CLIENT_PREALLOCATE=false \
		$(BIN)/pytest -q -rfEs -n auto --maxprocesses 8 --dist load -m "" tests/test_gpu.py
	$(BIN)/jaxmoea benchmark --algorithm nsga2 --pop-size 100 --seeds 30,1000
	$(BIN)/jaxmoea benchmark --algorithm nsga2 --pop-size 100000 --seeds 1 --evaluations 5000000

benchmark: $(VENV)/.installed-benchmark
	$(BIN)/python experiments/speed/speed.py
	$(BIN)/python experiments/speed/scale.py
	$(BIN)/python experiments/speed/generation_profile.py

# The pip that comes with Python 3.11 takes twice as long to install these packages.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -qq "pip>=25"

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -qq --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -qq --no-compile --editable ".[$*]"
	touch $@
