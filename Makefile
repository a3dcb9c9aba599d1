PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TEST_TOOLS := hypothesis ipykernel nbclient playwright psutil pytest pytest-xdist

.PHONY: run test quick test-lowest format results bench corridors clean

run: $(VENV)/.base
	$(BIN)/qrpsim verify three-ramps --out out/three-ramps

test: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto

quick: $(VENV)/.extra-dev
	$(BIN)/pytest -q -n auto -m "not slow"

test-lowest: $(VENV)/.extra-dev
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[dask]'
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest $(TEST_TOOLS)
	$(VENV)-lowest/bin/pytest -q -n auto

format: $(VENV)/.extra-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

results: $(VENV)/.base
	$(BIN)/python -m experiments.studies results

bench: $(VENV)/.extra-bench
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m experiments.benchmark

corridors: $(VENV)/.base
	$(BIN)/python -m experiments.studies.random_corridors out/random-corridors

clean:
	rm -rf $(VENV) $(VENV)-lowest out

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.extra-%: $(VENV)/.base
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
