# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The tests start many processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test slow-tests lint examples experiments conformance figures bench study

demo: $(VENV)/.has-base
	$(BIN)/lbsim sweep experiments/demo.toml --out results/demo

test: $(VENV)/.has-test
	$(BIN)/pytest -n auto -m "not examples and not slow"

slow-tests: $(VENV)/.has-test
	$(BIN)/pytest -n auto -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

examples: $(VENV)/.has-dev
	$(BIN)/pytest -n auto -m examples

experiments: $(VENV)/.has-base
	$(BIN)/lbsim check experiments/regression/*.toml

# ARGS=--short is the form that CI runs; ARGS=--help lists the rest.
conformance: $(VENV)/.has-base
	PYTHON=$(PYTHON) conformance/install.sh
	$(BIN)/python -m conformance $(ARGS)

figures: $(VENV)/.has-base
	$(BIN)/python figures/draw.py

# The peers pin their own dependencies, so they get an environment apart.
bench: $(VENV)/.has-base
	$(MAKE) VENV=$(VENV)-peers $(VENV)-peers/.has-peers
	$(VENV)-peers/bin/python benchmarks/against_peers.py
	$(VENV)-peers/bin/python benchmarks/requests_and_tiers.py
	for name in scaling footprint waiting sweeps ordinary_points planning trace_loading recovery; do \
		$(BIN)/python benchmarks/$$name.py || exit 1; done

study: $(VENV)/.has-base
	$(BIN)/python benchmarks/study/interval_coverage.py
	$(BIN)/python benchmarks/study/search_for_wrong_answers.py
	$(BIN)/python benchmarks/study/two_regimes.py
	$(BIN)/python benchmarks/study/plan_verdicts.py
	$(BIN)/python benchmarks/study/own_metric_coverage.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
