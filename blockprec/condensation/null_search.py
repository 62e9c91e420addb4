"""Null vectors of a sparse matrix: candidates by inverse iteration, and a proof for each.

The proof looks at every equation, beside the size of the vector where that equation acts. A small
eigenvalue that comes from a contrast or a long domain fails it, at the one place where it leaks.
"""

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.tuning import NULL_SEARCH
from blockprec.errors import InputError
from blockprec.kernels.factor import Factor, Solve
from blockprec.kernels.groups import components, grouped

ROUNDED = 1e-3  # six printed digits leave a defect near 1e-5, and an outflow one near 0.1
MAX_NULLITY = 64


class TooManyError(InputError):
    """More null vectors than a stable discretisation has."""


def lowest_modes(
    X: sp.csr_array, below: float, symmetric: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The singular values of X under `below`, and orthonormal vectors. X has a unit diagonal."""
    return _lowest_modes(X, below, _shifted_inverse(X, symmetric))


def _lowest_modes(X: sp.csr_array, below: float, solve: Solve) -> tuple[np.ndarray, np.ndarray]:
    n, rng, width = X.shape[0], np.random.default_rng(0), 4
    while True:
        V = rng.standard_normal((n, min(width, n)))
        for _ in range(4):
            V = np.linalg.qr(solve(V))[0]
        _, values, rotation = np.linalg.svd(X @ V, full_matrices=False)
        small = values < below
        if not small.all() or V.shape[1] == n:
            return values[small][::-1], V @ rotation[small][::-1].T
        if width > MAX_NULLITY:
            raise TooManyError(
                f"the matrix has more than {MAX_NULLITY} null vectors, so the discretisation is "
                "not stable. Check its blocks for missing entries."
            )
        width *= 3


def kernel_of(G: sp.csr_array) -> tuple[sp.csc_array, float]:
    """The proved null vectors of a matrix in natural units, and how far they are from null.

    Rows and columns are equilibrated first, which removes coefficients such as the viscosity.
    """
    given, (G, scale) = G, equilibrated(G)
    X = sp.csr_array(G.T @ G)
    alone, rest = np.flatnonzero(X.diagonal() == 0), np.flatnonzero(X.diagonal())
    found = [sp.eye_array(X.shape[0], format="csc")[:, alone]]
    if rest.size:
        X, G = X[rest][:, rest], G[:, rest]
        solve = _shifted_inverse(X, True)
        for V in _candidates(X, solve):
            V = _polished(V, G, solve)
            if np.any(null := defects(G, V) < ROUNDED):
                V = V[:, null].tocoo()
                found.append(sp.csc_array((V.data, (rest[V.row], V.col)), (scale.size, V.shape[1])))
    Z = sp.csc_array(sp.diags_array(scale) @ sp.hstack(found))
    if not (Z.nnz and given.shape[0]):
        return Z, 0.0
    left, size = (np.ravel(abs(V).max(axis=0).toarray()) for V in (given @ Z, Z))
    return Z, float(np.max(left / size))


def defects(G: sp.csr_array, V: sp.csc_array) -> np.ndarray:
    """For each column v, the largest entry of G v over the size of v on that row's unknowns.

    Rows of G have unit norm, or are empty.
    """
    V = sp.csc_array(V @ sp.diags_array(1 / np.ravel(abs(V).max(axis=0).toarray())))
    near = sp.csr_array((np.ones(G.nnz), G.indices, G.indptr), shape=G.shape) @ V.power(2)
    near.data = 1 / np.sqrt(near.data + 1e-8)  # where v is round-off, so is the residual
    return np.ravel(abs(G @ V).multiply(near).max(axis=0).toarray())


def equilibrated(G: sp.csr_array) -> tuple[sp.csr_array, np.ndarray]:
    """G with unit columns and rows of about one length, and the factors of its columns."""
    squares, left, right = G.power(2), np.ones(G.shape[0]), np.ones(G.shape[1])
    for _ in range(3):
        left = _reciprocal(squares @ right)
        right = _reciprocal(left @ squares)
    left, right = np.sqrt(left), np.sqrt(right)
    return sp.csr_array(sp.diags_array(left) @ G @ sp.diags_array(right)), right


def _reciprocal(x: np.ndarray) -> np.ndarray:
    return np.divide(1, x, out=np.ones_like(x), where=x > 0)


def _polished(V: sp.csc_array, G: sp.csr_array, solve: Solve) -> sp.csc_array:
    """G^T G has squared the round-off. A correction from G itself takes that back."""
    rows, V = V.indices, V.copy()
    overlapping = np.unique(rows).size < rows.size
    X = V.toarray() if overlapping else V.sum(axis=1)[:, None]
    step = solve(G.T @ (G @ X))
    X -= step if abs(step).max() < 1e-3 * abs(X).max() else 0.0  # or else it is no null vector
    V.data = X[rows, np.repeat(np.arange(V.shape[1]), np.diff(V.indptr)) * overlapping]
    return V


def _candidates(X: sp.csr_array, solve: Solve) -> list[sp.csc_array]:
    """The lowest modes of each connected piece. One search serves all pieces at once."""
    pieces = grouped(components(X.shape[0], [(X, 0, 0)]))
    count = pieces.sizes.size
    if count == 1:
        V = _lowest_modes(X, NULL_SEARCH.candidate, solve)[1]
        return [sp.csc_array(V)] * bool(V.size)
    rng = np.random.default_rng(0)
    layers: list[np.ndarray] = []
    found: list[sp.csc_array] = []
    while len(layers) <= MAX_NULLITY:
        v = rng.standard_normal(X.shape[0])
        for _ in range(4):
            v = solve(v)
            for earlier in layers * 2:
                v -= earlier * np.bincount(pieces.of, earlier * v, count)[pieces.of]
            v *= np.sqrt(_reciprocal(np.bincount(pieces.of, v * v, count)))[pieces.of]
        low = np.bincount(pieces.of, (X @ v) ** 2, count) < NULL_SEARCH.candidate**2
        if not (low := low & (pieces.sizes > len(layers))).any():
            return found
        layers.append(v * low[pieces.of])
        found.append(sp.csc_array((v, (np.arange(v.size), pieces.of)))[:, low])
    raise TooManyError(
        f"the pressure has more than {MAX_NULLITY} null vectors, so the discretisation is not "
        "stable. Check the blocks of B for missing entries."
    )


def _shifted_inverse(X: sp.csr_array, symmetric: bool) -> Solve:
    shifted = sp.csr_array(X + NULL_SEARCH.shift * sp.eye_array(X.shape[0]))
    return Factor(shifted, symmetric=symmetric, name="a block, in search of null vectors,").solve
