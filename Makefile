PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# pip would compile every module of every dependency, which doubles the install. Python compiles
# the few that are used instead, and must be allowed to keep them.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint precompile install

demo: $(INSTALLED)
	$(BIN)/lochtorch run configs/demo.yaml --prune

# The linters and the compiler need a core each.
test: $(INSTALLED)
	$(MAKE) --jobs 2 lint precompile
	$(PYTEST)

test-slow: $(INSTALLED)
	$(PYTEST) -m slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

precompile: $(INSTALLED)
	$(BIN)/python scripts/precompile.py

install: $(INSTALLED)

$(INSTALLED): setup.cfg constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "lochtorch needs Python 3.11 or newer: try make PYTHON=python3.11"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --no-compile --constraint constraints.txt --editable ".[cluster,dev]"
	touch $@
