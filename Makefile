PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs benchmarks

demo: $(VENV)/.has-catmod
	$(BIN)/catmod run event_sets/germany_annual.toml --out event_sets/output/germany_annual --overwrite
	$(BIN)/catmod losses event_sets/output/germany_annual --vulnerability klawa-ulbrich --by region \
		--uncertainty --exposure event_sets/portfolios/synthetic_germany.csv

test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

test-slow: $(VENV)/.has-dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "(slow or integration) and not engine"

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build --strict --config-file .mkdocs.yml

benchmarks: $(VENV)/.has-benchmark
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("catmod needs Python 3.11 or later: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv $(VENV)

# Byte-compiling every dependency would take longer than the demo itself, so Python is left to
# keep what it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE
INSTALL = $(BIN)/python -m pip install --quiet --no-compile --only-binary :all: --editable

$(VENV)/.has-catmod: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
