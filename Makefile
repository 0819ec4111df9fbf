# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo gui test lint benchmark installs floors

demo: .venv/.product
	$(BIN)/loopwright demo

gui: .venv/.product
	$(BIN)/loopwright gui

test: .venv/.test
	$(BIN)/pytest --numprocesses auto --maxprocesses 8

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/.benchmark
	$(BIN)/python -m benchmarks

# Installs a wheel, and then the last commit, away from the checkout, and tries each.
installs:
	$(PYTHON) .ci/check_install.py wheel
	$(PYTHON) .ci/check_install.py git

# Tests with the oldest version of each dependency that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear .venv/floors
	sed '1,/^dependencies/d' pyproject.toml | grep -o '[A-Za-z0-9-]*\(\[[a-z]*\]\)\?>=[0-9.]*' \
		| sed 's/\[.*\]//; s/>=/==/' > .venv/floors/pins.txt
	.venv/floors/bin/pip install --quiet --constraint .venv/floors/pins.txt --editable '.[test]'
	.venv/floors/bin/pytest --numprocesses auto --maxprocesses 8 -W ignore::DeprecationWarning

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.test .venv/.benchmark: .venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
