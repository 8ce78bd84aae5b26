BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --no-compile --editable
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# Python compiles a module when it first imports it, which is faster than having pip compile them
# all. That holds only if it may keep the bytecode.
unexport PYTHONDONTWRITEBYTECODE
export PYTHON

.PHONY: help demo lint quick test seeds docs notebooks package bench interface calibration backtest submissions development pooling rating false-alarms false-refusals

help: ## List the commands
	@awk -F ':.*## ' '/## / && !/awk/ { printf "make %-14s %s\n", $$1, $$2 }' Makefile

demo: .venv/demo.stamp ## Rank the families, and quote the example; try ARGS="--dataset beaonre"
	$(BIN)/bernegger compare $(ARGS)
	$(BIN)/bernegger example output/example
	$(BIN)/bernegger quote output/example/treaty.toml

lint: .venv/test.stamp ## Run ruff, import-linter and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy --num-workers 2

quick: lint ## Run those and a fixed part of the tests (two minutes)
	$(PYTEST) @tests/quick.txt $(ARGS)

test: lint ## Run those and all the tests
	$(PYTEST) $(ARGS)

seeds: .venv/test.stamp ## Run all the tests under five shifts of every seed; try SHIFTS=6
	for shift in $(or $(SHIFTS),1 2 3 4 5); do $(PYTEST) --seed-shift $$shift $(ARGS) || exit; done

docs: .venv/dev.stamp ## Build the manual in docs/_build, running its examples
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build --jobs auto --fail-on-warning --quiet docs docs/_build/html

notebooks: .venv/dev.stamp ## Run the notebooks and save their outputs
	PATH="$(CURDIR)/$(BIN):$$PATH" python notebooks/run.py $(ARGS)

package: .venv/dev.stamp ## Install afresh with the tested, the newest and the lowest dependencies
	tools/check-package wheel newest lowest

bench: .venv/dev.stamp ## Measure speed and memory as ratios (25 minutes); try ARGS=quotes
	$(BIN)/python benchmarks/speed.py $(ARGS)

interface: .venv/demo.stamp ## Time every public call against its fit (12 minutes); try ARGS=plot
	$(BIN)/python benchmarks/interface.py $(ARGS)

calibration: .venv/demo.stamp ## Run simulation-based calibration (10 minutes)
	$(BIN)/python benchmarks/calibration.py $(ARGS)

backtest: .venv/demo.stamp ## Prove prices on real claims that the fits have not seen (15 minutes)
	$(BIN)/python benchmarks/backtest.py $(ARGS)
	$(BIN)/python benchmarks/stacks.py

submissions: .venv/demo.stamp ## Measure the coverage of prices from simulated submissions
	$(BIN)/python benchmarks/submissions.py $(ARGS)

development: .venv/demo.stamp ## Measure prices from simulated histories of claims (15 minutes)
	$(BIN)/python benchmarks/development.py $(ARGS)

pooling: .venv/demo.stamp ## Measure prices under a market of simulated cedants (10 minutes)
	$(BIN)/python benchmarks/pooling.py $(ARGS)

rating: .venv/rating.stamp ## Score rating models against boosting on real claims; try ARGS="--models default"
	$(BIN)/python benchmarks/rating.py $(ARGS)

false-alarms: .venv/demo.stamp ## Measure how often the check flags a right model
	$(BIN)/python benchmarks/false_alarms.py $(ARGS)

false-refusals: .venv/test.stamp ## Measure how often right input is refused (20 minutes)
	$(BIN)/python benchmarks/false_refusals.py $(ARGS)

.venv/created.stamp:
	@python=$$(tools/find-python) && echo "Making .venv with $$python" && "$$python" -m venv .venv
	@touch $@

.venv/demo.stamp: .venv/created.stamp pyproject.toml constraints.txt
	$(INSTALL) '.[data]'
	@touch $@

.venv/rating.stamp: .venv/created.stamp pyproject.toml constraints.txt
	$(INSTALL) '.[rating]'
	@touch $@ .venv/demo.stamp

.venv/test.stamp: .venv/created.stamp pyproject.toml constraints.txt
	$(INSTALL) '.[test]'
	@touch $@ .venv/demo.stamp

# The benchmark's first cold start must not pay for the bytecode, so here all of it is compiled.
# Like pip, this passes over the few files that are not meant to compile.
.venv/dev.stamp: .venv/created.stamp pyproject.toml constraints.txt
	$(INSTALL) '.[dev]'
	@$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib src || true
	@touch $@ .venv/demo.stamp .venv/test.stamp
