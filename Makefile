PYTHON ?= python3
BIN := .venv/bin

# pip skips compiling every module, so the ones in use must be cached when first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint paper paper-quick bench check-install

run: .venv/.core  ## the paper's Table 2 on a generated instance
	$(BIN)/vcbpso sweep --random UCI:100 --preset table2

test: .venv/.dev  ## the workers share the cores, so idle threads must not spin
	OMP_WAIT_POLICY=PASSIVE $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/.core  ## every table and figure, in out/paper
	$(BIN)/python -m experiments.paper

paper-quick: .venv/.core
	$(BIN)/python -m experiments.paper --quick --out out/paper-quick

bench: .venv/.bench
	$(BIN)/python -m experiments.benchmarks.speed

check-install:  ## a wheel and a git URL, each in a fresh environment
	PYTHON=$(PYTHON) bash .ci/check-install wheel git

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.core .venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --disable-pip-version-check --no-compile -c constraints.txt -e '.$(if $(filter core,$*),,[$*])'
	touch .venv/.core $@
