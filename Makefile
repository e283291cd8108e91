PYTHON ?= python3
VENV ?= .venv
SEED ?= 0
COUNT ?= 150

.PHONY: demo test coverage mutants test-oldest lint docs

demo: $(VENV)/.installed
	$(VENV)/bin/bldsl solve models/bfndl.bl

test: $(VENV)/.installed-dev
	$(VENV)/bin/pytest -q -n auto

coverage: $(VENV)/.installed-dev
	$(VENV)/bin/pytest -q -n auto --cov --cov-report=term-missing:skip-covered

# FILES="presolve bounds/" narrows the sample, ONLY="NAME ..." reruns survivors, and AFRESH=1 records the tests again.
mutants: $(VENV)/.installed-dev
	$(VENV)/bin/python -m tools.mutants --seed $(SEED) --count $(COUNT) --files $(FILES) --only $(ONLY) $(if $(AFRESH),--afresh)

docs: $(VENV)/.installed-dev
	$(VENV)/bin/sphinx-build -q -W docs site

# Each dependency at the minimum that pyproject.toml states. Not gurobipy: an old release's own licence has expired.
test-oldest: $(VENV)-oldest/.installed
	$(VENV)-oldest/bin/pytest -q -n auto tests/solvers tests/truth/test_known_answers.py tests/response tests/data \
	  tests/cli/test_commands.py tests/problem/test_compiler.py tests/analysis/nonlinear tests/methods/nonlinear/test_bounding.py

$(VENV)-oldest/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)-oldest
	sed -n '/^dependencies/,/^]/p' pyproject.toml | grep -oE '"[a-z0-9-]+>=[0-9.]+"' | tr -d '"' | sed 's/>=/==/' > $(VENV)-oldest/pins.txt
	$(VENV)-oldest/bin/pip install -q -c $(VENV)-oldest/pins.txt -e ".[gurobi]" pytest pytest-timeout pytest-xdist xlwt
	touch $@

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install -q -e .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install -q -e ".[dev]"
	touch $@ $(VENV)/.installed
