PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(if $(CONSTRAINTS),-c $(CONSTRAINTS))

.PHONY: run install test lint validate bench

run: install
	$(BIN)/dmcflow run water-quick

install: .venv/installed

test: .venv/installed-test
	$(BIN)/pytest -q -n 2

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright

validate: .venv/installed-test
	$(BIN)/pytest -v -m validate

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.breakdown
	$(BIN)/python -m benchmarks.speedup

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -e .
	touch $@

.venv/installed-%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -e '.[$*]'
	touch .venv/installed $@
