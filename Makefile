# Each target first creates the environment in .venv. Choose the interpreter with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench same-numbers docs notebooks examples

demo: .venv/.installed
	$(BIN)/bayesopt demo --sp500

# A process for each core leaves none for threads of the linear algebra.
test: .venv/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal -q

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python .ci/check_imports.py

# The manual as a site, in build/docs/index.html. A warning fails it.
docs: .venv/.installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going docs build/docs

# Every example of the manual at full length. `make test` cuts their fits short.
examples: .venv/.installed-dev
	$(BIN)/pytest -q -m slow tests/manual

# Run the notebooks again, and keep their output.
notebooks: .venv/.installed-dev .venv/.installed-docs
	folder=$$(mktemp -d) && cp docs/notebooks/*.ipynb $$folder && \
	  $(BIN)/jupyter-execute --inplace $$folder/*.ipynb && cp $$folder/*.ipynb docs/notebooks

# For example: make bench ARGS="filter options --prices spx.csv"
bench: .venv/.installed-dev
	$(BIN)/python benchmarks/run.py $(ARGS)

# Seeded results against those of an earlier commit, bit for bit: make same-numbers RELEASE=72014e4
same-numbers: .venv/.installed-dev
	$(BIN)/python -m tests.released.same_numbers $(RELEASE)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[demo]'
	touch $@

.venv/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[docs]'
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/.installed
