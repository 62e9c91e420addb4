"""PETSc and MPI, which other modules import from here, and PETSc's options. This starts MPI."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from blockprec.errors import InputError
from blockprec.kernels.threads import thread_limit

try:
    from mpi4py import MPI
    from petsc4py import PETSc
except (ImportError, RuntimeError) as error:  # mpi4py raises the second when it finds no MPI
    raise InputError(
        f"--backend petsc and inner=boomeramg need petsc4py and mpi4py ({error}). Install them "
        "from conda-forge, or with `pip install '.[petsc]'` in a checkout, which builds PETSc "
        "unless PETSC_DIR names one. On Debian, `make test-petsc` sets up "
        ".venv-petsc/bin/blockprec."
    ) from error

if PETSc.ScalarType().dtype != "float64":
    raise InputError(
        f"this PETSc computes in {PETSc.ScalarType().dtype}, and blockprec needs real double "
        "precision. Point PETSC_DIR to such a build."
    )

__all__ = [
    "MPI", "Options", "PETSc", "default_options", "has_options", "has_package", "one_thread",
    "prefixed",
]  # fmt: skip

Options = dict[str, object]

_POOLS = ThreadpoolController()


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def has_options(*prefixes: str) -> bool:
    """Whether the user has given PETSc an option that begins with one of these."""
    return any(name.startswith(prefixes) for name in PETSc.Options().getAll())


def prefixed(prefix: str, options: Options) -> Options:
    return {prefix + name: value for name, value in options.items()}


@contextmanager
def one_thread() -> Iterator[None]:
    """The cores belong to the ranks, so our kernels, BLAS and Scotch may use only one."""
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")  # its threads made it 30 times slower
    with thread_limit(1), _POOLS.limit(limits=1):
        yield


@contextmanager
def default_options(prefix: str, options: Mapping[str, object]) -> Iterator[None]:
    """Put `options` in PETSc's database for a while, except those that the user has set."""
    database = PETSc.Options(prefix or None)
    ours = [name for name in options if not database.hasName(name)]
    for name in ours:
        database[name] = options[name]
    try:
        yield
    finally:
        for name in ours:
            del database[name]
