PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
WORKERS ?= auto
# One BLAS thread a worker: the workers already fill the cores.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n $(WORKERS) --maxprocesses 4 --dist worksteal
# Where tools/install_copula.sh installs.
export R_LIBS := $(abspath $(VENV))/r/lib/R/library$(if $(R_LIBS),:$(R_LIBS))

.PHONY: demo test test-long test-all test-pandas2 test-newest-r test-live lint docs validate bench record r debian-r install

demo: $(VENV)/.plot
	$(BIN)/python examples/demo.py

test: r
	PAIRSURV_TINY_SAMPLES=20 $(PYTEST) -m "not long"

# The searches and studies that are marked long, and many more tiny samples.
test-long: r
	$(PYTEST) -m long
	PAIRSURV_TINY_SAMPLES=300 $(PYTEST) tests/test_tiny_samples.py

# Both of the above in one run, which starts and collects only once. The vignettes are left to make docs.
test-all: r
	PAIRSURV_TINY_SAMPLES=300 $(PYTEST) --durations 25 --deselect "tests/test_manual.py::test_the_code_of_a_page_runs[vignettes/"

# The tests of tables, formulas and results, with the oldest pandas that is supported put in front of the usual one.
PANDAS2 := PYTHONPATH=$(abspath $(VENV))/pandas2
OF_TABLES := tests/formula tests/datasets tests/models/test_report.py tests/inference/test_hypotheses.py \
	tests/r/test_objects.py src README.md
test-pandas2: r $(VENV)/.pandas2
	$(PANDAS2) $(BIN)/python -c "import pandas; assert pandas.__version__.startswith('2.2.'), pandas.__version__"
	$(PANDAS2) $(PYTEST) -m "not long" $(OF_TABLES)

# The comparisons with R, on the newest R that installs. Checkouts can share its folder, which takes 3 GB.
# That R brings a Python of its own, so ours is named by its full path. ONLY=tests/r runs some of the tests.
NEWEST_R ?= .venv-newest-r
test-newest-r:
	sh tools/newest_r.sh $(NEWEST_R) $(MAKE) test-live VENV=$(NEWEST_R)/python \
		PYTHON="$$($(PYTHON) -c 'import sys; print(sys.executable)')"

test-live: r
	PAIRSURV_REQUIRE_R=1 PYTHONPATH=$(CURDIR)/src $(PYTEST) -m live_r $(ONLY)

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

r: debian-r $(VENV)/.dev
	@sh tools/setup_r.sh $(VENV)

# Apart from r, so that make -j can install it beside the Python packages.
debian-r:
	@sh tools/install_debian_r.sh

# The stamp names the interpreter, so an environment made by another one is rebuilt.
MADE_BY := $(VENV)/.python-$(shell $(PYTHON) -c "import sys, zlib; print(zlib.crc32((sys.base_prefix + sys.version).encode()))")

$(MADE_BY):
	$(PYTHON) -m venv --clear $(VENV)
	@touch $@

$(VENV)/.plot $(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml $(MADE_BY)
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

$(VENV)/.pandas2: $(MADE_BY)
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/pandas2 "pandas==2.2.*" pytz tzdata
	@touch $@

# All that the tests and the manual need from pip, in one run of it.
install: $(MADE_BY)
	$(BIN)/python -m pip install --quiet --editable ".[dev,docs]"
	@touch $(VENV)/.dev $(VENV)/.docs
