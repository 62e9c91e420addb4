"""Small flows coupled to other physics, on the unit square with an open top, by scikit-fem."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.sparse.linalg import spsolve
from skfem.helpers import ddot, div, dot, grad, mul, sym_grad


def _form(integrand, trial, test=None):
    """The matrix on the free unknowns of two spaces, each a basis with its free rows."""
    test = test or trial
    A = fem.BilinearForm(integrand).assemble(trial[0], test[0])
    return sp.csr_array(A)[test[1]][:, trial[1]]


def _wind(w):
    x, y = np.pi * w.x
    return np.array([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])


def _space(cells, element, walls=True):
    mesh = fem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    basis = fem.Basis(mesh, element, intorder=4)
    held = basis.get_dofs(mesh.facets_satisfying(lambda x: x[1] < 1, boundaries_only=True))
    return basis, basis.complement_dofs(held) if walls else np.arange(basis.N)


def _stokes(cells):
    V = _space(cells, fem.ElementVector(fem.ElementTriP2()))
    Q = _space(cells, fem.ElementTriP1(), walls=False)
    A = _form(lambda u, v, _: 2 * ddot(sym_grad(u), sym_grad(v)), V)
    return V, Q, A, _form(lambda u, q, _: -div(u) * q, V, Q)


def _problem(blocks, *names):
    sizes = [next(A.shape[0] for A in row if A is not None) for row in blocks]
    K, labels = sp.csr_array(sp.block_array(blocks)), np.repeat(names, sizes)
    b = np.random.default_rng(0).random(labels.size) * (labels == "u")
    return SimpleNamespace(K=K, b=b, labels=labels, x=spsolve(K.tocsc(), b))


@cache
def heated(cells=12):
    """A Newton step for thermal convection, at a Rayleigh number of 10^4."""
    V, _, A, B = _stokes(cells)
    S = _space(cells, fem.ElementTriP2())
    heat = _form(lambda t, s, w: dot(grad(t), grad(s)) + 20 * dot(_wind(w), grad(t)) * s, S)
    buoyancy = _form(lambda t, v, _: -1e4 * t * v[1], S, V)
    advected = _form(lambda u, s, _: (u[1] - u[0]) * s, V, S)
    return _problem([[A, B.T, buoyancy], [B, None, None], [advected, None, heat]], "u", "p", "T")


@cache
def stages(cells=12, step=0.1):
    """Two Gauss-Legendre stages of unsteady Stokes flow."""
    V, _, A, B = _stokes(cells)
    T = step * (0.25 + np.array([[0, -1], [1, 0]]) / 12**0.5)
    F = sp.kron(np.eye(2), _form(lambda u, v, _: dot(u, v), V)) + sp.kron(T, A)
    return _problem([[F, sp.kron(T, B.T)], [sp.kron(T, B), None]], "u", "p")


@cache
def stratified(cells=12):
    """div(rho u) = 0, for a density that falls with height."""
    V, Q, A, B = _stokes(cells)
    D = _form(lambda u, q, w: -np.exp(-w.x[1]) * (div(u) - u[1]) * q, V, Q)
    return _problem([[A, B.T], [D, None]], "u", "p")


@cache
def stabilised(cells=24, viscosity=2e-3):
    """Equal order with SUPG and PSPG, in the form [A G; -G^T C] that has a positive diagonal."""
    V = _space(cells, fem.ElementVector(fem.ElementTriP1()))
    Q = _space(cells, fem.ElementTriP1(), walls=False)
    tau = 1 / (2 * cells + 12 * viscosity * cells**2)

    def along(u, w):
        return mul(grad(u), _wind(w))

    A = _form(
        lambda u, v, w: (
            viscosity * ddot(grad(u), grad(v)) + dot(along(u, w), v + tau * along(v, w))
        ),
        V,
    )
    G = _form(lambda p, v, w: tau * dot(grad(p), along(v, w)) - p * div(v), Q, V)
    D = _form(lambda u, q, w: tau * dot(grad(q), along(u, w)) + q * div(u), V, Q)
    C = _form(lambda p, q, _: tau * dot(grad(p), grad(q)), Q)
    return _problem([[A, G], [D, C]], "u", "p")


@cache
def seepage(cells=12):
    """A head that diffuses slowly, and trades fluid with the flow by a skew coupling."""
    V, _, A, B = _stokes(cells)
    S = _space(cells, fem.ElementTriP2())
    E = _form(lambda h, v, w: h * v[1] * (w.x[1] < 0.25), S, V)
    L = _form(lambda h, s, _: 1e-4 * dot(grad(h), grad(s)), S)
    return _problem([[A, B.T, E], [B, None, None], [-E.T, None, L]], "u", "p", "head")


@cache
def consolidation(cells=12):
    """Biot's equations for displacement, flux and pressure, in SI units."""
    V, _, A, _ = _stokes(cells)
    W, Q = _space(cells, fem.ElementTriRT0()), _space(cells, fem.ElementTriP0(), walls=False)
    B, B_w = (_form(lambda u, q, _: -div(u) * q, space, Q) for space in (V, W))
    drag, storage = _form(lambda u, v, _: 1e10 * dot(u, v), W), _form(lambda p, q, _: p * q, Q)
    blocks = [[1e7 * A, None, B.T], [None, drag, B_w.T], [B, B_w, -1e-10 * storage]]
    return _problem(blocks, "u", "flux", "p")


def error(problem, x):
    """The largest relative error of a field, against SuperLU's answer."""
    fields = (problem.labels == name for name in set(problem.labels))
    return max(np.linalg.norm((x - problem.x)[f]) / np.linalg.norm(problem.x[f]) for f in fields)
