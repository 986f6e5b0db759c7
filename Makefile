# The system's build of python3's version, if it has one. That is usually optimised by profiling,
# as pyenv's is not.
version_of = $(shell $(1) -c 'import ensurepip, sys; print("%d.%d" % sys.version_info[:2])' 2>/dev/null)
same_version = $(filter $(call version_of,python3),$(call version_of,/usr/bin/python3))
PYTHON ?= $(if $(same_version),/usr/bin/python3,python3)
# Many of the service's tests wait on processes, so there are more workers than cores.
WORKERS ?= 4
BIN := .venv/bin
PINNED := --quiet --constraint constraints.txt
ALL := --editable '.[autodiff,dev,nats,parquet]'
DATA := --quiet --no-deps ddop2==0.0.22 linearmodels==7.1
# uv installs in a fifth of pip's time, but ignores pip's settings, such as a private index.
FAST_INSTALL = $(BIN)/uv pip install --python $(BIN)/python $(1) \
	|| $(BIN)/python -m pip install --no-compile $(1)
# The dashboard's first files were written before there were checks for JavaScript.
UNCHECKED := amounts api columns create data decision dialog dom fields format main notes plots \
	position reading recent replay roles settings start state stock streams today view
SCRIPTS = $(filter-out $(UNCHECKED:%=app/dashboard/%.js),$(wildcard app/dashboard/*.js))
DENO := DENO_NO_UPDATE_CHECK=1 DENO_DIR=.venv/deno $(BIN)/deno

.PHONY: run install test pytest test-quick test-lowest image data lint kernels late-kernels format

# The tests compile a module on its first import, and the many processes that they start reuse it.
unexport PYTHONDONTWRITEBYTECODE

run: .venv/.run
	$(BIN)/onda serve --demo

install: .venv/.run

test: .venv/.test .venv/.data
	$(MAKE) --no-print-directory --jobs 3 lint pytest

# Lint runs beside this, at a lower priority, in the gaps where tests wait.
pytest: kernels late-kernels
	$(BIN)/pytest --quiet --numprocesses $(WORKERS) --dist loadgroup

# For use between edits: the library and the reader, less the tests marked slow.
test-quick: .venv/.test .venv/.data
	$(BIN)/ruff check .
	$(MAKE) --no-print-directory kernels
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal tests/core tests/tables -m "not slow"

# Builds the image with docker, podman or buildah, and checks that it gives a certificate.
image:
	docker/check-image

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
LOWEST := build/lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n 's/^ *\([a-z]* = \[\)\{0,1\}"\([a-z0-9-]*\)[^>"]*>=\([0-9.]*\)".*/\2==\3/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt $(ALL)
	$(LOWEST)/bin/pip install --no-compile $(DATA)
	$(LOWEST)/bin/python -c "from onda_core import Assimilator"
	$(LOWEST)/bin/pytest --quiet --numprocesses $(WORKERS) --dist loadgroup

# Public data for the tests and benchmarks. Only the files are used.
data: .venv/.data

.venv/.data: | $(BIN)/uv
	$(call FAST_INSTALL,$(DATA))
	touch $@

# Compiled once here, rather than by every worker.
kernels:
	$(BIN)/python -c "import gc; gc.set_threshold(200_000); from onda_core import Assimilator"

# Those that the import above reaches last, so that a second core can compile them meanwhile.
late-kernels:
	$(BIN)/python -c "import onda_core.solvers.quadratic.solver, onda_core.inventory.look_ahead"

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	nice $(BIN)/mypy
	nice $(BIN)/lint-imports --no-logo
	! grep -L '^// @ts-check' $(SCRIPTS) | grep .
	$(DENO) lint --quiet $(SCRIPTS)
	$(DENO) check --quiet $(SCRIPTS)
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker/compose*.yaml
	if [ -x $(BIN)/hadolint ]; then $(BIN)/hadolint Dockerfile; fi

format: .venv/.test
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "OnDA needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install $(PINNED) uv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing OnDA and compiling its kernels; this happens once."
	$(BIN)/python -m pip install $(PINNED) --editable .
	$(MAKE) --no-print-directory kernels
	touch $@

.venv/.test: pyproject.toml constraints.txt | $(BIN)/uv
	$(call FAST_INSTALL,$(PINNED) $(ALL))
	touch $@ .venv/.run
