# The PETSc back end, on Debian's PETSc and on conda-forge's. Included by the Makefile.
# .venv-petsc sees the system's Python packages, and missing ones are installed with apt.

PETSC_VENV ?= .venv-petsc
PETSC_CONDA ?= .venv-petsc-conda

CONDA ?= $(shell command -v micromamba || command -v mamba || command -v conda || echo "$$MAMBA_EXE")
# Makes the environment $(1). The packages follow.
conda_create = $(or $(CONDA),$(error this target installs from conda-forge, and needs micromamba, \
	mamba or conda. Put one on PATH, or name it with CONDA=/path/to/it)) \
	create --yes --quiet --override-channels --channel conda-forge --prefix "$(abspath $(1))"

PETSC_PACKAGES := python3-petsc4py python3-petsc4py-real python3-mpi4py python3-venv openmpi-bin \
	libopenblas0-pthread

.PHONY: test-petsc test-petsc-conda test-newest-scipy

test-petsc: $(PETSC_VENV)/bin/blockprec
	$(PETSC_VENV)/bin/python -m pytest -q tests/petsc -k "$(PETSC_TESTS)"

test-petsc-conda: $(PETSC_CONDA)/bin/blockprec
	$(PETSC_CONDA)/bin/python -m pytest -q tests/petsc -k "$(PETSC_TESTS)"

# The newest SciPy needs a newer Python than Debian's, and conda-forge's environment has one.
SCIPY_TESTS ?= tests/kernels/test_operator.py tests/preconditioners/test_composition.py \
	tests/test_system.py tests/io/test_native.py tests/io/formats/test_containers.py \
	tests/io/formats/test_samples.py tests/io/formats/test_writers.py

test-newest-scipy: $(PETSC_CONDA)/bin/blockprec
	$(PETSC_CONDA)/bin/python -m pip install --quiet --only-binary :all: --upgrade "scipy>=1.18"
	$(PETSC_CONDA)/bin/python -m pytest -q -m "not slow" $(SCIPY_TESTS)

$(PETSC_CONDA)/bin/blockprec: pyproject.toml $(CORE_SOURCES)
	test -f $(PETSC_CONDA)/conda-meta/petsc4py-*.json \
		|| $(call conda_create,$(PETSC_CONDA)) python=3.13 pip 'petsc=*=real*' petsc4py mpi4py openmpi
	$(call install_checkout,$(PETSC_CONDA)/bin/python) hypothesis pytest scikit-fem
	$(PETSC_CONDA)/bin/python -c 'import mpi4py, petsc4py.PETSc'
	touch $@

# Debian's petsc4py needs the major version of NumPy that it was built with. It is found through
# PETSC_DIR, which the .pth file sets for every Python started from this environment.
$(PETSC_VENV)/bin/blockprec: pyproject.toml $(CORE_SOURCES)
	test "$$(dpkg-query -W -f='$${db:Status-Status}\n' $(PETSC_PACKAGES) 2>&1 | sort -u)" = installed \
		|| $(APT_INSTALL) $(PETSC_PACKAGES)
	/usr/bin/python3 -m venv --system-site-packages $(PETSC_VENV)
	set -e; \
	module=$$(ls -d /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages/petsc4py | sort -V | tail -1); \
	site=$$($(PETSC_VENV)/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))'); \
	echo "import os; os.environ['PETSC_DIR'] = '$${module%/lib/python3/*}'" > "$$site/petsc-dir.pth"
	$(call install_checkout,$(PETSC_VENV)/bin/python) hypothesis pytest scikit-fem \
		"numpy==$$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__[0])').*"
	$(PETSC_VENV)/bin/python -c 'import mpi4py, petsc4py.PETSc'
	touch $@
