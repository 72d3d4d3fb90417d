PYTHON ?= python3
# Many tests wait for real time, so three workers suit even two cores.
WORKERS ?= 3
# The tests start many processes, and each would otherwise compile the package again.
unexport PYTHONDONTWRITEBYTECODE
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint docs benchmarks

demo: .venv/.product
	$(BIN)/kaibel demo $(ARGS)

# CasADi brings a BLAS of its own, whose idle threads would take the other workers' time.
test: export OPENBLAS_NUM_THREADS = 1
test: .venv/.test
	$(BIN)/pytest -n $(WORKERS) --dist loadfile $(ARGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "kaibel needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.test .venv/.lint .venv/.docs .venv/.benchmarks: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	touch $@
