# Run each exporter against the real program. Included by the Makefile.
# Wheels and conda-forge's DOLFINx go into .venv-*. Octave and PETSc come from Debian, installed if
# they are missing.

EXPORTERS := ngsolve mfem dolfinx octave petsc
EXPORTER_TESTS := $(EXPORTERS:%=test-exporters-%)

.PHONY: test-exporters $(EXPORTER_TESTS) octave-installed

test-exporters: $(EXPORTER_TESTS)
	$(BIN)/pytest tests/exporters/test_scipy.py

$(EXPORTER_TESTS): test-exporters-%: $(BIN)/blockprec
	$(BIN)/pytest tests/exporters/test_$*.py

test-exporters-ngsolve: .venv-ngsolve/ready
test-exporters-mfem: .venv-mfem/ready
test-exporters-dolfinx: .venv-dolfinx/ready
test-exporters-petsc: .venv-petsc4py/ready
test-exporters-octave: octave-installed

# The example of a time loop calls blockprec from within NGSolve.
.venv-ngsolve/ready: pyproject.toml $(CORE_SOURCES)
	python3 -m venv $(@D)
	$(call install_checkout,$(@D)/bin/python) ngsolve
	touch $@

.venv-mfem/ready:
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet mfem h5py scipy
	touch $@

.venv-dolfinx/ready:
	$(call conda_create,$(@D)) python=3.13 fenics-dolfinx 'petsc=*=real*' h5py scipy
	touch $@

# Debian's petsc4py needs the NumPy it was built with, so pip is held to that major version.
DEBIAN_PETSC := python3-petsc4py python3-petsc4py-real python3-mpi4py python3-venv openmpi-bin
.venv-petsc4py/ready:
	dpkg -s $(DEBIAN_PETSC) >/dev/null 2>&1 || $(APT_INSTALL) $(DEBIAN_PETSC)
	/usr/bin/python3 -m venv --system-site-packages $(@D)
	$(@D)/bin/pip install --quiet h5py scipy \
		"numpy==$$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__[0])').*"
	touch $@

octave-installed:
	command -v octave-cli >/dev/null || $(APT_INSTALL) octave
