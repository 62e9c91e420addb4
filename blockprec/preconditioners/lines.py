"""The block triangular preconditioner for meshes with thin cells.

Along a line of thin cells, errors are smooth but not constant, so neither a facet smoother nor a
coarse level removes them. And there the Schur complement is far below any mass. Exact solves on
pairs of neighbouring lines cure both. They are banded, and cost a fixed amount for each unknown.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.thin_cells import ThinCells, thin_cells
from blockprec.inner import solvers
from blockprec.inner.chebyshev import Chebyshev
from blockprec.inner.multigrid import Multigrid
from blockprec.inner.patches import Patches
from blockprec.inner.two_grid import TwoGrid
from blockprec.kernels.operator import Operator, Sum
from blockprec.preconditioners.kit import Built, Function, Kit, Part
from blockprec.preconditioners.registry import CYCLES, INNER, recipe
from blockprec.preconditioners.schur_mass import cmbar_block, laplacian_block, stand_in
from blockprec.preconditioners.schur_permeability import darcy_part
from blockprec.preconditioners.stokes_tuning import LINES


@recipe("lines", (INNER, CYCLES), bubbles=True, schur="permeability")
def lines(kit: Kit) -> Built:
    """As upper with schur=permeability, and with exact solves on lines of thin cells."""
    reduced, thin = kit.reduced, thin_cells(kit.reduced)
    if thin is None:
        return kit.switched(kit.spec.renamed("upper", schur="permeability")).build()
    K, p = reduced.operator.matrix(canonical=False), reduced.pressure
    cycles = 1 if kit.spec.inner == "amg" else None
    A = kit.switched(replace(kit.spec, cycles=cycles, schur="cmbar")).velocity()
    if A.block.symmetric and (kit.spec.inner == "amg" or isinstance(A.inverse, Multigrid)):
        patches = _patches(reduced, K, thin.velocities, reduced.velocity, LINES.patches)
        dot = partial(reduced.dot, span=reduced.velocity)
        inverse = Chebyshev(A.block, Sum(A.inverse, patches), kit.spec.cycles, dot)
        A, kit.spec = Part(A.block, inverse), replace(kit.spec, cycles=inverse.cycles)

    boost = thin.boost / np.where(thin.pressures.sum(axis=0)[p] > 0, LINES.mass, 1.0)
    boost = reduced.refreshed(boost, p)
    X = kit.like_a_mass(cmbar_block(reduced, A.inverse, stand_in(reduced), boost))
    solver = partial(_laplacian, kit, thin)
    L = darcy_part(kit, A, solver(laplacian_block(reduced)), solver)
    S = _patches(reduced, K, thin.velocities + thin.pressures, p, -LINES.patches)
    return kit.triangular(A, Part(X.block, Sum(X.inverse, L.inverse, S)))


def _patches(
    reduced: ReducedSystem, K: sp.csr_array, patches: sp.csr_array, span: slice, sign: float
) -> Operator:
    if not patches.nnz:  # they all lie on other MPI ranks
        return Function(lambda x: reduced.refreshed(0 * x, span), span.stop - span.start)
    local = Patches(reduced.operator, K, patches, span, sign)
    return Function(lambda x: reduced.refreshed(local.apply(x), span), local.shape[0])


def _laplacian(kit: Kit, thin: ThinCells, block: Block) -> Part:
    """Aggregates would cut across the lines, so the one coarse level keeps a constant per facet."""
    if type(kit) is not Kit:  # PETSc's multigrid begins with that level too
        return kit.like_a_laplacian(block, cycles=2)
    block = kit.anchored(block)
    if kit.spec.pressure_inner == "direct":
        return kit.factorised(block)
    L, constant = block.matrix(), kit.reduced.null.constant
    P = sp.csr_array((constant, (np.arange(L.shape[0]), block.groups.of)))
    lines = thin.pressures[:, kit.reduced.pressure]
    smoother = Sum(solvers.sweeps(block), Patches(block, L, lines, slice(0, L.shape[0]), 0.5))
    largest = 1 + 0.5 * lines.sum(axis=0).max()  # of the smoother's eigenvalues, about
    return Part(block, TwoGrid(block.name, L, P, smoother, 1.4 / largest))
