# Each target sets up what it needs in $(VENV). Only Python 3.11 or later is required.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST_ARGS ?=
# With SLOW=1, `make test` also runs the tests that compile a large program of their own or start processes.
SLOW ?=
# With MINIMUMS=1 and a VENV of its own, dependencies are held at the minimums in pyproject.toml.
MINIMUMS ?=
# The build of JAX that `make gpu-check` installs. Newer drivers also take cuda13.
CUDA ?= cuda12

.PHONY: demo test lint docs notebooks benchmark gpu-report gpu-check

demo: $(VENV)/.has-core
	$(BIN)/barbs detect --example nile
	$(BIN)/barbs detect --example nile --method barbs
	$(BIN)/barbs detect --example us-inflation --method barbs --window 2 --resamples 200000

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(if $(SLOW),,-m 'not slow') $(PYTEST_ARGS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-dev
	$(BIN)/python .ci/check-docs
	$(BIN)/python .ci/check-new-kind

notebooks: $(VENV)/.has-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute notebooks/*.ipynb

benchmark: $(VENV)/.has-bench
	$(BIN)/python benchmarks/speed.py

# XLA's GPU compiler needs no GPU. It has an environment of its own, since its plugin would look for one.
gpu-report:
	$(MAKE) VENV=.venv-gpu-compiler .venv-gpu-compiler/.gpu-compiler
	.venv-gpu-compiler/bin/python benchmarks/gpu_report.py

gpu-check:
	$(MAKE) VENV=.venv-gpu .venv-gpu/.cuda
	.venv-gpu/bin/python benchmarks/gpu_check.py

$(VENV)/.gpu-compiler: $(VENV)/.has-core
	version=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && $(BIN)/pip install --quiet --no-deps \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version \
		nvidia-cuda-nvcc-cu12 nvidia-cuda-runtime-cu12 nvidia-nvjitlink-cu12
	@touch $@

$(VENV)/.cuda: $(VENV)/.has-core
	$(BIN)/pip install --quiet 'jax[$(CUDA)]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(if $(MINIMUMS),$(BIN)/python .ci/minimums > $(VENV)/minimums.txt)
	$(BIN)/pip install --quiet $(if $(MINIMUMS),--constraint $(VENV)/minimums.txt) \
		--editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
