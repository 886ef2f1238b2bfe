# Each target installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= python3
PY := .venv/bin/python
PIP := $(PY) -m pip install --quiet --constraint constraints.txt

.PHONY: figures test lab benchmark

figures: .venv/prlib.installed
	$(PY) -m prlib figures $(ARGS)

test: .venv/test.installed .venv/lab.installed .venv/dask.installed
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(PY) -m pytest -n auto --maxprocesses 4 --dist loadscope --nbval --nbval-current-env $(ARGS)

# The first command turns off the news pop-up, in .venv alone.
lab: .venv/lab.installed
	$(PY) -m jupyterlab.labextensions disable --level=sys_prefix @jupyterlab/apputils-extension:announcements
	$(PY) -m jupyterlab --ip=127.0.0.1 --allow-root \
		--LabApp.default_url=/lab/tree/notebooks/00_start_here.ipynb $(ARGS)

benchmark: .venv/benchmark.installed
	$(PY) -m prlib benchmark $(ARGS)

.venv/prlib.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("prlib needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP) --editable .
	@touch $@

.venv/%.installed: .venv/prlib.installed
	$(PIP) --editable '.[$*]'
	@touch $@
