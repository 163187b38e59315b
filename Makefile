# Each target first creates the environment in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench same-numbers

demo: .venv/.installed
	$(BIN)/bayesopt demo

# A process for each core leaves none for threads of the linear algebra.
test: .venv/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal -q

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python .ci/check_imports.py

# For example: make bench ARGS="filter options --prices spx.csv"
bench: .venv/.installed-dev
	$(BIN)/python benchmarks/run.py $(ARGS)

# Seeded results against those of an earlier commit, bit for bit: make same-numbers RELEASE=72014e4
same-numbers: .venv/.installed-dev
	$(BIN)/python -m tests.released.same_numbers $(RELEASE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.installed
