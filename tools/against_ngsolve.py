"""The 3D cavity on the built-in cube, assembled by NGSolve and by us, with exact block solves.

Prints the iteration counts of both. Needs NGSolve: `make .venv-ngsolve/ready`.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import ngsolve as ng
import numpy as np
from netgen import meshing

import blockprec
from blockprec.assembly.mesh import Mesh
from blockprec.assembly.spaces import METHODS

sys.path.append(str(Path(__file__).resolve().parents[1] / "io"))
from export_ngsolve import export_ngsolve

K, RTOL = 2, 1e-8
PRECONDITIONERS = ("mbar", "bab", "3x3")


def netgen_mesh(mesh: Mesh) -> ng.Mesh:
    """The same cells, with the boundary parts `wall` and `lid`."""
    made = meshing.Mesh(dim=3)
    made.AddPoints(np.array(mesh.points))
    made.AddElements(3, made.AddRegion("fluid", dim=3), mesh.cells.astype(np.int32))
    facets = mesh.facets[mesh.boundary].astype(np.int32)
    on_top = np.isclose(mesh.points[facets, 2], 1).all(axis=1)
    for name, chosen in (("wall", ~on_top), ("lid", on_top)):
        made.AddElements(2, made.AddRegion(name, dim=2), facets[chosen])
    return ng.Mesh(made)


def export_cavity(path: str, mesh: ng.Mesh, method: str) -> None:
    def trace(continuous: bool, **flags: str) -> ng.FESpace:
        if continuous:
            return ng.H1(mesh, order=K, orderinner=0, **flags)
        return ng.FacetFESpace(mesh, order=K, **flags)

    continuous_ubar, continuous_pbar = METHODS[method]
    Vbar, Qbar = trace(continuous_ubar, dirichlet=".*") ** 3, trace(continuous_pbar)
    space = ng.FESpace([ng.VectorL2(mesh, order=K), Vbar, ng.L2(mesh, order=K - 1), Qbar])
    (u, ubar, p, pbar), (v, vbar, q, qbar) = space.TnT()
    n, h, dK = ng.specialcf.normal(3), ng.specialcf.mesh_size, ng.dx(element_boundary=True)

    a = ng.BilinearForm(space)
    a += (ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - p * ng.div(v) - q * ng.div(u)) * ng.dx
    a += 6 * K**2 / h * (u - ubar) * (v - vbar) * dK
    a += (-(ng.Grad(u) * n) * (v - vbar) - (ng.Grad(v) * n) * (u - ubar)) * dK
    a += (pbar * (v * n) + qbar * (u * n)) * dK
    mass = ng.BilinearForm(p * q * ng.dx + h * pbar * qbar * dK)

    solution = ng.GridFunction(space)
    lid = 1 - (2 * ng.x - 1) ** 4, (1 - (2 * ng.y - 1) ** 4) / 10
    for component, speed in zip(solution.components[1].components, lid, strict=False):
        component.Set(mesh.BoundaryCF({"lid": speed}, default=0), ng.BND, bonus_intorder=4)
    f = ng.LinearForm(space)
    export_ngsolve(path, a.Assemble(), f.Assemble(), solution, mass=mass.Assemble())


def count(system: blockprec.System, preconditioner: str, norm: str) -> int:
    """The first iteration within the tolerance, as in the tables."""
    result = blockprec.solve(system, f"{preconditioner}:inner=direct", rtol=RTOL, norm=norm)
    return int(np.flatnonzero(result.residuals <= RTOL)[0])


def main() -> None:
    print("method, residual:", ", ".join(PRECONDITIONERS), "(ours / NGSolve's)")
    for method in METHODS:
        ours = blockprec.generate("cavity", dim=3, degree=K, method=method)
        stored = ours.extras["mesh"]
        with TemporaryDirectory() as folder:
            path = f"{folder}/cavity.h5"
            export_cavity(path, netgen_mesh(Mesh(stored["points"], stored["cells"])), method)
            theirs = blockprec.load(path)
        for norm in ("preconditioned", "true"):
            pairs = (f"{count(ours, p, norm)} / {count(theirs, p, norm)}" for p in PRECONDITIONERS)
            print(f"{method}, {norm}:", ", ".join(pairs), flush=True)


if __name__ == "__main__":
    main()
