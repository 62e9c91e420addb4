"""Answers by SciPy's direct solvers, independent of the package's own."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu


def direct_solution(system):
    """The four fields, by iterative refinement on a slightly regularized LU factorization."""
    K, b = system.matrix(), np.concatenate(list(system.rhs.values()))
    velocities = system.sizes["u"] + system.sizes["ubar"]
    shift = sp.block_diag([sp.csr_array((velocities,) * 2), system.M, system.Mbar])
    # A quasi-definite matrix needs no pivoting, so the symmetric ordering survives.
    lu = splu(
        sp.csc_array(K - 1e-8 * shift),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    x = np.zeros_like(b)
    for _ in range(6):
        x += lu.solve(b - K @ x)
    assert np.linalg.norm(b - K @ x) <= 1e-10 * np.linalg.norm(b), "the system has no solution"
    return dict(
        zip(system.FIELDS, np.split(x, np.cumsum(list(system.sizes.values()))[:-1]), strict=True)
    )
