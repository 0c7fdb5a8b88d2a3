PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

TWO_AT_ONCE := --numprocesses 2 --dist loadfile

.PHONY: demo test test-system lint pins

demo: .venv/installed
	@$(BIN)/hopwatch demo

# Needs nothing but Python: the broker and Redis come from PyPI.
test: .venv/installed-dev
	$(BIN)/pytest -m "not system" $(TWO_AT_ONCE)

# The rest, which needs the packages that .ci/run installs; then the pipeline on Apache Kafka.
test-system: .venv/installed-dev
	$(BIN)/pytest -m system --ignore=tests/pipeline
	$(BIN)/pytest --servers=apache tests/pipeline

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Keeps the pins that still fit pyproject.toml; `make pins ARGS=--upgrade` takes the newest.
# It installs uv alone, since stale pins may be what keeps the rest from installing.
pins: | $(BIN)/pip
	@$(INSTALL) uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --quiet \
		--no-annotate --custom-compile-command "make pins" --output-file constraints.txt $(ARGS)

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing hopwatch into .venv" >&2
	@$(INSTALL) --editable ".[local]"
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing hopwatch and its test tools into .venv" >&2
	@$(INSTALL) --editable ".[local,dev]"
	@touch $@ .venv/installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "hopwatch needs Python 3.11 or newer, but $(PYTHON) is" \
			"$$($(PYTHON) --version 2>&1 | grep '^Python' || echo 'not installed')." >&2; \
		echo "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; \
		exit 1; }
	@$(PYTHON) -m venv .venv
