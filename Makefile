PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# One BLAS thread a worker: the workers already fill the cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal
# Where tools/install_copula.sh installs.
export R_LIBS := $(abspath $(VENV))/r/lib/R/library$(if $(R_LIBS),:$(R_LIBS))

.PHONY: demo test test-long test-pandas2 lint docs validate bench record r

demo: $(VENV)/.plot
	$(BIN)/python examples/demo.py

test: r
	PAIRSURV_TINY_SAMPLES=20 $(PYTEST) -m "not long"

# The searches and studies that are marked long, and many more tiny samples.
test-long: r
	$(PYTEST) -m long
	PAIRSURV_TINY_SAMPLES=300 $(PYTEST) tests/test_tiny_samples.py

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

# lifelines pins pandas below 3, but runs on it.
bench: r $(VENV)/.bench
	$(BIN)/python -m pip install --quiet --no-deps lifelines
	$(BIN)/python -m benchmarks $(ONLY)

record: r
	$(BIN)/python -m pytest -q -m live_r --record-r

r: $(VENV)/.dev
	@sh tools/setup_r.sh $(VENV)

# The stamp names the interpreter, so an environment made by another one is rebuilt.
MADE_BY := $(VENV)/.python-$(shell $(PYTHON) -c "import sys, zlib; print(zlib.crc32((sys.base_prefix + sys.version).encode()))")

$(MADE_BY):
	$(PYTHON) -m venv --clear $(VENV)
	@touch $@

$(VENV)/.plot $(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml $(MADE_BY)
	$(BIN)/python -m pip install --quiet --editable ".[$*]" $(PINS)
	@touch $@
