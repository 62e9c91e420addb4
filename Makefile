PYTHON ?= python3
BIN := .venv/bin
APT_INSTALL = $(if $(filter 0,$(shell id -u)),,sudo) sh -c \
	'apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$$@"' sh
WITH_TOOLS = PATH="$(CURDIR)/$(BIN):$$PATH"
CORE_SOURCES = $(shell find blockprec/core -name '*.[ch]pp')
export CMAKE_BUILD_PARALLEL_LEVEL ?= $(shell getconf _NPROCESSORS_ONLN)

.PHONY: core format demo warm test test-slow lint docs test-wheel bench bench-loop paper-quick

demo: $(BIN)/blockprec
	$(BIN)/blockprec info matrices/cavity-2d.h5
	$(BIN)/blockprec solve matrices/cavity-2d.h5
	$(BIN)/blockprec compare matrices/cavity-2d.h5

core: $(BIN)/blockprec
	$(WITH_TOOLS) cmake --build build/core
	$(BIN)/python -m nanobind.stubgen -q -m blockprec._core -o blockprec/_core.pyi

format: $(BIN)/blockprec
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(CORE_SOURCES)

warm: core
	$(BIN)/blockprec warm

test: warm
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m "not slow" -n auto --maxprocesses 4 --dist loadfile

test-slow: $(BIN)/blockprec
	$(BIN)/pytest -q -m slow -k "$(SLOW_TESTS)"

lint: $(BIN)/blockprec
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/clang-format --dry-run --Werror $(CORE_SOURCES)
	$(BIN)/mypy

docs: $(BIN)/mkdocs
	$(BIN)/mkdocs build --strict

$(BIN)/mkdocs: $(BIN)/blockprec
	$(BIN)/pip install -q --prefer-binary -e ".[docs]"
	touch $@

# The main job from a built wheel, away from the checkout, on NumPy 1.26 and with no compiler.
test-wheel: $(BIN)/blockprec
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	$(BIN)/pip wheel -q --no-deps -w "$$work" .; cd "$$work"; \
	"$(CURDIR)/$(BIN)/python" -m venv venv; \
	venv/bin/pip install -q --only-binary :all: ./*.whl "numpy==1.26.*"; \
	venv/bin/blockprec generate cavity.h5; \
	venv/bin/blockprec solve cavity.h5 -o solution.h5; \
	venv/bin/blockprec solve cavity.h5 -p bab:inner=direct

paper-quick: $(BIN)/blockprec
	$(BIN)/python tools/reproduce_paper.py --quick

bench: warm bench-peers
	$(BIN)/python tools/benchmark.py $(FILES) $(OPTIONS)
	$(BIN)/python tools/benchmark_flows.py
	for home in $(PETSC_CONDA) $(PETSC_VENV); do \
		test ! -e $$home/bin/blockprec || exec $$home/bin/python tools/benchmark_mpi.py $(FILES); \
	done

bench-loop: .venv-ngsolve/ready
	.venv-ngsolve/bin/python tools/benchmark_loop.py $(OPTIONS)

$(BIN)/blockprec: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q nanobind scikit-build-core cmake ninja
	$(WITH_TOOLS) pip install -q --prefer-binary --no-build-isolation -e ".[test]" \
		-Cbuild-dir=build/core -Ccmake.define.BLOCKPREC_WERROR=ON
	$(BIN)/python -m compileall -q blockprec
	touch $@

include io/exporters.mk
include tools/petsc.mk
include tools/peers.mk
