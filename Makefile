PYTHON ?= python3
BIN = .venv/bin
# mypy and import-linter read the packages as they are installed, under one name.
INSTALLED = build/installed

.PHONY: demo watch test test-oldest test-clusters quick lint

demo: .venv/installed
	$(BIN)/polyconsensus run

watch: .venv/installed
	$(BIN)/polyconsensus run --watch 0 --repair $(FLAGS)

# Tests start hundreds of processes, and where Python may write no bytecode each would compile the source again.
# Many tests wait on real time, so there are more workers than cores, and BLAS threads would only spin.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q polyconsensus node topology orchestrator
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 5 --dist loadgroup

# A few commands with the oldest version of each dependency that pyproject.toml allows, in an environment of their own.
test-oldest:
	$(PYTHON) tests/oldest_dependencies.py build/oldest

# Slurm, Swarm and Kubernetes with two nodes each, one after the other. It needs root, Docker and micromamba.
test-clusters: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --verbose --capture=no --timeout 2400 $(addprefix tests/clusters/test_,slurm.py swarm.py kubernetes.py)

# The tests of the parts that start few processes. None of them needs a container, a browser or root.
QUICK = tests/topology tests/node $(addprefix tests/orchestrator/,arrays faults scenario verdict run) tests/agent/test_members.py
quick: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m 'not (containers or namespaces or browser or slow)' $(QUICK)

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

# pip would compile on one core, and the libraries' own tests too. A few of their files are not meant to compile.
.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x 'site-packages/.*/tests/' .venv/lib || true
	touch $@ .venv/installed
