# Every target sets up its own environment. PYTHON and VENV choose another.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
REPLICATES ?= 500

.PHONY: demo quick test test-slow test-bayes test-oldest lint docs notebooks bench replicate studies forecasts

demo: $(VENV)/.base
	$(BIN)/bayesnar demo

# The mathematics of a fit.
quick: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow" tests/core tests/frequentist

test: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow"

test-slow: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q -m slow

# What depends on the versions of PyMC, ArviZ and NumPy.
test-bayes: $(VENV)/.test
	$(BIN)/pytest -n 2 --dist worksteal -q tests/bayes tests/results/test_storage.py
	$(BIN)/pytest -n 2 --dist worksteal -q -m "not slow" tests/diagnostics tests/data tests/terms

# The oldest version that pyproject.toml allows of each dependency. They need Python 3.11.
test-oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	$(VENV)-oldest/bin/pip install --quiet uv
	$(VENV)-oldest/bin/uv pip install --quiet --python $(VENV)-oldest --compile-bytecode \
		--resolution lowest-direct --editable ".[test]"
	$(VENV)-oldest/bin/pytest -n 2 --dist worksteal -q

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# This runs the code of every page. With MANUAL_CACHE=build/cache, only that which has changed.
docs: $(VENV)/.docs
	$(BIN)/pytest -q manual
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m mkdocs build --strict

notebooks: $(VENV)/.notebooks
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/run.py

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks.speed $(ONLY)

replicate: $(VENV)/.base
	$(BIN)/python -m benchmarks.replicate --replicates $(REPLICATES)

studies: $(VENV)/.test
	$(BIN)/python -m benchmarks.studies $(ONLY)

# The peers are no dependency of the package, so they get an environment of their own.
forecasts:
	$(MAKE) $(VENV)-peers/.base VENV=$(VENV)-peers
	$(VENV)-peers/bin/pip install --quiet statsforecast lightgbm chronos-forecasting
	$(VENV)-peers/bin/python -m benchmarks.forecasting
	$(VENV)-peers/bin/python -m benchmarks.forecasting.speed
	$(VENV)-peers/bin/python -m benchmarks.forecasting.ahead

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesnar needs Python 3.11 or later. Name one with PYTHON=.")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@echo "Installing bayesnar and its dependencies into $(VENV); this takes a few minutes, once."
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.notebooks: $(VENV)/.%: $(VENV)/.base
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
