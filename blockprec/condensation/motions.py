"""The velocities that no viscous term sees: translations and rigid motions, where no wall holds.

The search costs a factorisation, so it runs only when a solver finds the velocity block singular.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import null_search
from blockprec.condensation.condensed import Condensed
from blockprec.condensation.tuning import NULL_SEARCH
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.system.model import Fields


class Motions(NamedTuple):
    """Vectors as columns, by field."""

    free: Fields  # those that the velocity block annihilates
    null: Fields  # those that the whole matrix does


def search(work: Workspace, reduction: Condensed, weights: np.ndarray) -> Motions:
    """By inverse iteration on the reduced velocity block."""
    u = slice(0, reduction.velocities)
    unit = sp.diags_array(weights[u])
    A = sp.csr_array(unit @ reduction.operator.part("A", u).matrix() @ unit)
    try:
        V = (
            null_search.lowest_modes(A, NULL_SEARCH.free, work.system.symmetric)[1]
            if A.nnz
            else A.toarray()
        )
    except np.linalg.LinAlgError:
        V = np.empty((u.stop, 0))
    V = np.pad(V, ((0, reduction.size - u.stop), (0, 0))) * weights[:, None]
    seen = np.zeros(V.shape)
    for j, v in enumerate(V.T):
        seen[:, j] = weights * reduction.operator.apply(v.copy())
    _, values, rotation = np.linalg.svd(seen, full_matrices=False)
    null = V @ rotation[values < NULL_SEARCH.unseen].T
    return Motions(_on_all_fields(reduction, V), _on_all_fields(reduction, null))


def given(work: Workspace) -> Fields | None:
    """The user's null vectors, once the matrix has confirmed them."""
    system = work.system
    if system.nullspace is None or not system.nullspace.size:
        return None
    root = np.concatenate([work.scales[field] for field in system.FIELDS])
    V, unit = system.nullspace * root[:, None], sp.diags_array(1 / root)
    defect = np.ones(V.shape[1])
    if np.any(some := V.any(axis=0)):
        K = sp.csr_array(unit @ system.matrix() @ unit)
        defect[some] = null_search.defects(K, sp.csc_array(V[:, some]))
    if defect.max() > null_search.ROUNDED:
        raise InputError(
            f"column {defect.argmax()} of nullspace is not a null vector of the matrix: it leaves "
            f"a relative residual of {defect.max():.1e}. Check its order, its basis and the "
            "boundary conditions, or leave it out: null vectors are also found from the matrix."
        )
    return {field: system.nullspace[span] for field, span in system.slices.items()}


def _on_all_fields(reduction: Condensed, V: np.ndarray) -> Fields:
    sizes = reduction.system.sizes
    nothing = {field: np.zeros(size) for field, size in sizes.items()}
    columns = [reduction.recover(v.copy(), nothing) for v in V.T]
    return {f: np.reshape([c[f] for c in columns], (-1, n) if n else (len(columns), 0)).T
            for f, n in sizes.items()}  # fmt: skip
