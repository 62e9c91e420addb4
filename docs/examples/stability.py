"""The growth rates of disturbances to plane Poiseuille flow, by shift and invert.

Run it with `python stability.py`. A disturbance exp(i alpha x + s t) solves J z = s M z, where J
is complex. At Re = 10000 and alpha = 1, Orszag (1971) found s = 0.00373967 - 0.23752649i.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import eigs

import blockprec


def pencil(cells: int, reynolds: float, alpha: float) -> tuple[sp.csr_array, sp.csr_array]:
    """J and M for (u, v, p) across the channel, with Taylor-Hood elements."""
    mesh = skfem.MeshLine(-np.cos(np.linspace(0, np.pi, cells + 1)))
    V = skfem.Basis(mesh, skfem.ElementLineP2(), intorder=6)
    Q, free = V.with_element(skfem.ElementLineP1()), V.complement_dofs(V.get_dofs())

    def form(integrand: Callable, test: skfem.Basis = V) -> sp.csr_matrix:
        A = skfem.BilinearForm(lambda u, v, at: integrand(u, v, at.x[0])).assemble(V, test)
        return A[free][:, free] if test is V else A[:, free]

    mass, shear = form(lambda u, v, y: u * v), form(lambda u, v, y: -2 * y * u * v)
    viscous = form(lambda u, v, y: u.grad[0] * v.grad[0]) + alpha**2 * mass
    F = viscous / reynolds + 1j * alpha * form(lambda u, v, y: (1 - y**2) * u * v)
    Dx, Dy = 1j * alpha * form(lambda u, q, y: u * q, Q), form(lambda u, q, y: u.grad[0] * q, Q)
    J = sp.block_array([[-F, -shear, Dx.conj().T], [None, -F, Dy.T], [Dx, Dy, None]])
    return J.tocsr(), sp.block_diag([mass, mass, sp.csr_array((Q.N, Q.N))], format="csr")


def nearest(J: sp.csr_array, M: sp.csr_array, shift: complex, count: int) -> np.ndarray:
    """The eigenvalues nearest to `shift`, least stable first."""
    inverse = blockprec.Solver(J - shift * M).asinverse(rtol=1e-10)
    values = eigs(J, count, M, sigma=shift, OPinv=inverse, tol=1e-8, return_eigenvectors=False)
    return values[np.argsort(-values.real)]


if __name__ == "__main__":
    for s in nearest(*pencil(400, 1e4, 1.0), shift=-0.25j, count=3):
        print(f"{s:.8f}", "unstable" if s.real > 0 else "stable")
