PYTHON ?= python3
BIN := .venv/bin
APT_INSTALL = $(if $(filter 0,$(shell id -u)),,sudo) sh -c \
	'apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$$@"' sh
# Without CXX, a build would look for the compiler that built Python, which may not be there.
with_tools = PATH="$(abspath $(1)):$$PATH" CXX="$${CXX:-c++}"
WITH_TOOLS = $(call with_tools,$(BIN))
CORE_SOURCES = $(shell find blockprec/core -name '*.[ch]pp')
export CMAKE_BUILD_PARALLEL_LEVEL ?= $(shell getconf _NPROCESSORS_ONLN)
STUBGEN := $(BIN)/python -m nanobind.stubgen -q -m blockprec._core
# A compiler that is newer than CI's may have new warnings, which should stop nobody else.
WERROR ?= $(if $(CI),ON,OFF)
DEVELOP = $(WITH_TOOLS) pip install -q --prefer-binary --no-build-isolation \
	--config-settings build-dir=build/core --config-settings cmake.define.BLOCKPREC_WERROR=$(WERROR) -e

# Installs the checkout for the Python $(1) of another environment; more packages may follow. It
# builds the core only if the checkout has no current one that this Python can load.
install_checkout = module=$$($(1) -c 'import blockprec._core as m; print(m.__file__)' 2>/dev/null) \
	&& test -z "$$(find blockprec/core -name '*.[ch]pp' -newer "$$module")" && build=OFF \
	|| { build=ON; $(1) tools/compiler.py; } \
	&& $(call with_tools,$(dir $(1))) $(1) -m pip install --quiet --prefer-binary \
	--config-settings cmake.define.BLOCKPREC_BUILD_CORE=$$build --editable .

.PHONY: core format demo test test-slow lint docs test-wheel bench bench-loop paper-quick

demo: core
	$(BIN)/blockprec info matrices/cavity-2d.h5
	$(BIN)/blockprec solve matrices/cavity-2d.h5
	$(BIN)/blockprec compare matrices/cavity-2d.h5

core: $(BIN)/blockprec
	$(WITH_TOOLS) cmake --build build/core

format: core
	$(STUBGEN) -o blockprec/_core.pyi
	$(BIN)/ruff format
	$(BIN)/clang-format -i $(CORE_SOURCES)

test: core
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -m "not slow" -n auto --maxprocesses 4 --dist loadfile

test-slow: core
	$(BIN)/pytest -q -m slow -k "$(SLOW_TESTS)"

lint: core
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/clang-format --dry-run --Werror $(CORE_SOURCES)
	$(STUBGEN) -o build/_core.pyi && diff blockprec/_core.pyi build/_core.pyi
	$(BIN)/mypy

docs: $(BIN)/mkdocs
	$(BIN)/mkdocs build --strict

$(BIN)/mkdocs: $(BIN)/blockprec
	$(DEVELOP) ".[docs]"
	touch $@

# The main job on NumPy 1.26, away from the checkout, from a wheel built from the source distribution.
test-wheel: $(BIN)/blockprec
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	$(WITH_TOOLS) python -m build --outdir "$$work" . >"$$work/log" || { cat "$$work/log"; false; }; \
	cd "$$work"; \
	"$(CURDIR)/$(BIN)/python" -m venv venv; \
	venv/bin/pip install -q --only-binary :all: ./*.whl "numpy==1.26.*"; \
	venv/bin/blockprec generate cavity.h5; \
	venv/bin/blockprec solve cavity.h5 -o solution.h5; \
	venv/bin/blockprec solve cavity.h5 -p bab:inner=direct; \
	venv/bin/python "$(CURDIR)/tools/benchmark.py" startup --limit 3

paper-quick: $(BIN)/blockprec
	$(BIN)/python tools/reproduce_paper.py --quick

bench: core bench-peers
	$(BIN)/python tools/benchmark.py flows
	$(BIN)/python tools/benchmark.py cavities $(FILES) $(OPTIONS)
	for home in $(PETSC_CONDA) $(PETSC_VENV); do \
		test ! -e $$home/bin/blockprec || exec $$home/bin/python tools/benchmark_mpi.py $(FILES); \
	done

bench-loop: .venv-ngsolve/ready
	.venv-ngsolve/bin/python tools/benchmark.py loop $(OPTIONS)

$(BIN)/blockprec: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python tools/compiler.py
	$(BIN)/pip install -q nanobind scikit-build-core cmake ninja
	$(DEVELOP) ".[test]"
	$(BIN)/python -m compileall -q blockprec
	touch $@

include tools/core.mk
include io/exporters.mk
include tools/petsc.mk
include tools/peers.mk
