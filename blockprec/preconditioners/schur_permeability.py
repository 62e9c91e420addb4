"""A Schur approximation for narrow domains, drag and small time steps, which are one problem.

In each, a smooth pressure moves less fluid than a mass matrix predicts, and S acts on it as a
Laplacian L does, weighted by a permeability omega. So

    S^-1 ~ (C + theta Mbar)^-1 + L^-1.

With a mass term alone this is the preconditioner of Cahouet and Chabard (1988). Omega is measured:
a smooth pressure pushes on the fluid, and the flow from a velocity solve is held against the flow
that each place would give if its neighbours stood still.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.reduced import through_diagonal
from blockprec.kernels.groups import pattern_of
from blockprec.kernels.operator import Operator, Sum
from blockprec.krylov.cg import conjugate_gradients
from blockprec.preconditioners.kit import Kit, Part, pair_laplacian
from blockprec.preconditioners.registry import schur
from blockprec.preconditioners.schur_mass import cmbar_block, laplacian_block, stand_in
from blockprec.preconditioners.stokes_tuning import PERMEABILITY


class _Flow(NamedTuple):
    pressure: np.ndarray  # as a reduced vector
    force: np.ndarray
    velocity: np.ndarray


@schur("permeability", bubbles=True)
def permeability(kit: Kit, velocity: Part) -> Part:
    """cmbar, and a Laplacian weighted by the measured permeability."""
    reduced, solver = kit.reduced, partial(kit.like_a_laplacian, cycles=2)
    unweighted = solver(laplacian_block(reduced)) if reduced.hybridized else pair_laplacian(kit)
    near_null = velocity.inverse.near_null
    if near_null is not None and near_null.like_a_mass and not reduced.hybridized:
        return unweighted  # A is like its diagonal, and so this is like S
    X = kit.like_a_mass(_like_a_mass(reduced, velocity.inverse, unweighted))
    return Part(X.block, Sum(X.inverse, darcy_part(kit, velocity, unweighted, solver).inverse))


def _like_a_mass(reduced: ReducedSystem, A_inverse: Operator, laplacian: Part) -> Block:
    """The user's mass is left aside: it knows no drag, and perhaps no viscosity.

    In a hierarchical basis no diagonal is like the mass. But there the functions of high degree,
    which the constant leaves out, vary within a cell, and so the Laplacian serves for them.
    """
    mass, near_null = stand_in(reduced), laplacian.inverse.near_null
    if reduced.hybridized or near_null is None:
        return cmbar_block(reduced, A_inverse, mass)
    L = reduced.bab_block().matrix()
    share = abs(near_null.vectors[:, 0]) * np.sqrt(L.diagonal())
    (rows, columns), nearby = L.tocoo().coords, np.zeros(share.size)
    np.maximum.at(nearby, rows, share[columns])
    low = reduced.refreshed(share >= PERMEABILITY.present * nearby, reduced.pressure)
    if reduced.dot(1.0 * low, 1.0 * low, reduced.pressure) > 0.6 * reduced.count(reduced.pressure):
        return cmbar_block(reduced, A_inverse, mass)
    lumped = sp.diags_array(PERMEABILITY.lumped * low * L.diagonal())
    return cmbar_block(reduced, A_inverse, sp.csr_array(L + lumped))


def darcy_part(kit: Kit, velocity: Part, unweighted: Part, solver: Callable[[Block], Part]) -> Part:
    """L, and its inverse by `solver`. `unweighted` is L before omega is known."""
    reduced, flows = kit.reduced, []
    A, A_inverse, dot = reduced.A, velocity.inverse, partial(reduced.dot, span=reduced.velocity)
    for q in _smooth_pressures(reduced, unweighted.inverse):
        x = np.pad(q, (reduced.velocity.stop, 0))
        force = -reduced.operator.apply(x)[reduced.velocity]
        try:
            w = conjugate_gradients(A.apply, A_inverse.apply, force, PERMEABILITY.steps, 0.05, dot)
        except np.linalg.LinAlgError:  # A has free motions, or convection
            w = A_inverse.apply(force)
        flows.append(_Flow(x, force, w))
    # A stabilised trace pressure has a block of its own, which is not shared out among the cells.
    p = reduced.pressure
    by_cells = reduced.hybridized and not reduced.work.largest(reduced.operator.sparse(p, p).nnz)
    return solver(_by_cells(reduced, flows) if by_cells else _by_velocities(kit, flows))


def _smooth_pressures(reduced: ReducedSystem, L_inverse: Operator) -> list[np.ndarray]:
    D, Z = reduced.weights[reduced.pressure] ** -2, reduced.null.constants()
    rng, found, p = np.random.default_rng(0), [], reduced.pressure
    whole = sp.csc_array(sp.vstack([sp.csc_array((p.start, Z.shape[1])), Z]))
    DZ, products = sp.csc_array(sp.diags_array(reduced.weights**-2) @ whole), reduced.work.products
    lengths = products(DZ, whole, None).diagonal()
    for _ in range(PERMEABILITY.probes):
        q = rng.standard_normal(D.size) / np.sqrt(D)
        for _ in range(PERMEABILITY.smoothings):
            r = D * q - (DZ @ (products(DZ, np.pad(q, (p.start, 0)), None) / lengths))[p]
            q = L_inverse.apply(r)
            q /= abs(reduced.dot(q, r, reduced.pressure)) ** 0.5 or 1.0
        found.append(q)
    return found


def _by_cells(reduced: ReducedSystem, flows: list[_Flow]) -> Block:
    """The sum of omega_K C_K, where C_K is the flow in cell K with its traces clamped."""
    terms, pressures = reduced.operator.terms, reduced.C.shape[0]
    clamped = sum(abs(terms.energies(x, x)) for x, _, _ in flows)
    free = sum(abs(terms.energies(x, np.pad(w, (0, pressures)))) for x, _, w in flows)
    omega, G = 1 + _ratio(free, clamped), terms.cells_of_groups()
    around, groups = _ratio(G @ omega, G.sum(axis=1)), terms.groups.of
    around[groups] = reduced.refreshed(around[groups])
    omega = reduced.refreshed_by_cell(_ratio(around @ G, G.sum(axis=0)))  # with the neighbours'
    largest = reduced.work.largest(omega.max(initial=1.0))
    outflow = through_diagonal(reduced.B_direct, reduced.A.diagonal())
    return reduced.C.weighted("L", omega).plus("L", largest * outflow)


def _by_velocities(kit: Kit, flows: list[_Flow]) -> Block:
    """C + B omega diag(A)^-1 B^T, with omega measured around each pressure."""
    reduced = kit.reduced
    D, G = reduced.A.diagonal(), pattern_of(reduced.B)
    share = 1 / np.maximum(G.sum(axis=0), 1)
    clamped = sum(G @ (share * force**2 / D) for _, force, _ in flows)
    free = sum(abs(G @ (share * force * w)) for _, force, w in flows)
    omega = reduced.refreshed(_ratio(free, clamped), reduced.pressure) @ G * share
    omega = np.maximum(reduced.refreshed(omega, reduced.velocity), 0.5)
    return kit.block("L", through_diagonal(reduced.B, D / omega) + reduced.C.matrix())


def _ratio(a: np.ndarray | int, b: np.ndarray | int) -> np.ndarray:
    return np.divide(a, b, out=np.zeros(np.shape(b)), where=np.asarray(b) > 0)
