PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := build/lowest
CHEMISTRY := build/chemistry
DEMO := demo --qubits 100 --bond-dim 128 --tolerance 1e-4
WORKERS ?= -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-lowest test-chemistry lint docs bench figures check-notebooks

demo: $(VENV)/.base
	$(BIN)/replica-tn $(DEMO)

test: $(VENV)/.test
	$(BIN)/python -m pytest -q $(WORKERS)

# Each dependency at the lower bound that pyproject.toml states, and the test tools at the newest
# versions that allow it. pip fails if two of the bounds cannot hold together.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -c 'import tomllib; \
		project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
		print("\n".join(project["dependencies"]).replace(">=", "=="))' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/pins.txt --editable ".[test]"
	$(LOWEST)/bin/python -m pytest -q $(WORKERS)

# The tests that need block2 or ffsim themselves, in an environment of their own.
test-chemistry:
	$(PYTHON) -m venv $(CHEMISTRY)
	$(CHEMISTRY)/bin/python -m pip install --quiet --editable ".[chemistry]"
	$(CHEMISTRY)/bin/python -m pytest -q tests/readers/chemistry_libraries.py

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks

figures: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py
	$(BIN)/replica-tn $(DEMO) --plot docs/images/demo.png

check-notebooks: $(VENV)/.notebooks
	$(BIN)/python notebooks/run.py --quick

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
