PYTHON ?= python3
BIN := .venv/bin
INSTALL := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
PIP := $(BIN)/python $(INSTALL)
# Put before $(PIP), this does without the pins on a Python or a platform for which they have no wheels.
FROM_WHEELS := $(BIN)/python deploy/install.py .venv/install.log
QUICK_TESTS := --numprocesses 3 --dist loadfile -m "not slow"
RELEASE := e646699
RELEASED := .venv-peers/$(RELEASE)/service
# Many images set this. Every process would then compile all the source again, which takes seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve test test-slow test-lowest image-check lint bench ablation install install-dev

demo: install
	$(BIN)/prognoser demo $(or $(ARGS),--sortie)

serve: install
	$(BIN)/prognoser serve $(ARGS)

test: install-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest $(QUICK_TESTS) $(ARGS)

test-slow: install-dev .venv-ros/installed clients/openmct/node_modules/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile -m slow --durations 30 $(ARGS)

# Another numba cannot share the cache of compiled loops. Old libraries use what their own dependencies now deprecate.
test-lowest: export NUMBA_CACHE_DIR := $(CURDIR)/.venv-lowest/numba
test-lowest: .venv-lowest/installed
	.venv-lowest/bin/python -c "from prognoser.prognosis import warm_up; warm_up()"
	OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/pytest $(QUICK_TESTS) -W ignore::DeprecationWarning $(ARGS)

image-check: install-dev
	$(BIN)/pytest tests/deploy/check_image.py $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install-dev .venv-peers/installed $(RELEASED)
	$(BIN)/python -m benchmarks --peer-python .venv-peers/bin/python --released-source $(RELEASED) $(ARGS)

ablation: install-dev
	$(BIN)/python -m benchmarks.ablation $(ARGS)

install-dev: .venv/dev install

install: .venv/installed
	@$(BIN)/python -c "from prognoser.offline.first_use import compile_if_needed; compile_if_needed()"

.venv/installed: pyproject.toml constraints.txt clients/python/prognoser_client/version.py
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: set PYTHON')"
	$(PYTHON) -m venv .venv
	$(FROM_WHEELS) $(PIP) --editable .
	@touch $@

.venv/dev: .venv/installed
	$(FROM_WHEELS) $(PIP) --editable ".[dev]"
	@touch $@

.venv-lowest/installed: pyproject.toml constraints.txt .ci/lowest.py
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/python .ci/lowest.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint .venv-lowest/constraints.txt --editable ".[dev]"
	@touch $@

.venv-ros/installed: tests/clients/ros/requirements.txt clients/python/pyproject.toml constraints.txt
	$(PYTHON) -m venv --clear .venv-ros
	.venv-ros/bin/python $(INSTALL) --requirement tests/clients/ros/requirements.txt --editable clients/python
	@touch $@

clients/openmct/node_modules/installed: clients/openmct/package.json
	cd clients/openmct && npm install --silent --no-audit --no-fund --ignore-scripts
	@touch $@

# The peers pin other versions of numpy and filterpy, so they live apart.
.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --disable-pip-version-check "progpy==1.9.*" "prog-server==1.9.*"
	@touch $@

# The last release's source, which runs on today's dependencies.
$(RELEASED): | .venv-peers/installed
	git archive --prefix=$(RELEASE)/ $(RELEASE) service | tar -x -C .venv-peers
