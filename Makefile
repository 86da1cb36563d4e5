PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: compare test lint docs results setup

compare: setup
	$(BIN)/sgas compare $(ARGS)

# Many tests start a fresh Python, which must not compile every module again.
test: setup
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: setup
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	rm -rf site build/docs docs/reference/generated
	PATH="$(abspath $(BIN)):$$PATH" PYTHONPATH="$(CURDIR)" \
		$(BIN)/sphinx-build --fail-on-warning --quiet --doctree-dir build/docs docs site

results: setup
	$(BIN)/python -m pip install --quiet --editable ".[peers]"
	$(BIN)/python -m tools.results $(STUDIES) --tables $(TABLES)

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
