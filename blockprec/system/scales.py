"""What part each field plays, and the natural size of each unknown's equation.

The size is the diagonal entry that elimination would leave: |K_ii| for a velocity, and the diagonal
of C + B diag(A)^-1 B^T for a pressure. Dividing by its root removes all units and scalings.
"""

from collections.abc import Callable, Mapping
from enum import IntEnum

import numpy as np
import scipy.sparse as sp

from blockprec.system.model import PRESSURES, Fields

BlockOf = Callable[[str, str], sp.csr_array]


class Role(IntEnum):
    """In the order in which fields are sized."""

    FLUX = 0  # a negative diagonal, as the gradient of LDG-H has
    VELOCITY = 1
    PRESSURE = 2  # called so, or with no diagonal


def roles(diagonals: Mapping[str, np.ndarray]) -> dict[str, Role]:
    def role(field: str, diagonal: np.ndarray) -> Role:
        if field in PRESSURES or (diagonal.size and not diagonal.any()):
            return Role.PRESSURE
        return Role.FLUX if np.sign(diagonal).sum() < 0 else Role.VELOCITY

    return {field: role(field, diagonal) for field, diagonal in diagonals.items()}


def row_norms(A: sp.csr_array, root: np.ndarray) -> np.ndarray:
    """The norm of each row of A diag(root)^-1."""
    if A.nnz == 0:
        return np.zeros(A.shape[0])
    inverse = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    unit, peak = inverse.max() or 1.0, max(A.data.max(), -A.data.min())  # squares must not overflow
    squares = sp.csr_array((np.square(A.data / peak), A.indices, A.indptr), shape=A.shape)
    return np.sqrt(squares @ np.square(inverse / unit)) * (unit * peak)


def natural_sizes(
    block: BlockOf,
    diagonals: Mapping[str, np.ndarray],
    row_norms: Callable[..., np.ndarray] = row_norms,
    role: Mapping[str, Role] | None = None,
    refreshed: Callable[[str, np.ndarray], np.ndarray] = lambda field, root: root,
) -> Fields:
    """The root of the size of every equation, by field. An empty equation gets 1.

    A solver brings a compiled `row_norms`, which makes no copy of the matrix. An MPI rank brings
    each field's `role` in the whole system, and has its copies of other ranks' sizes `refreshed`.
    """
    role = role or roles(diagonals)
    root = {field: np.sqrt(abs(diagonal)) for field, diagonal in diagonals.items()}
    order = sorted(role, key=role.__getitem__)
    for field in order:
        for other in order:
            if role[other] < role[field] and (A := block(field, other)).nnz:
                norms = row_norms(A, root[other])
                root[field] = np.hypot(root[field], norms) if root[field].any() else norms
        root[field] = refreshed(field, root[field])
    for field in order * 2:  # what is still zero, as a multiplier is, goes through any field
        if (rows := np.flatnonzero(root[field] == 0)).size:
            parts = [row_norms(block(field, other)[rows], root[other]) for other in order]
            root[field][rows] = np.hypot.reduce(parts)
        root[field] = refreshed(field, root[field])
    return {
        field: size if size.all() else np.where(size > 0, size, 1.0) for field, size in root.items()
    }
