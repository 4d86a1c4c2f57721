PYTHON ?= python3
BIN := .venv/bin
# Modules are compiled as they are first imported, which is far fewer than are installed.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-lowest reproduce bench

demo: .venv/core
	$(BIN)/python -m experiments.demo

test: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto -q -m "not slow"

test-slow: .venv/dev
	$(BIN)/pytest -n auto -q -m slow

# The tests, with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv/lowest
	grep -oE '"[A-Za-z][A-Za-z0-9_.-]*(\[[a-z0-9]+\])?>=[0-9.]+' pyproject.toml \
		| sed -E 's/"//; s/\[.*\]//; s/>=/==/' > .venv/lowest/versions.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/versions.txt -e ".[dev]"
	.venv/lowest/bin/pytest -n auto -q

reproduce: .venv/core
	$(BIN)/python -m experiments.reproduce

bench: .venv/bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/dev .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile -e ".[$(@F)]"
	touch $@
