# Each target first installs what it needs into .venv.
PYTHON ?= python3
# An idle worker takes tests from a busy one, so the slow ones in tests/flows are shared out.
PYTEST_ARGS ?= -n auto --dist worksteal

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint constraints

demo: .venv/installed
	$(BIN)/pcf-testbed demo

# Where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would compile the source.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q vpcf hpcf shared pcf_testbed
	$(BIN)/pytest $(PYTEST_ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a change of dependencies: pin what .venv holds.
constraints:
	$(BIN)/python -m pip freeze --exclude roaming-pcf > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[dev]'
	@touch .venv/installed $@
