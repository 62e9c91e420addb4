"""An HDG lid-driven cavity on quadrilaterals and hexahedra, which shares no code with the package.

Velocity and traces are Q_k and the cell pressure is Q_{k-1}, in Legendre bases, one component
after another. On a tensor grid every block is a Kronecker product of one-dimensional matrices,
so the unknowns of a cell or facet are scattered, and constants are not vectors of ones.
"""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from blockprec.system import BlockSystem


class Line:
    """The one-dimensional HDG matrices on [-1, 1]; the traces are values at the grid points."""

    def __init__(self, n, k, alpha, grading):
        h = grading ** np.linspace(0, 1, n)
        h *= 2 / h.sum()
        t, w = legendre.leggauss(k + 3)
        modes = np.eye(k + 1)
        P, dP = legendre.legval(t, modes), legendre.legval(t, legendre.legder(modes))
        normal = np.array([-1.0, 1.0])
        end = legendre.legval(normal, modes).T
        dn = 2 * normal[:, None] * legendre.legval(normal, legendre.legder(modes)).T
        mass = np.diag(1 / (2 * np.arange(k + 1) + 1))

        def cellwise(scale, local):
            local = np.where(abs(local) > 1e-12, local, 0)
            return sp.kron(sp.diags_array(scale), sp.csr_array(local), format="csr")

        ends = np.arange(2 * n)
        join = sp.csr_array((np.ones(2 * n), ((ends + 1) // 2, ends)))  # cell ends -> grid points
        self.mass, self.mixed_mass = cellwise(h, mass), cellwise(h, mass[:k])
        self.M = cellwise(h, mass[:k, :k])
        penalty = alpha * end.T @ end - end.T @ dn - dn.T @ end
        self.A_uu = cellwise(1 / h, 2 * dP * w @ dP.T + penalty)
        self.A_ubar = join @ cellwise(1 / h, dn - alpha * end)
        self.A_ubarubar = sp.diags_array(join @ np.repeat(alpha / h, 2), format="csr")
        self.B_pu = cellwise(np.ones(n), -P[:k] * w @ dP.T)
        self.B_pbar = join @ cellwise(np.ones(n), normal[:, None] * end)
        self.Mbar = sp.diags_array(join @ np.repeat(h, 2))
        x = (np.cumsum(h) - h / 2 - 1)[:, None] + h[:, None] / 2 * t
        self.lid = (h[:, None] / 2 * (1 - x**4) * w @ P.T).ravel()  # moments of the lid's speed


def tensor_cavity(dim=2, n=4, degree=2, viscosity=1.0, mass=0.0, grading=1.0, alpha=None):
    """The cavity [-1, 1]^dim in n^dim cells, whose lid moves at (1 - x^4) (1 - y^4).

    `mass` multiplies (u, v), as 1 / dt does in a time step. `grading` is the width of the last
    cell along each axis over that of the first.
    """
    line = Line(n, degree, alpha or 4 * degree * (degree + 1), grading)

    def along(axis, special, other=line.mass):
        factors = [special if a == axis else other for a in range(dim)]
        return reduce(lambda A, B: sp.kron(A, B, format="csr"), factors)

    def each_axis(special, other=line.mass):
        return [along(axis, special, other) for axis in range(dim)]

    def each_component(A):
        return sp.block_diag([A] * dim)

    def cell_numbers(each):
        index = np.arange(n).repeat(each)
        return np.ravel_multi_index(np.ix_(*[index] * dim), (n,) * dim).ravel()

    A_uu = viscosity * sum(each_axis(line.A_uu)) + mass * along(0, line.mass)
    lift = -viscosity * line.A_ubar[[n]].toarray().ravel()
    rhs = np.zeros((dim, A_uu.shape[0]))
    rhs[0] = reduce(np.kron, [line.lid] * (dim - 1) + [lift])
    return BlockSystem(
        A_uu=each_component(A_uu),
        A_ubar=each_component(viscosity * sp.vstack(each_axis(line.A_ubar[1:n]))),
        A_ubarubar=each_component(viscosity * sp.block_diag(each_axis(line.A_ubarubar[1:n, 1:n]))),
        B_pu=sp.hstack(each_axis(line.B_pu, line.mixed_mass)),
        B_pbar=sp.block_diag(each_axis(line.B_pbar)),
        M=along(0, line.M, line.M) / viscosity,
        Mbar=sp.block_diag(each_axis(line.Mbar)) / viscosity,
        cells={"u": np.tile(cell_numbers(degree + 1), dim), "p": cell_numbers(degree)},
        rhs={"u": rhs.ravel()},
        description=f"hdg, {dim}D cavity, Q{degree}, {n**dim} cells",
    )
