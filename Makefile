PYTHON ?= python3
BIN = .venv/bin
# mypy and import-linter read the packages as they are installed, under one name.
INSTALLED = build/installed

.PHONY: demo watch test lint

demo: .venv/installed
	$(BIN)/polyconsensus run

watch: .venv/installed
	$(BIN)/polyconsensus run --watch 0 --repair $(FLAGS)

test: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib $(INSTALLED)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation --no-compile --target $(INSTALLED) .
	cd $(INSTALLED) && $(CURDIR)/$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache
	cd $(INSTALLED) && $(CURDIR)/$(BIN)/lint-imports --config $(CURDIR)/.importlinter --no-cache --no-logo

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/installed
