# Each target sets up what it needs in .venv, given only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# "dev,peers" also runs the cross-checks against ehtim and pyuvdata.
EXTRAS ?= dev
comma := ,
USER_READY := .venv/ready-user .venv/ready-kernels
DEV_READY := .venv/ready-$(subst $(comma),-,$(EXTRAS)) .venv/ready-kernels

# Each core has a worker already, and threads of BLAS would spin while they waited for one.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
QUICK := $(addprefix tests/,kernels core fourier data instrument simulation test_api.py test_layers.py)

.PHONY: demo lab test test-slow quick lint docs bench wheel-check release-check clean

demo: $(USER_READY)
	$(BIN)/python examples/m87.py output

lab: $(USER_READY)
	$(BIN)/polmem lab notebooks

test: $(DEV_READY)
	$(BIN)/python -m compileall -q polmem
	$(PYTEST) -m "not slow"

test-slow: $(DEV_READY)
	$(BIN)/python -m compileall -q polmem
	$(PYTEST) -m slow

quick: $(DEV_READY)
	$(PYTEST) -m "not peers and not slow" $(QUICK)

lint: $(DEV_READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DEV_READY)
	$(BIN)/sphinx-build --fail-on-warning --doctree-dir build/doctrees docs site

wheel-check: $(DEV_READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" bash .ci/check-wheel

release-check: wheel-check
	PATH="$(CURDIR)/$(BIN):$$PATH" bash .ci/check-installs
	OPENBLAS_NUM_THREADS=1 $(BIN)/python .ci/earlier_releases.py

bench: .venv-bench/ready .venv/ready-kernels
	.venv-bench/bin/python benchmarks/transform.py
	.venv-bench/bin/python benchmarks/imaging.py
	.venv-bench/bin/python benchmarks/equal_quality.py
	.venv-bench/bin/python benchmarks/growth.py
	for part in cores frames first faults ifs; do .venv-bench/bin/python benchmarks/whole_runs.py $$part || exit; done
	.venv-bench/bin/python benchmarks/large.py
	.venv-bench/bin/python benchmarks/components.py speed

clean:
	rm -rf .venv .venv-bench output site build jupyter_execute

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/ready-user: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# numba's cache does not notice a change to a helper that another file calls.
.venv/ready-kernels: $(wildcard polmem/kernels/*.py polmem/kernels/*/*.py) | $(BIN)/python
	find polmem/kernels -name '*.nb[ci]' -delete
	touch $@

.venv/ready-dev .venv/ready-dev-peers: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

.venv-bench/ready: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --editable ".[ms,peers]"
	touch $@
