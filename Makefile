PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PIP := $(BIN)/python $(INSTALL)

.PHONY: demo serve test test-slow lint bench install install-dev

demo: install
	$(BIN)/prognoser demo $(ARGS)

serve: install
	$(BIN)/prognoser serve $(ARGS)

test: install-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile -m "not slow" $(ARGS)

test-slow: install-dev .venv-ros/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m slow $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install-dev .venv-peers/installed
	$(BIN)/python -m benchmarks --peer-python .venv-peers/bin/python $(ARGS)

install-dev: .venv/dev install

install: .venv/installed
	@echo "Compiling the hot loops; the first time, this takes about a minute."
	@$(BIN)/python -c "from prognoser.prognosis import warm_up; warm_up()"

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: set PYTHON')"
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	@touch $@

.venv/dev: .venv/installed
	$(PIP) --editable ".[dev]"
	@touch $@

.venv-ros/installed: tests/clients/ros/requirements.txt clients/python/pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear .venv-ros
	.venv-ros/bin/python $(INSTALL) --requirement tests/clients/ros/requirements.txt --editable clients/python
	@touch $@

# The peers pin other versions of numpy and filterpy, so they live apart.
.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check "progpy==1.9.*" "prog-server==1.9.*"
	@touch $@
