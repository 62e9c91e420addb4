"""Shape a porous insert so that a channel's flow leaves by its upper half: an adjoint method.

Run it with `python brinkman_adjoint.py`. The design is a drag for each cell, between 0 and 1.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import ddot, div, dot, grad

import blockprec

DRAG = 1e3


class Channel:
    """Stokes-Brinkman flow with Taylor-Hood elements, pushed by a force between two walls."""

    def __init__(self, cells: int) -> None:
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
        self.V = V = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
        self.centres = mesh.p[:, mesh.t].mean(axis=1)
        self.A = skfem.BilinearForm(lambda u, v, _: ddot(grad(u), grad(v))).assemble(V)
        divergence = skfem.BilinearForm(lambda u, q, _: -div(u) * q)
        self.B = divergence.assemble(V, V.with_element(skfem.ElementTriP1()))
        walls = V.get_dofs(lambda x: x[1] * (1 - x[1]) == 0).all()
        self.free = np.setdiff1d(np.arange(V.N + self.B.shape[0]), walls)
        self.b = self._load(lambda x: 1.0)
        self.g = self._load(lambda x: (x[0] > 0.75) * np.sign(x[1] - 0.5))  # the objective is g . x

    def _load(self, force: Callable) -> np.ndarray:
        f = skfem.LinearForm(lambda v, at: force(at.x) * v[0]).assemble(self.V)
        return np.pad(f, (0, self.B.shape[0]))[self.free]

    def matrix(self, design: np.ndarray) -> sp.csr_array:
        drag = skfem.BilinearForm(lambda u, v, _: DRAG * design[:, None] * dot(u, v))
        K = sp.block_array([[self.A + drag.assemble(self.V), self.B.T], [self.B, None]])
        return K.tocsr()[self.free][:, self.free]

    def gradient(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """-y . (dK / d design) x, for a flow x and its adjoint y."""
        whole = np.zeros((2, self.V.N + self.B.shape[0]))
        whole[:, self.free] = x, y
        u, v = (self.V.interpolate(z[: self.V.N]) for z in whole)
        return -DRAG * skfem.Functional(lambda _: dot(u, v)).elemental(self.V)


def optimise(channel: Channel, steps: int) -> tuple[np.ndarray, list[float]]:
    design, objectives = np.zeros(channel.centres.shape[1]), []
    solver, flow, adjoint = blockprec.Solver(channel.matrix(design)), None, None
    for _ in range(steps):
        flow = solver.solve(channel.b, x0=flow)
        adjoint = solver.solve(channel.g, x0=adjoint, transpose=True)  # with the same set-up
        assert flow.converged and adjoint.converged
        objectives.append(channel.g @ flow.x)
        slope = channel.gradient(flow.x, adjoint.x)
        design = np.clip(design + 0.05 * slope / abs(slope).max(), 0, 1)
        solver.update(channel.matrix(design))
    return design, objectives


if __name__ == "__main__":
    for step, objective in enumerate(optimise(Channel(32), 10)[1]):
        print(f"step {step}: upper flow less lower flow {objective:.3e}")
