"""Approximations of the Schur complement under convection, and SIMPLE.

The reduced matrix is [A G; D -C]. Eliminating cells with convection in them makes G differ a little
from D^T. The Laplacians here use D^T, which keeps them definite.
"""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.transposed import left_null_space
from blockprec.errors import InputError
from blockprec.inner.commutator import commutator, commutator_in_cells, velocity_weights
from blockprec.preconditioners.kit import Built, Function, Kit, Part
from blockprec.preconditioners.registry import CYCLES, INNER, recipe, schur

_CYCLES = 2  # a commutator has two Laplacian solves, and multiplies their errors


@schur("lsc")
def lsc(kit: Kit, velocity: Part) -> Part:
    """The least-squares commutator of Elman, Howle, Shadid, Shuttleworth and Tuminaro."""
    reduced = kit.reduced
    in_cells = commutator_in_cells(reduced)
    everywhere = not reduced.work.largest(float(in_cells is None))
    matrix, middle = in_cells if in_cells and everywhere else commutator(reduced)
    L = _laplacian(kit, "L", matrix)

    def inverse(r: np.ndarray) -> np.ndarray:
        return _solve(reduced, L, middle(_solve(reduced, L, r), False))

    def transpose(r: np.ndarray) -> np.ndarray:
        return _solve_transposed(reduced, L, middle(_solve_transposed(reduced, L, r), True))

    return Part(L.block, Function(inverse, matrix.shape[0], False, transpose))


@schur("pcd")
def pcd(kit: Kit, velocity: Part) -> Part:
    """Pressure convection-diffusion (Kay, Loghin and Wathen), from your operators Fp, Ap and Mp.

    S^-1 = Mp^-1 Fp Ap^-1. The system's own mass serves if there is no Mp.
    """
    reduced = kit.reduced
    field, shape, given = list(reduced.slices)[-1], reduced.C.shape, reduced.system.operators
    own_mass = "Mp" not in given and reduced.mass_name in reduced.system.blocks
    needed = ("Fp", "Ap") if own_mass else ("Fp", "Ap", "Mp")
    if missing := [name for name in needed if name not in given]:
        raise InputError(
            f"schur=pcd needs matrices on {field}, and this system lacks {', '.join(missing)}. "
            "Pass operators={'Fp': convection-diffusion, 'Ap': Laplacian, 'Mp': mass} to "
            "from_monolithic, or use schur=lsc, which needs none."
        )
    F, L, *M = (_operator(reduced, name, field) for name in needed)
    mass = kit.like_a_mass(reduced.mass_block() if own_mass else kit.block("Mp", M[0]))
    laplacian = _laplacian(kit, "Ap", L)

    def inverse(r: np.ndarray) -> np.ndarray:
        return mass.inverse.apply(F @ _solve(reduced, laplacian, r))

    def transpose(r: np.ndarray) -> np.ndarray:
        return _solve_transposed(reduced, laplacian, F.T @ mass.inverse.apply_transposed(r))

    return Part(mass.block, Function(inverse, shape[0], False, transpose))


@recipe("simple", (INNER, CYCLES), bubbles=True)
def simple(kit: Kit) -> Built:
    """SIMPLE (Patankar and Spalding): a velocity solve, then a pressure correction."""
    reduced, A = kit.reduced, kit.velocity()
    D, lift = reduced.B, velocity_weights(reduced.A) @ reduced.B.T
    L = _laplacian(kit, "L", D @ lift + reduced.C.matrix())

    def inverse(r: np.ndarray) -> np.ndarray:
        u = A.inverse.apply(r[reduced.velocity])
        p = _solve(reduced, L, D @ u - r[reduced.pressure])
        return np.concatenate([u - lift @ p, p])

    def transpose(r: np.ndarray) -> np.ndarray:
        f = r[reduced.velocity]
        q = _solve_transposed(reduced, L, r[reduced.pressure] - lift.T @ f)
        return np.concatenate([A.inverse.apply_transposed(f + D.T @ q), -q])

    return kit.whole(Function(inverse, reduced.size, False, transpose), A, L)


def _laplacian(kit: Kit, name: str, L: sp.csr_array) -> Part:
    unused = sp.diags_array(1.0 * (L.diagonal() == 0))  # pressures that are in no equation
    return kit.like_a_laplacian(kit.block(name, 0.5 * (L + L.T) + unused), _CYCLES)


def _solve(reduced: ReducedSystem, L: Part, r: np.ndarray) -> np.ndarray:
    """L is pinned at one unknown, where any part of r outside its range would act as a source."""
    u, p = reduced.velocity.stop, reduced.pressure
    return L.inverse.apply(reduced.compatible(np.pad(r, (u, 0)))[p])


def _solve_transposed(reduced: ReducedSystem, L: Part, r: np.ndarray) -> np.ndarray:
    u, p = reduced.velocity.stop, reduced.pressure
    return left_null_space(reduced).without_mean(np.pad(L.inverse.apply_transposed(r), (u, 0)))[p]


def _operator(reduced: ReducedSystem, name: str, field: str) -> sp.csr_array:
    """One of the user's operators, on the unknowns of `field` that remain."""
    X, shape = reduced.system.operators[name], reduced.C.shape
    if X.shape == (reduced.system.sizes[field],) * 2:
        X = reduced.on_kept(X, field)
    if X.shape != shape:
        raise InputError(f"{name} has shape {X.shape}. Give a matrix on {field}, {shape}.")
    return X
