PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml setup.py constraints.txt pricing/_loops.c

.PHONY: install demo quick test lint bench soak dashboards lock

install: .venv/.installed

demo: .venv/.installed
	@$(BIN)/curvewatch demo $(ARGS)

# Every test that needs no server, port, browser or child process. These never wait, so each core takes one
# process with one BLAS thread. Each process collects every test, which is quicker from cached bytecode.
quick: .venv/.dev
	$(BIN)/python -m compileall -q pricing hedging streams
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/pytest -m "not system" -n auto --maxprocesses 4 --dist worksteal $(ARGS)

# The tests start hundreds of processes, which should not each compile the source.
# More processes than two cores, since the cluster tests mostly wait.
test: .venv/.dev
	$(BIN)/python -m compileall -q pricing hedging streams
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

MINUTES ?= 20
soak: .venv/.dev
	$(BIN)/python -m tests.soak --minutes $(MINUTES) $(ARGS)

dashboards: .venv/.dev
	$(BIN)/python deploy/grafana/generate.py

# Pins whatever is installed in .venv; upgrade there first.
lock: .venv/.dev
	$(BIN)/python -m pip list --format=freeze --exclude-editable --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "curvewatch needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || (rm -rf .venv; false)

.venv/.installed: $(BUILT_FROM) | $(BIN)/python
	@echo "Installing curvewatch into .venv"
	@$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/.dev: $(BUILT_FROM) | $(BIN)/python
	@echo "Installing curvewatch and its test tools into .venv"
	@$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.installed
