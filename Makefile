# Each target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint docs bench

demo: .venv/.product
	$(BIN)/krige demo

test: .venv/.development
	$(BIN)/python -m kriging.warmup
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: .venv/.development
	$(BIN)/python -m kriging.warmup
	$(BIN)/pytest -q -n 2 -m slow

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Open site/index.html. A broken link or a page outside the menu fails the build.
docs: .venv/.docs
	$(BIN)/mkdocs build

# Needs the real data: KRIGING_DATA=FOLDER make bench
bench: .venv/.product
	$(BIN)/python -m benchmarks.peers
	$(BIN)/python -m benchmarks.core
	$(BIN)/python -m benchmarks.release

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.development: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,lint]"
	touch $@ .venv/.product

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/.product
