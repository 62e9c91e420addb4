"""BoomerAMG inside the native solver."""

import numpy as np
import psutil
import pytest
from support.simplices import box
from support.tensor_mesh import tensor_cavity

import blockprec
from blockprec.inner.petsc import default_options
from blockprec.preconditioners import velocity_solver

PAPER = "mbar:inner=boomeramg,cycles=4"
SYSTEMS = {
    "nodal": lambda: blockprec.generate(mesh=box(2, 5)),
    "modal": lambda: tensor_cavity(n=6),
}


@pytest.mark.parametrize("cycles", (None, 4))
def test_cycles_are_a_symmetric_contraction(cycles):
    reduced = blockprec.condense(SYSTEMS["nodal"]())
    inverse = velocity_solver(reduced, inner="boomeramg", cycles=cycles)
    P = inverse @ np.eye(inverse.shape[0])
    np.testing.assert_allclose(P, P.T, atol=1e-12 * abs(P).max())
    values = np.linalg.eigvals(P @ reduced.A.matrix().toarray()).real
    assert values.min() > (0.5 if cycles else 0.15)
    assert values.max() < 1 + 1e-10


@pytest.mark.parametrize("name", SYSTEMS)
def test_four_cycles_are_nearly_exact(name):
    system = SYSTEMS[name]()
    result, exact = (blockprec.solve(system, spec) for spec in (PAPER, "mbar:inner=direct"))
    assert result.converged
    assert result.iterations <= 1.2 * exact.iterations
    assert ("BoomerAMG needs a nodal basis" in result.notes[-1]) == (name == "modal")


def test_on_Ad_only_scalar_multigrid_decays():
    def growth():
        systems = (blockprec.generate(mesh=box(2, n)) for n in (6, 24))
        coarse, fine = (blockprec.solve(s, f"{PAPER},velocity=ad").iterations for s in systems)
        return fine / coarse

    assert growth() < 1.2
    with default_options("fieldsplit_ubar_", {"pc_hypre_boomeramg_numfunctions": 1}):
        assert growth() > 1.5


def test_neither_cycles_nor_solvers_pile_up_in_memory():
    system, used = blockprec.generate(mesh=box(2, 48)), []
    for _ in range(8):
        blockprec.solve(system, "mbar:inner=boomeramg", maxiter=30)
        used.append(psutil.Process().memory_info().rss)
    # Left to PETSc, it grows by 280 MB.
    assert used[-1] - used[2] < 30e6
