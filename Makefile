PYTHON ?= python3
BIN := .venv/bin
# The workers share the cores, so idle threads must not spin.
PYTEST := OMP_WAIT_POLICY=PASSIVE $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
# Each CUDA build of torch pins its Triton. These are the pins of the recent releases.
PINNED_TRITONS := 3.6.0 3.7.1

# pip skips compiling every module, so the ones in use must be cached when first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow lint docs paper paper-quick bench check-install check-oldest check-tritons

run: .venv/.core  ## the paper's Table 2 on a generated instance
	$(BIN)/vcbpso sweep --random UCI:100 --preset table2

test: .venv/.dev
	$(PYTEST) -m "not slow"

test-slow: .venv/.dev  ## the heavy tests, which CONTRIBUTING.md lists
	$(PYTEST) -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

docs: .venv/.dev  ## the manual and the reference as a site, in out/site. Any warning fails it.
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict
	@echo "Open out/site/index.html"

paper: .venv/.core  ## every table and figure, in out/paper
	$(BIN)/python -m experiments.paper

paper-quick: .venv/.core
	$(BIN)/python -m experiments.paper --quick --out out/paper-quick

bench: .venv/.bench
	$(BIN)/python -m tests.ptx.costs.counts
	$(BIN)/python -m tests.ptx.costs.jobs
	$(BIN)/python -m tests.ptx.costs.neighbours
	$(BIN)/python -m tests.ptx.costs.repair
	$(BIN)/python -m experiments.benchmarks.comparison
	$(BIN)/python -m experiments.benchmarks.features
	$(BIN)/python -m experiments.benchmarks.overhead
	$(BIN)/python -m experiments.benchmarks.rules
	$(BIN)/python -m experiments.benchmarks.speed

check-install:  ## a wheel and a git URL, each in a fresh environment
	PYTHON=$(PYTHON) bash .ci/check-install wheel git

check-oldest: .venv/.dev .venv/.oldest  ## the engines and the integrations at their floors
	PYTHONPATH=$(CURDIR)/.venv/oldest NUMBA_CACHE_DIR=$(CURDIR)/.venv/oldest/kernels $(PYTEST) -m "floors"

check-tritons: .venv/.dev $(PINNED_TRITONS:%=.venv/triton-%/.done)  ## the GPU kernels with the Tritons that users get
	for version in $(PINNED_TRITONS); do PYTHONPATH=$(CURDIR)/.venv/triton-$$version $(PYTEST) -m tritons || exit; done

.venv/triton-%/.done: | $(BIN)/pip
	rm -rf $(@D)
	$(BIN)/pip install --disable-pip-version-check --no-compile --no-deps --target $(@D) triton==$*
	touch $@

.venv/.oldest: constraints-oldest.txt | $(BIN)/pip
	rm -rf .venv/oldest
	$(BIN)/pip install --disable-pip-version-check --no-compile --no-warn-conflicts --target .venv/oldest -r $<
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core .venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --no-compile -c constraints.txt -e '.$(if $(filter core,$*),,[$*])'
	touch .venv/.core $@
