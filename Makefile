# Each target makes .venv and installs what it needs. PYTHON must be 3.11 or newer.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt

.PHONY: demo test install lint bench

demo: .venv/.product
	$(BIN)/evosweep run demo --out results/demo --address local
	$(BIN)/evosweep report results/demo

test: .venv/.test
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

install: .venv/.test .venv/.lint

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.peers
	$(BIN)/python -m benchmarks.release
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/uv:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evosweep needs Python 3.11 or newer")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt uv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) -e .
	touch $@

.venv/.test .venv/.lint .venv/.peers: .venv/.%: .venv/.product
	$(INSTALL) --group $*
	touch $@
