PYTHON ?= python3
BIN := .venv/bin
RUNTIME := .venv/.runtime
DEV := .venv/.dev
PYTEST := env OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4
PEERS := plink1.9 plink2 gemma qtltools libopenblas0-pthread r-cran-mvtnorm r-bioc-qvalue time

.PHONY: demo test test-plain test-oldest lint faults real-data validate calibrate bench figures test-cluster test-docs test-install test-data peers

demo: $(RUNTIME)
	$(BIN)/alphaloc demo --out build/demo --report

test: $(DEV)
	$(PYTEST)

# The numeric tests, with the kernels compiled for a processor without AVX.
test-plain: $(DEV)
	NUMBA_CPU_NAME=generic $(PYTEST) --ignore tests/io --ignore tests/study --ignore tests/report --ignore tests/cli --ignore tests/api --ignore tests/test_project.py

# All the tests, with each dependency at its lower bound, and what those depend on of the same age.
test-oldest:
	$(PYTHON) -m venv build/oldest
	sed -n '/^dependencies/,/^]/s/ *"\([^>]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > build/oldest/pins.txt
	build/oldest/bin/pip install -q --only-binary :all: -c build/oldest/pins.txt -e . bgen cyvcf2 hypothesis pytest pytest-xdist 'pandas<2.3' 'contourpy<1.3'
	build/oldest/bin/pytest -q -n 2

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ONLY="a b" runs some of a script's sections. PANELS names a folder with the rice panel, for `calibrate`.
validate calibrate bench: $(DEV) peers
	$(BIN)/python scripts/$@.py $(ONLY)

faults: $(DEV)
	$(BIN)/python scripts/plant_faults.py $(ONLY)

real-data: $(RUNTIME)
	scripts/debian_packages.sh
	$(BIN)/python scripts/real_data.py

figures: $(RUNTIME)
	$(BIN)/python scripts/figures.py

test-data: $(DEV)
	$(BIN)/python scripts/make_test_data.py

test-cluster: $(RUNTIME) build/snakemake/.installed
	scripts/debian_packages.sh slurmctld slurmd slurm-client munge iproute2
	PATH="$(CURDIR)/$(BIN):$(CURDIR)/build/snakemake/bin:$$PATH" scripts/test_cluster.sh

test-docs: $(DEV) peers
	$(BIN)/python scripts/check_docs.py

test-install:
	scripts/check_install.sh wheel
	scripts/check_install.sh git

peers:
	scripts/debian_packages.sh $(PEERS)

$(RUNTIME): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

$(DEV): $(RUNTIME)
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

build/snakemake/.installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q snakemake snakemake-executor-plugin-slurm
	touch $@
