"""The near-null space that a user gives, as vectors or by coordinates."""

from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_columns
from blockprec.errors import InputError
from blockprec.kernels.groups import grouped
from blockprec.structure.splitting import Layout
from blockprec.system.model import MASSES, NEAR_NULL

_MOST = 24  # vectors; each is an unknown on every aggregate


def near_null_operators(layout: Layout, vectors: Any, coordinates: Any) -> dict[str, sp.csr_array]:
    """The rows of the vectors on each field but the pressures, by the names of operators."""
    if vectors is None and coordinates is None:
        return {}
    if vectors is not None and coordinates is not None:
        raise InputError("give near_nullspace or coordinates, not both.")
    rows = {field: index for field, index in layout.rows.items() if field not in MASSES.values()}
    if vectors is None:
        points = as_columns(coordinates, layout.size, "coordinates")
        if points.shape[1] not in (2, 3):
            raise InputError(
                f"coordinates has {points.shape[1]} columns. Give the point of each row of the "
                "matrix, in 2D or 3D."
            )
        parts = {field: rigid_motions(points[index]) for field, index in rows.items()}
    else:
        vectors = as_columns(vectors, layout.size, "near_nullspace")
        if not 0 < vectors.shape[1] <= _MOST:
            raise InputError(
                f"near_nullspace has {vectors.shape[1]} columns. Give 1 to {_MOST}, such as the "
                "rigid motions."
            )
        parts = {field: vectors[index] for field, index in rows.items()}
    return {NEAR_NULL + field: sp.csr_array(V) for field, V in parts.items()}


def rigid_motions(points: np.ndarray) -> np.ndarray:
    """In a nodal basis, where the unknowns that share a point are its components in order."""
    d = points.shape[1]
    node = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    along = np.eye(d)[grouped(node).local % d]
    x = points - points.mean(axis=0)
    rotations = [
        along[:, i] * x[:, j] - along[:, j] * x[:, i] for i, j in combinations(range(d), 2)
    ]
    return np.column_stack([along, *rotations])
