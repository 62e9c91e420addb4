# The PETSc back end, on Debian's PETSc. Included by the Makefile.
# .venv-petsc sees the system's Python packages, and missing ones are installed with apt.

PETSC_PACKAGES := python3-petsc4py python3-petsc4py-real python3-mpi4py python3-venv openmpi-bin \
	libopenblas0-pthread

.PHONY: test-petsc

test-petsc: .venv-petsc/bin/blockprec
	.venv-petsc/bin/python -m pytest -q tests/petsc

# Debian's petsc4py needs the major version of NumPy that it was built with. It is found through
# PETSC_DIR, which the .pth file sets for every Python started from this environment.
.venv-petsc/bin/blockprec: pyproject.toml
	test "$$(dpkg-query -W -f='$${db:Status-Status}\n' $(PETSC_PACKAGES) 2>&1 | sort -u)" = installed \
		|| $(APT_INSTALL) $(PETSC_PACKAGES)
	/usr/bin/python3 -m venv --system-site-packages .venv-petsc
	set -e; \
	module=$$(ls -d /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages/petsc4py | sort -V | tail -1); \
	site=$$(.venv-petsc/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))'); \
	echo "import os; os.environ['PETSC_DIR'] = '$${module%/lib/python3/*}'" > "$$site/petsc-dir.pth"
	.venv-petsc/bin/pip install --quiet --editable . hypothesis pytest \
		"numpy==$$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__[0])').*"
	.venv-petsc/bin/python -c 'import mpi4py, petsc4py.PETSc'
	touch $@
