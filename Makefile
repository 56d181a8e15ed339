PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo install train-extra test lint bench

demo: install
	$(BIN)/ecgmon demo $(ARGS)

install: .venv/.installed
train-extra: .venv/.installed-train

# The kernels are compiled first, or each process would do it.
test: .venv/.installed-dev
	$(BIN)/python -c 'from ecgmon.stream.engine import warm_up; warm_up()'
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

# mypy reads the training code too, so it needs those libraries.
lint: .venv/.installed-dev .venv/.installed-train node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict ecgmon
	$(BIN)/lint-imports
	npm run --silent lint

bench: .venv/.installed-dev .venv/.installed-bench
	for name in qrs features analyze startup live; do $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@ .venv/.installed

node_modules/.installed: package.json
	npm install --silent --no-audit --no-fund --no-package-lock
	touch $@
