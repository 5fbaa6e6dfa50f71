PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test test-pandas2 lint docs validate bench record r

demo: $(VENV)/.plot
	$(BIN)/python examples/demo.py

# One BLAS thread a worker: the workers already fill the cores.
test: r
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

# The oldest pandas that is supported, in an environment of its own.
test-pandas2:
	$(MAKE) test VENV=.venv-pandas2 PINS='"pandas==2.2.*"'

docs: r $(VENV)/.docs
	$(BIN)/python -m sphinx -W --keep-going -q -E -c docs -d build/doctrees . build/site
	@echo "The site is in build/site/index.html"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# ONLY=crossratio runs one method's studies or timings.
validate: $(VENV)/.dev
	$(BIN)/python -m validation $(ONLY)

bench: r
	$(BIN)/python -m benchmarks $(ONLY)

record: r
	$(BIN)/python -m pytest -q -m live_r --record-r

r: $(VENV)/.dev
	@sh tools/setup_r.sh $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plot $(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]" $(PINS)
	@touch $@
