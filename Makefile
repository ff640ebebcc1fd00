PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
FRESH := results/fresh
paper := --suite paper
baselines := --suite paper --format all,baselines,refined
# Each status and cost must stay. Some other figures are not unique, so they may vary by machine.
unchanged := --fail-on change --figures objective

# Tests and benchmarks start many commands, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run setup test test-slow lint reference tables check-tables study certified-gaps bench bench-sweep

run: $(READY)
	$(BIN)/meshbench run --case case118 --format all

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "meshbench needs Python 3.11 to 3.14")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal

# The larger MATPOWER and PGLib cases, and the tests that run many commands.
test-slow: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

reference: $(READY)
	$(BIN)/python docs/reference/generate.py

tables: $(READY)
	$(BIN)/meshbench run $(paper) --repeat auto --budget 330 --out results/paper --overwrite
	$(BIN)/meshbench run $(baselines) --repeat 6 --out results/baselines --overwrite

# Generate the same tables afresh, and hold them against the committed ones.
check-tables: $(READY)
	$(BIN)/meshbench run $(baselines) --out $(FRESH) --overwrite
	$(BIN)/meshbench compare results/baselines $(FRESH) $(unchanged)
	$(BIN)/meshbench compare results/paper $(FRESH) $(unchanged) --markdown > $(FRESH)/comparison.md; \
		status=$$?; cat $(FRESH)/comparison.md; exit $$status

study: $(READY)
	rm -rf results/study
	$(BIN)/python study/run.py
	$(BIN)/python study/show.py

# As in the command, the linear algebra gets one thread, so that two jobs use two cores.
certified-gaps: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python performance/certified_gaps.py

bench: $(READY)
	$(BIN)/python performance/peers.py

bench-sweep: $(READY)
	$(BIN)/python performance/sweeps.py
