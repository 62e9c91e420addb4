"""A square cavity, heated from one side: Boussinesq flow by Newton's method.

Run it with `python thermal_convection.py`. Each step solves for velocity, pressure and temperature
at once. De Vahl Davis (1983) gives Nusselt numbers of 1.118 at Ra = 1e3, and 2.243 at Ra = 1e4.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import ddot, div, dot, grad, mul

import blockprec

PRANDTL = 0.71


def form(integrand: Callable, *bases: skfem.Basis, **known: object) -> sp.csr_matrix:
    return skfem.BilinearForm(integrand).assemble(*bases, **known)


def nusselt_numbers(cells: int, rayleigh_numbers: list[float]) -> list[float]:
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    V = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), intorder=5)
    Q, W = V.with_element(skfem.ElementTriP1()), V.with_element(skfem.ElementTriP2())
    A = PRANDTL * form(lambda u, v, _: ddot(grad(u), grad(v)), V)
    B, L = form(lambda u, q, _: -div(u) * q, V, Q), form(lambda T, S, _: dot(grad(T), grad(S)), W)
    buoyancy = PRANDTL * form(lambda T, v, _: -T * v[1], W, V)
    hot, cold = (V.N + Q.N + W.get_dofs(lambda x, at=at: x[0] == at).all() for at in (0, 1))
    names = np.repeat(["u", "p", "T"], [V.N, Q.N, W.N])
    free = np.setdiff1d(np.arange(names.size), np.concatenate([V.get_dofs().all(), hot, cold]))
    x, solver, found = np.zeros(names.size), None, []
    x[names == "T"] = 1 - W.doflocs[0]

    def linearised(rayleigh: float) -> tuple[sp.csr_array, np.ndarray]:
        """The Jacobian and the residual. A quadratic term is half of its derivative times x."""
        at = {"w": V.interpolate(x[names == "u"]), "T": W.interpolate(x[names == "T"])}
        N = form(lambda u, v, at: dot(mul(grad(u), at.w) + mul(grad(at.w), u), v), V, **at)
        C = form(lambda T, S, at: dot(at.w, grad(T)) * S, W, **at)
        E = form(lambda u, S, at: dot(u, grad(at.T)) * S, V, W, **at)
        linear = sp.block_array([[A, B.T, rayleigh * buoyancy], [B, None, None], [None, None, L]])
        zero = sp.csr_array((Q.N, Q.N))
        quadratic = sp.block_array([[N, None, None], [None, zero, None], [E, None, C]])
        return sp.csr_array(linear + quadratic), (linear + quadratic / 2) @ x

    for rayleigh in rayleigh_numbers:
        for _ in range(12):
            J, residual = linearised(rayleigh)
            if np.linalg.norm(residual[free]) < 1e-10 * rayleigh:
                break
            if solver is None:
                solver = blockprec.Solver(J[free][:, free], fields=names[free])
            else:
                solver.update(J[free][:, free])
            step = solver.solve(-residual[free], rtol=1e-6, project_rhs=True)
            assert step.converged, step.advice
            x[free] += step.x
        found.append(residual[hot].sum())  # the heat that the hot wall gives off
    return found


if __name__ == "__main__":
    numbers = [1e3, 1e4, 1e5]
    for rayleigh, nusselt in zip(numbers, nusselt_numbers(24, numbers), strict=True):
        print(f"Ra {rayleigh:.0e}: Nu {nusselt:.3f}")
