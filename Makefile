# Every target needs only Python 3.11 or later; it sets up .venv on its first run.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo install test installs lint bench stubs api manual

demo: install
	$(BIN)/phasestream demo

install: $(VENV)/.installed

test: $(VENV)/.dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(TESTS)

installs: $(VENV)/.dev
	$(BIN)/python -m pytest -m installs tests/test_installs.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(BENCHMARKS)

stubs: $(VENV)/.dev
	$(BIN)/python protos/generate.py

api: $(VENV)/.dev
	$(BIN)/python -m docs.generate.api

manual: api
	$(BIN)/python -m docs.generate $(PAGES)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("phasestream needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing phasestream into $(VENV) ..."
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing phasestream with its $* extra into $(VENV) ..."
	@$(INSTALL) --editable '.[$*]'
	@touch $@ $(VENV)/.installed
