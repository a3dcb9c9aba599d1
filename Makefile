PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TEST_TOOLS := hypothesis ipykernel nbclient playwright psutil pytest pytest-xdist
# There is a test process on every core already, so more threads would only compete with them.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST_FLAGS := -q -n auto --dist worksteal

.PHONY: run test quick test-lowest format docs results bench corridors clean

run: $(VENV)/.base
	$(BIN)/qrpsim verify three-ramps --out out/three-ramps

test: $(VENV)/.extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m compileall -q sim analytics experiments qrpsim
	$(ONE_THREAD) $(BIN)/pytest $(PYTEST_FLAGS)

quick: $(VENV)/.extra-dev
	$(ONE_THREAD) $(BIN)/pytest $(PYTEST_FLAGS) -m "not slow"

test-lowest: $(VENV)/.extra-dev
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[dask]'
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest $(TEST_TOOLS)
	$(ONE_THREAD) $(VENV)-lowest/bin/pytest $(PYTEST_FLAGS)

format: $(VENV)/.extra-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

docs: $(VENV)/.extra-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . out/manual
	@echo "Open out/manual/index.html"

results: $(VENV)/.base
	$(BIN)/python -m experiments.studies results

bench: $(VENV)/.extra-bench
	$(ONE_THREAD) $(BIN)/python -m experiments.benchmark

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
