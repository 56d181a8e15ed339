PYTHON ?= python3
BIN := .venv/bin
# Empty it on a platform for which the tested versions have no ready-built packages.
CONSTRAINTS ?= constraints.txt
TEST_PROCESSES ?= 4
INSTALL := $(BIN)/python -m pip install --quiet --prefer-binary $(CONSTRAINTS:%=--constraint %) --editable

.PHONY: demo install train-extra test doctest lint docs pictures bench

demo: install
	$(BIN)/ecgmon demo $(ARGS)

install: .venv/.installed
train-extra: .venv/.installed-train

# The tests start ecgmon many times, so its bytecode is kept even where the environment says not to.
test doctest: export PYTHONDONTWRITEBYTECODE =

# Many tests wait for a server or a browser, so there are more processes than cores.
test: doctest
	$(BIN)/pytest --numprocesses $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder $(ARGS)

# The kernels are compiled first, or each test process would do it. ecgmon/ links to the other
# source folders, so each module is met once. One that needs a missing extra is skipped.
doctest: .venv/.installed-dev
	$(BIN)/python -c 'from ecgmon.stream.engine import warm_up; warm_up()'
	$(BIN)/pytest --quiet -p tests.conftest --doctest-modules --doctest-ignore-import-errors \
		$(filter --no-skips,$(ARGS)) ecgmon

# mypy reads the training code too, so it needs those libraries.
lint: .venv/.installed-dev .venv/.installed-train node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict ecgmon
	$(BIN)/lint-imports
	npm run --silent lint

docs: .venv/.installed-docs
	$(BIN)/mkdocs build --strict

# Needs Chromium, Mosquitto, and mitdb in the folder that ECGMON_DATA names.
pictures: .venv/.installed-dev .venv/.installed-docs
	$(BIN)/python docs/scripts/one_beat.py
	$(BIN)/python docs/scripts/screenshots.py

bench: .venv/.installed-dev .venv/.installed-bench
	for name in qrs features analyze startup live broker; do $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) . || { echo 'If pip found no package for this machine, see Platforms in README.md.' >&2; exit 2; }
	touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@ .venv/.installed

node_modules/.installed: package.json
	npm install --silent --no-audit --no-fund --no-package-lock
	touch $@
