"""Export an NGSolve Stokes system for blockprec. Needs blockprec_writer.py beside it."""

from collections.abc import Sequence
from typing import Any

import ngsolve
import numpy as np
import scipy.sparse as sp
from blockprec_writer import write_system


def export_ngsolve(
    path: str,
    a: Any,
    f: Any,
    solution: Any,
    *,
    mass: Any = None,
    fields: Sequence[str] = ("u", "ubar", "p", "pbar"),
) -> None:
    """Write the assembled forms `a` and `f` on a product space.

    `solution` is a GridFunction that holds the Dirichlet values, and `mass` an assembled
    form with the pressure masses. `fields` names each factor of the space; a name may repeat.
    """
    space = solution.space
    if a.condense:
        raise ValueError("assemble with condense=False: blockprec does the condensation")
    if len(fields) != len(space.components):
        raise ValueError(f"`fields` must name each of the {len(space.components)} spaces")
    labels = np.repeat(fields, [factor.ndof for factor in space.components])
    free = np.fromiter(space.FreeDofs(), dtype=bool)
    write_system(
        path,
        to_scipy(a.mat),
        {field: np.flatnonzero(free & (labels == field)) for field in fields},
        f.vec.FV().NumPy(),
        x=solution.vec.FV().NumPy(),
        mass=None if mass is None else to_scipy(mass.mat),
        source=f"NGSolve {ngsolve.__version__}",
    )


def to_scipy(matrix: Any) -> sp.csr_matrix:
    """A copy of an NGSolve sparse matrix, with both triangles."""
    K = sp.csr_matrix(tuple(np.array(part) for part in matrix.CSR()), shape=matrix.shape)
    return K + sp.tril(K, -1).T if "Symmetric" in type(matrix).__name__ else K
