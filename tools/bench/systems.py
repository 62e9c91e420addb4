"""The systems that the benchmark makes for itself."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

import blockprec
from blockprec.assembly.mesh_files import built_in_mesh
from blockprec.assembly.refinement import refined


def saved(system: blockprec.System, folder: str | Path, name: str) -> Path:
    blockprec.save(system, path := Path(folder) / f"{name}.h5")
    return path


def cavity(folder: str, dim: int, refine: int) -> Path:
    return saved(blockprec.generate(dim=dim, refine=refine), folder, f"cavity-{dim}d-r{refine}")


def oseen(folder: str, dim: int, refine: int, reynolds: int, picard: int) -> Path:
    flow = {"reynolds": reynolds, "picard": picard, "picard_solver": blockprec.solve}
    system = blockprec.generate(dim=dim, refine=refine, **flow)
    return saved(system, folder, f"oseen-{dim}d-re{reynolds}")


def taylor_hood(refine: int) -> blockprec.SaddleSystem:
    """The 3D cavity with P2-P1 on the built-in cube, by scikit-fem. The lid's edges are at rest."""
    import skfem as fem
    from skfem.models import laplace, mass

    mesh = built_in_mesh(3)
    for _ in range(refine):
        mesh = refined(mesh)
    V = fem.Basis(fem.MeshTet(mesh.points.T.copy(), mesh.cells.T.copy()), fem.ElementTetP2())
    Q, known = V.with_element(fem.ElementTetP1()), V.get_dofs().all()
    A = sp.kron(laplace.assemble(V), sp.eye_array(3), format="csr")
    B = sum(
        sp.kron(fem.BilinearForm(lambda u, q, _, i=i: -u.grad[i] * q).assemble(V, Q), unit, "csr")
        for i, unit in enumerate(sp.csr_array(row[None]) for row in np.eye(3))
    )
    tau = 2 * V.doflocs - 1
    lid = np.isclose(tau[2], 1) & np.all(abs(tau[:2]) < 1 - 1e-9, axis=0)
    u_d = (lid * np.array([[1], [0.1], [0]]) * (1 - tau**4)).T.ravel()
    free = np.flatnonzero(np.repeat(~np.isin(np.arange(V.N), known), 3))
    return blockprec.SaddleSystem(
        A=A[free][:, free],
        B=B[:, free],
        M=mass.assemble(Q),
        rhs={"u": -(A @ u_d)[free], "p": -(B @ u_d)},
        description=f"Taylor-Hood cavity, {len(mesh.cells)} tetrahedra",
    )


def pair(divisions: int, dim: int = 2, contrast: float = 1.0) -> blockprec.SaddleSystem:
    """Taylor-Hood between walls, by scikit-fem. With a contrast, a stiff ball sinks."""
    import skfem as fem
    from skfem.helpers import ddot, div, grad, sym_grad

    ticks = [np.linspace(0, 1, divisions + 1)] * dim
    mesh = (fem.MeshTri if dim == 2 else fem.MeshTet).init_tensor(*ticks)
    P2, P1 = (
        (fem.ElementTriP2, fem.ElementTriP1) if dim == 2 else (fem.ElementTetP2, fem.ElementTetP1)
    )
    V = fem.Basis(mesh, fem.ElementVector(P2()), intorder=2)
    strain = grad if contrast == 1 else sym_grad

    def ball(x: np.ndarray) -> np.ndarray:
        return ((x - 0.45) ** 2).sum(axis=0) < 0.04

    viscous = fem.BilinearForm(lambda u, v, w: contrast ** ball(w.x) * ddot(strain(u), strain(v)))
    B = fem.BilinearForm(lambda u, q, _: -div(u) * q).assemble(V, V.with_element(P1()))
    f = fem.LinearForm(lambda v, w: -1.0 * ball(w.x) * v[-1]).assemble(V)
    free = V.complement_dofs(V.get_dofs())
    A = viscous.assemble(V)[free][:, free]
    return blockprec.SaddleSystem(A=A, B=B[:, free], rhs={"u": f[free]}, description="Taylor-Hood")


def small_like(system: blockprec.System, dim: int) -> blockprec.System:
    """A small system that takes the same route."""
    if isinstance(system, blockprec.SaddleSystem):
        return taylor_hood(1)
    wind = {} if system.symmetric else {"reynolds": 100, "picard": 0}
    return blockprec.generate(dim=dim, refine=2 if dim == 2 else 0, **wind)
