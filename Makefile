PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run install test lint format

run: .venv/.run
	$(BIN)/onda serve --demo

install: .venv/.run

# Most of the service's tests wait on processes, so there are more workers than cores.
test: lint
	$(BIN)/python -c "from onda_core import Assimilator"
	$(BIN)/pytest --quiet --numprocesses 3 --dist loadgroup

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker/compose*.yaml
	if [ -x $(BIN)/hadolint ]; then $(BIN)/hadolint Dockerfile; fi

format: .venv/.test
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "OnDA needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing OnDA and compiling its kernels; this happens once."
	$(INSTALL) .
	$(BIN)/python -c "from onda_core import Assimilator"
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev,nats]'
	touch $@ .venv/.run
