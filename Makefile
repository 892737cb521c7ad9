PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= build/oldest-venv
OLDEST_EXTRAS ?= dev,brain,dask

.PHONY: demo test test-oldest lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/assist-cvx demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2

# The same tests with every direct dependency at its lower bound, on the oldest Python we support.
# PyTorch is left out for its size; OLDEST_EXTRAS=dev,brain,dask,cnn brings it in.
test-oldest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python 3.11 $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST) --resolution lowest-direct \
		--editable ".[$(OLDEST_EXTRAS)]"
	$(OLDEST)/bin/pytest -n 2 $(PYTEST_ARGS)

# mypy cannot follow the package-dir mapping, so it reads a tree of links laid out as installed.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed/assist_cvx
	ln -s "$(CURDIR)"/assist_cvx/* "$(CURDIR)/problems" "$(CURDIR)/experiments" build/typed/assist_cvx/
	cd build/typed && "$(abspath $(BIN))/mypy" --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p assist_cvx

# The site, in build/html. DOCS_ARGS="-D plot_gallery=0" leaves the examples unrun, without pictures.
docs: $(VENV)/.installed-docs
	rm -rf docs/gallery docs/generated build/html
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees \
		$(DOCS_ARGS) docs build/html

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,brain,dask]"
	touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@
