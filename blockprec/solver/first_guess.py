"""A first guess for a force that the pressure alone nearly balances, as at a small viscosity.

A smooth pressure leaves a small residual, so GMRES would spend a third of its steps on it before
it saw the velocity. But with no velocity the last equation is -C p = b_p, a Poisson problem.
"""

import numpy as np

from blockprec.errors import InputError
from blockprec.kernels.vectors import dot, norm
from blockprec.krylov.cg import conjugate_gradients
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.schur_mass import laplacian_block

_HIDDEN = 2.5  # the pressure's energy over the squared residual; random forces gave 0.9 to 1.7
_RTOL, _STEPS = 1e-3, 20
_USEFUL = 2.5  # the residual may even grow a little, since what is left of it is rough


def balancing_pressure(
    kit: Kit, built: Built, b: np.ndarray, flux: np.ndarray
) -> np.ndarray | None:
    """A guess with no velocity, or None if it would not help.

    `flux` is the part of b_p that the boundary's data give, and that no pressure balances.
    """
    reduced = built.reduced
    u, p, size = reduced.velocity, reduced.pressure, norm(reduced.weights * b)
    A_inverse, S_inverse = (part.inverse for part in built.parts)
    x = np.zeros(b.size)
    x[u] = A_inverse.apply(b[u])
    divergence = reduced.operator.apply(x)[p] - b[p]
    if not dot(divergence, S_inverse.apply(divergence)) > _HIDDEN * size**2:
        return None
    try:
        L, L_inverse = reduced.once(
            "Laplacian", lambda: kit.like_a_laplacian(laplacian_block(reduced))
        )
        x[u], x[p] = 0.0, conjugate_gradients(L.apply, L_inverse.apply, flux - b[p], _STEPS, _RTOL)
    except (InputError, np.linalg.LinAlgError):  # C is singular in ways that the system is not
        return None
    return x if norm(reduced.weights * (b - reduced.operator.apply(x))) < _USEFUL * size else None
