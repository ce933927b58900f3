# Each target sets up what it needs in .venv. Python 3.11 or later is all that they assume.
PYTHON ?= python3
PEERS_PYTHON ?= python3.12
BIN := .venv/bin
PYTEST := $(BIN)/pytest -q -n 2 --dist loadfile

.PHONY: demo test test-slow lint benchmark constraints clean

demo: .venv/has-demo
	$(BIN)/nearest demo $(if $(MAP),"$(MAP)") $(if $(PORT),--port $(PORT))

# The second run is uncompiled, so that an index past the end of an array raises.
test: .venv/has-dev
	$(PYTEST) -m "not slow"
	NUMBA_DISABLE_JIT=1 $(PYTEST) -m "kernels and not slow"

test-slow: .venv/has-dev
	$(PYTEST) -m slow

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The peers live apart from the product, and OSRM's package needs Python 3.12.
benchmark: .venv/has-dev .venv-peers/ready
	$(BIN)/python scripts/benchmark.py $(MAPS)

# Pin what is installed now.
constraints:
	$(BIN)/pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv .venv-peers dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, which takes a minute the first time."
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[$*]"
	@touch $@

.venv-peers/ready: scripts/peers/requirements.txt
	$(PEERS_PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check -r $<
	@touch $@
