PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs notebooks plugin fly

demo: .venv/.base
	$(BIN)/emgrid demo --out out

# Browser tests serve Leaflet from npm packages. Without npm, Chromium or QGIS, their tests skip.
test: .venv/.test tests/node_modules
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

notebooks: .venv/.notebook
	$(BIN)/jupyter lab notebooks

plugin:
	$(PYTHON) scripts/build_plugin.py

# The simulators listen on every interface, so they run in a network namespace that has loopback alone.
fly: .venv/.test
	unshare --map-root-user --net sh -c 'ip link set lo up && exec "$$@"' - $(BIN)/python -m benchmarks.flights \
		$(if $(PX4),--px4 "$(PX4)",--arducopter "$(ARDUCOPTER)" --defaults "$(DEFAULTS)") $(FLIGHTS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

tests/node_modules: tests/package.json
	-cd tests && npm install --no-package-lock --no-audit --no-fund --ignore-scripts && touch node_modules
