PYTHON ?= python3

.PHONY: demo test test-long lint check-install check-lowest

demo: .venv/installed
	.venv/bin/restorer demo

test: .venv-dev/installed
	.venv-dev/bin/python -m restorer.planning.warm
	.venv-dev/bin/pytest -q -n 2 -m "not long"

test-long: .venv-dev/installed
	.venv-dev/bin/python -m restorer.planning.warm
	.venv-dev/bin/pytest -q -n 2 -m long

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

check-install:
	PYTHON=$(PYTHON) tests/check-install.sh

check-lowest:
	PYTHON=$(PYTHON) tests/check-lowest.sh

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -q -c constraints.txt -e .
	touch $@

.venv-dev/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/pip install -q -c constraints.txt -e '.[dev]'
	touch $@
