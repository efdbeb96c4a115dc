# Setting up, testing and measuring bootpca itself. The Makefile includes this.

PYTHON = python3
VENV = .venv
BOOTPCA = $(VENV)/bin/bootpca
SETUP = $(VENV)/installed $(VENV)/kernels
TOOLS = $(VENV)/installed-tools $(VENV)/kernels
WINDOWS = .windows
# macOS comes with an older python3.
TOO_OLD = bootpca needs Python 3.11 or later. Name one, as in: make PYTHON=python3.13
# Some machines pin OpenBLAS to a slow kernel. Only measurements undo that.
MEASURE = env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(VENV)/bin/python -m

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("$(TOO_OLD)")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install --quiet --editable .
	@touch $@

# Without a compiler this says so and goes on, since NumPy can do the same work.
$(VENV)/kernels: $(wildcard bootpca_cli/kernels/c/*) bootpca_cli/kernels/build.py | $(VENV)/installed
	-$(VENV)/bin/python -m bootpca_cli.kernels.build
	@touch $@

$(VENV)/installed-tools: $(VENV)/installed
	$(VENV)/bin/python -m pip install --quiet --editable '.[test,lint]'
	@touch $@

.PHONY: differences test test-kernels test-windows lint reference surface bench papers coverage pls-studies map-studies
test: $(TOOLS)
	$(VENV)/bin/python -m pytest --numprocesses 2

test-kernels: $(TOOLS)
	$(VENV)/bin/python -m pip install --quiet ziglang
	.ci/kernels $(abspath $(VENV))/bin/python

test-windows:
	.ci/windows $(WINDOWS) -m pytest

lint: $(VENV)/installed-tools
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy --strict --platform win32 --cache-dir .mypy_cache/win32 bootpca_cli
	$(VENV)/bin/mypy --strict bootpca bootpca_cli

reference: $(SETUP)
	$(VENV)/bin/python docs/write_reference.py

surface: $(TOOLS)
	$(VENV)/bin/python -m tests.released.surface

BASE = HEAD
differences: $(TOOLS)
	$(VENV)/bin/python -m benchmarks.differences $(BASE)

bench: $(TOOLS)
	$(VENV)/bin/python -m compileall -q bootpca_cli
	$(MEASURE) benchmarks.speed
	$(MEASURE) benchmarks.earlier
	$(MEASURE) benchmarks.growth
	$(MEASURE) benchmarks.many_images
	$(MEASURE) benchmarks.fmri
	$(MEASURE) benchmarks.connectomes
	$(MEASURE) benchmarks.reading
	$(MEASURE) benchmarks.render
	$(MEASURE) benchmarks.compare_speed

papers: $(SETUP)
	$(MEASURE) benchmarks.stability > docs/calibration/variability.tsv
	$(MEASURE) benchmarks.fixed_effects

coverage: $(SETUP)
	$(MEASURE) benchmarks.coverage_eeg
	$(MEASURE) benchmarks.coverage
	$(MEASURE) benchmarks.false_alarms
	$(MEASURE) benchmarks.fmri_coverage
	$(MEASURE) benchmarks.motion
	$(MEASURE) benchmarks.amplitudes
	$(MEASURE) benchmarks.network_pairs
	$(MEASURE) benchmarks.filling > docs/calibration/filling.tsv
	$(MEASURE) benchmarks.images_needed
	$(MEASURE) benchmarks.predicted_coverage
	$(MEASURE) benchmarks.compare

pls-studies: $(SETUP)
	$(MEASURE) benchmarks.pls_level > docs/calibration/pls-level.tsv
	$(MEASURE) benchmarks.pls_coverage > docs/calibration/pls-coverage.tsv

map-studies: $(SETUP)
	$(MEASURE) benchmarks.pls_corrected > docs/calibration/saliences.tsv
	$(MEASURE) benchmarks.pattern_corrected > docs/calibration/patterns.tsv
	$(MEASURE) benchmarks.enhancement > docs/calibration/tfce.tsv
	$(MEASURE) benchmarks.pls_strata
