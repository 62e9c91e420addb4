"""Variations on a small cavity, and dense condensation that shares no code with the package."""

import numpy as np
import scipy.sparse as sp

from blockprec import BlockSystem, SaddleSystem


def changed(system, **changes):
    """A copy with other blocks; None removes one."""
    return BlockSystem(**{**system.blocks, "rhs": system.rhs, **changes})


def eliminated(system, fields, K=None):
    """The dense Schur complement that remains when `fields` are eliminated."""
    K = system.matrix().toarray() if K is None else K
    gone = np.repeat([field in fields for field in system.sizes], list(system.sizes.values()))
    coupling = K[np.ix_(gone, ~gone)]
    return K[np.ix_(~gone, ~gone)] - coupling.T @ np.linalg.solve(K[np.ix_(gone, gone)], coupling)


def already_condensed(system, mass=True):
    K, n = eliminated(system, ("u", "p")), system.sizes["ubar"]
    K[abs(K) < 1e-13] = 0.0
    A, B, C = (sp.csr_array(X) for X in (K[:n, :n], K[n:, :n], -K[n:, n:]))
    return SaddleSystem(A=A, B=B, C=C, M=system.Mbar if mass else None)
