VENV ?= .venv
BIN := $(VENV)/bin
SCRIPTS := tests/scripts
INSTALL := $(BIN)/pip install --quiet --constraint requirements.lock --editable
KERNEL_TESTS := $(addprefix tests/capture/flows/test_,decoders.py calendar.py habits.py nat.py copies.py) \
	$(addprefix tests/capture/test_,decode.py files.py bounds.py services.py) tests/matrix \
	$(addprefix tests/ingest/test_,slices.py repeatable.py) \
	$(addprefix tests/detect/test_,fast_detector.py bounds.py detector.py)

ifdef IFACE
COMMAND := run --interface $(IFACE)
else ifdef PCAP
COMMAND := run --pcap $(PCAP)
else
COMMAND := demo
endif

.PHONY: run install test test-browser test-long test-bounds kernels test-versions lint bench lock

run: install  ## The demo; or PCAP=file, or IFACE=name. Further flags go in ARGS.
	$(BIN)/sensord $(COMMAND) --log-format text $(ARGS)

install: $(VENV)/.installed

kernels: $(VENV)/.developing
	$(BIN)/python -m compileall -q sensord  # Or, where bytecode is not kept, each process would.
	PATH="$(abspath $(BIN)):$$PATH" python deploy/image/warm_kernels.py >/dev/null 2>&1

test: kernels
	$(BIN)/pytest -n 3 --dist loadfile -m "not long and not browser" $(ARGS)

test-browser: kernels  ## The dashboard and the reports, in Chromium.
	$(BIN)/pytest -n 3 --dist loadfile -m "browser and not long" $(ARGS)

test-long: kernels  ## The slowest tests. Run them before a release.
	$(BIN)/pytest -n 3 -m long $(ARGS)

test-bounds: $(VENV)/.developing  ## The kernels' tests again, with every index checked.
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist loadfile $(KERNEL_TESTS)

test-versions: $(VENV)/.developing  ## Install and ingest at both ends of the supported versions.
	$(BIN)/python -m tests.deploy.versions

lint: $(VENV)/.developing $(SCRIPTS)/node_modules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tests.scripts.schema
	cd $(SCRIPTS) && npm run --silent types && npm run --silent check

bench: $(VENV)/.developing  ## See docs/performance.md for ARGS.
	$(BIN)/python -m benchmarks.speed $(ARGS)

lock: $(VENV)/.developing
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate --output-file requirements.lock pyproject.toml

$(SCRIPTS)/node_modules: $(SCRIPTS)/package-lock.json
	cd $(SCRIPTS) && npm ci
	@touch $@

$(BIN)/pip:
	@python=$$(PYTHON='$(PYTHON)' sh deploy/find-python) && "$$python" -m venv $(VENV)

$(VENV)/.installed: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.developing: pyproject.toml requirements.lock | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $@ $(VENV)/.installed
