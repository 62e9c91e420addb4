"""The inner solvers by kind: exact, multigrid for a velocity, sweeps for a pressure."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr

from blockprec.condensation.block import Block
from blockprec.condensation.pieces import not_positive_definite
from blockprec.inner.constants import Constants, find_constants
from blockprec.inner.level import finest_level
from blockprec.inner.multigrid import Multigrid
from blockprec.kernels.cholmod import Cholesky
from blockprec.kernels.operator import Operator
from blockprec.krylov.cg import conjugate_gradients

_OMEGA = 1.1  # slight over-relaxation saves a few per cent of the iterations in 3D


@contextmanager
def _definite(block: Block) -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise not_positive_definite(block.name) from error


class Direct(Operator):
    """The exact inverse of a block, by sparse Cholesky."""

    def __init__(self, block: Block) -> None:
        super().__init__(block.shape[0])
        with _definite(block):
            self._factor = Cholesky(block.matrix())

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._factor.solve(x)

    def _matmat(self, X: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(X):
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        return self._factor.solve(np.asarray(X, np.float64))


def multigrid(
    block: Block, component: np.ndarray | None, cycles: int, known: np.ndarray | None = None
) -> tuple[Multigrid, Constants]:
    """Multigrid for a block like a Laplacian, and the constants that it rests on."""
    with _definite(block):
        level = finest_level(block, _OMEGA)
        constants = find_constants(block, level, component, known)
        return Multigrid(level, level.scaled(constants.vectors), cycles), constants


def velocity_constants(block: Block, component: np.ndarray) -> Constants:
    """The constants alone, for another multigrid."""
    with _definite(block):
        return find_constants(block, finest_level(block, _OMEGA), component)


def sweeps(block: Block, count: int = 1) -> Multigrid:
    """Symmetric block Gauss-Seidel, for a block like a mass. It is exact if groups decouple."""
    with _definite(block):
        return Multigrid(finest_level(block, 1.0), None, count)


def check_definite(block: Block, inverse: Operator) -> None:
    """Raise if conjugate gradients, on a random right-hand side, meet negative curvature."""
    b = np.sqrt(block.diagonal()) * np.random.default_rng(0).standard_normal(block.shape[0])
    with _definite(block):
        conjugate_gradients(block.apply, inverse.apply, b, steps=60, rtol=1e-5)


def anchored(block: Block, nullspace: sp.csc_array) -> Block:
    """A semidefinite block made definite, by raising one diagonal entry for each null vector."""
    diagonal, shift = block.diagonal(), np.zeros(block.shape[0])
    diagonal[diagonal == 0] = 1.0
    weighted = (sp.diags_array(np.sqrt(diagonal)) @ nullspace).tocsr()
    rows = np.flatnonzero(np.diff(weighted.indptr))
    if nullspace.shape[1] and np.diff(weighted.indptr).max() == 1:
        anchors = np.ravel(abs(weighted).argmax(axis=0))
    else:
        pivots = qr(weighted[rows].toarray().T, mode="r", pivoting=True)[1] if rows.size else rows
        anchors = rows[pivots[: nullspace.shape[1]]]
    shift[anchors] = diagonal[anchors]
    return block.plus(block.name, sp.diags_array(shift).tocsr())
