PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(if $(CONSTRAINTS),-c $(CONSTRAINTS))
LONG := $(BIN)/pytest -q -rs -m validate --durations=5
JOBS ?= 2

# The parts of `make validate`, longest first. Each may also be made alone.
PARTS := $(addprefix validate-,rest interruptions sampling lowest energies newest kernel)
TESTS-interruptions := tests/flows/test_interruptions.py
TESTS-energies := tests/flows/test_reference_energies.py
TESTS-sampling := tests/pipeline/sampling
TESTS-kernel := tests/pipeline/kernel
# Slurm's daemons, and a schedule watched in a browser, have deadlines. They get the machine to themselves.
TESTS-alone := tests/tasks/cluster/test_batch.py tests/flows/test_hosts.py tests/flows/cli/test_serving.py
TESTS-rest := tests $(foreach part,interruptions energies sampling kernel alone,$(addprefix --ignore=,$(TESTS-$(part))))

.PHONY: run install test lint validate $(PARTS) validate-alone bench

run: .venv/installed
	$(BIN)/dmcflow run water-quick

install: .venv/installed
	$(BIN)/python -c 'from dmcflow.pipeline.kernel.driver import warm_up; warm_up()'

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/pyright

validate: .venv/installed-test .venv/installed-bench .venv/installed-validate
	$(MAKE) --keep-going --jobs $(JOBS) $(if $(filter output-sync,$(.FEATURES)),--output-sync) $(PARTS); \
	status=$$?; $(MAKE) validate-alone && exit $$status

validate-lowest: .venv/installed-validate
	$(BIN)/python .ci/environment.py lowest build/lowest
	build/lowest/bin/pytest -q

validate-newest: .venv/installed-validate
	$(BIN)/python .ci/environment.py newest build/newest
	build/newest/bin/pytest -q $$(grep -v '^#' .ci/every-dependency.txt)

$(filter-out validate-lowest validate-newest,$(PARTS)) validate-alone: validate-%: .venv/installed-test .venv/installed-bench
	$(LONG) $(TESTS-$*)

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
