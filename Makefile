# Each target does its own set-up, in a virtual environment. Python 3.11 or later: make PYTHON=python3.12 demo
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-petsc lint

demo: $(VENV)/.installed
	$(BIN)/femopt run cases/plateau.yaml

test: $(VENV)/.installed-test
	FEMOPT_TEST_PETSC=no OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal -rfEs

test-petsc: $(VENV)/.installed-petsc
	FEMOPT_TEST_PETSC=yes $(BIN)/python -m pytest -n 2 --dist loadfile tests/petsc

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable .
	touch $@

$(VENV)/.installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --quiet --editable ".[test]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-petsc: $(VENV)/.installed-test
	sh tests/petsc/install.sh $(BIN)
	touch $@
