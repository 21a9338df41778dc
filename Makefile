PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c requirements.lock
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-all before-tests lint kernels peers lock

demo: .venv/base
	$(BIN)/tqml demo

test: before-tests
	$(PYTEST) -m 'not slow'

test-all: before-tests
	$(PYTEST)

before-tests: .venv/dev
	@$(MAKE) --no-print-directory -j2 lint kernels

# Compiles once, beside mypy. Else each of pytest's workers would compile the same.
kernels: .venv/dev
	$(BIN)/python -c "import tqml, tqml.simulation as s; \
		tqml.judge(next(iter(s.simulate('bolt', 1))).curve, home='.venv/no-workspace')"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# What the benchmarks compare with.
peers: .venv/dev
	$(INSTALL) -e '.[peers]'

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate pyproject.toml -o requirements.lock

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

.venv/base: pyproject.toml requirements.lock | $(BIN)/uv
	$(INSTALL) -e .
	touch $@

.venv/dev: .venv/base
	$(INSTALL) -e '.[dev]'
	touch $@
