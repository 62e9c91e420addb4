"""Complex Ritz values of A P^-1, where the matrix or the preconditioner is not symmetric."""

import numpy as np
from scipy import linalg

from blockprec.analysis.estimates import Eigenvalues, ranges_of
from blockprec.analysis.pencil import Pencil
from blockprec.errors import InputError
from blockprec.kernels.vectors import add_combination, norm, project
from blockprec.limits import require_memory

_STEPS = 120  # the basis is kept, so this bounds the memory


def arnoldi(pencil: Pencil, tol: float, max_steps: int, vectors: bool = False) -> Eigenvalues:
    """The errors are residual norms, in the equilibrated norm that GMRES minimises."""
    V, H = hessenberg(pencil, max_steps)
    steps = H.shape[1]
    values, Y = linalg.eig(H[:steps])
    order = np.argsort(abs(values))
    values, Y = values[order], Y[:, order]
    residuals = H[-1, -1] * abs(Y[-1]) + pencil.noise * abs(values[-1])
    ranges = ranges_of(abs(values[[0, -1]]), residuals[[0, -1]], tol)
    pairs = [(values[i], pencil.scale * (Y[:, i] @ V)) for i in (0, -1) if vectors]
    return Eigenvalues(ranges, values, residuals, np.full(steps, 1 / steps), steps, pairs)


def hessenberg(pencil: Pencil, max_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The basis in rows, and the matrix, which has one more row than columns."""
    scale = pencil.scale
    weights = np.divide(1.0, scale, out=np.zeros(scale.size), where=scale > 0)
    length = min(_STEPS, max_steps, int(np.count_nonzero(scale)) - pencil.nullity)
    require_memory(8 * (length + 1) * scale.size, "the Arnoldi basis", "Lower steps.")
    V, H = np.empty((length + 1, scale.size)), np.zeros((length + 1, length))
    V[0] = weights * pencil.start()
    V[0] /= norm(V[0])
    for steps in range(1, length + 1):
        w, column = V[steps], H[: steps + 1, steps - 1]
        w[:] = weights * pencil.A.apply(pencil.P_inverse.apply(scale * V[steps - 1]))
        for _ in range(2):
            w[:] = weights * pencil.to_range(scale * w)
            overlap = project(V[:steps], w)
            add_combination(V[:steps], -overlap, w)
            column[:-1] += overlap
        column[-1] = norm(w)
        if not np.isfinite(column).all():
            raise InputError(
                "the preconditioner returns values that are not finite. Check its blocks."
            )
        if column[-1] <= 1e-10 * norm(column):
            break
        w /= column[-1]
    return V[:steps], H[: steps + 1, :steps]
