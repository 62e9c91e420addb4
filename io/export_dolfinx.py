"""Export a DOLFINx Stokes system for blockprec. Needs blockprec_writer.py beside it."""

from collections.abc import Mapping, Sequence
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse as sp
from blockprec_writer import write_system
from dolfinx.fem import assemble_vector
from dolfinx.fem.petsc import assemble_matrix


def export_dolfinx(
    path: str,
    spaces: Mapping[str, Any],
    a: Sequence[Sequence[Any]],
    L: Sequence[Any],
    bcs: Sequence[Any] = (),
    *,
    mass: Sequence[Sequence[Any]] | None = None,
) -> None:
    """Assemble compiled block forms on one rank and write them.

    `spaces` maps u, ubar, p and pbar (or u and p) to their function spaces, in the order of the
    blocks of `a`, `L` and `mass`. A block that is zero may be None.
    """
    if spaces["u"].mesh.comm.size > 1:
        raise ValueError("run on one rank, or assemble a PETSc matrix and use export_petsc")
    sizes = [V.dofmap.index_map.size_local * V.dofmap.index_map_bs for V in spaces.values()]

    def matrix(forms: Sequence[Sequence[Any]]) -> Any:
        blocks = [[sp.csr_matrix((m, n)) for n in sizes] for m in sizes]
        for i, j in np.ndindex(len(sizes), len(sizes)):
            if forms[i][j] is not None:
                block = assemble_matrix(forms[i][j])
                block.assemble()
                blocks[i][j] = sp.csr_matrix(block.getValuesCSR()[::-1], shape=block.size)
        return sp.bmat(blocks)

    rows, rhs, x = {}, np.zeros(sum(sizes)), np.zeros(sum(sizes))
    for (field, V), form, size, end in zip(spaces.items(), L, sizes, np.cumsum(sizes), strict=True):
        part, free = slice(end - size, end), np.ones(size, dtype=bool)
        if form is not None:
            rhs[part] = assemble_vector(form).array
        for bc in bcs:
            if V._cpp_object.contains(
                bc._cpp_object.function_space
            ):  # also a condition on V.sub(i)
                bc.set(x[part])
                free[bc.dof_indices()[0]] = False
        rows[field] = part.start + np.flatnonzero(free)

    masses = None if mass is None else matrix(mass)
    source = f"DOLFINx {dolfinx.__version__}"
    write_system(path, matrix(a), rows, rhs, x=x, mass=masses, source=source)
