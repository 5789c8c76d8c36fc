PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all test-oldest lint reference bench

demo: .venv/.runtime
	$(BIN)/python examples/demo.py

test: .venv/.dev
	$(BIN)/python -m pytest -q -n auto -m "not exhaustive"

test-all: test
	$(BIN)/python -m pytest -q -n auto -m exhaustive

test-oldest: | $(BIN)/python
	$(PYTHON) -m venv .venv/oldest
	$(BIN)/python .ci/floors.py > .venv/oldest/floors.txt
	.venv/oldest/bin/python -m pip install --quiet -c .venv/oldest/floors.txt --editable '.[test]'
	.venv/oldest/bin/python -m pytest -q -n auto

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/.runtime
	$(BIN)/python docs/reference.py

bench: .venv/.bench
	-$(BIN)/python -m benchmarks.specialists
	-$(BIN)/python -m benchmarks.counts
	$(BIN)/python -m benchmarks.costs
	$(BIN)/python -m benchmarks.heavy
	$(BIN)/python -m benchmarks.heavy.growth
	$(BIN)/python -m benchmarks.functions
	$(BIN)/python -m benchmarks.cutest
	$(BIN)/python -m benchmarks.constraints
	$(BIN)/python -m benchmarks.imaging
	$(BIN)/python -m benchmarks.linear.costs
	$(BIN)/python -m benchmarks.linear
	$(BIN)/python -m benchmarks.paths
	$(BIN)/python -m benchmarks.everyday
	$(BIN)/python -m benchmarks.glm
	$(BIN)/python -m benchmarks.cox
	$(BIN)/python -m benchmarks.structured
	$(BIN)/python -m benchmarks.quantile
	$(BIN)/python -m benchmarks.targets
	$(BIN)/python -m benchmarks.first_call
	$(BIN)/python -m benchmarks.nonconvex
	$(BIN)/python -m benchmarks.reading
	$(BIN)/python -m benchmarks.distributed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

.PRECIOUS: .venv/.%
