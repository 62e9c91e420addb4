"""Small Stokes systems, awkward forms of them, and measures of a solution's error."""

import functools
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from support.direct import direct_solution
from support.simplices import box
from support.small_systems import changed
from support.variants import in_basis

import blockprec

MATRICES = Path(__file__).parents[2] / "matrices"


@functools.cache
def small(problem="cavity", dim=2, n=3, **options):
    """A system on n^dim cubes of simplices. It is shared, so leave it unchanged."""
    return blockprec.generate(problem, mesh=box(dim, n), **options)


@functools.cache
def stored(name):
    return blockprec.load(MATRICES / f"{name}.h5")


@functools.cache
def exact(system):
    return direct_solution(system)


def scrambling(system, seed=0, decades=4):
    """For each field, a permutation with random signs and sizes."""
    rng = np.random.default_rng(seed)
    return {
        field: sp.csr_array(
            (rng.choice([-1, 1], n) * 10 ** (decades * rng.uniform(-0.5, 0.5, n)),
             (np.arange(n), rng.permutation(n))), shape=(n, n))
        for field, n in system.sizes.items()
    }  # fmt: skip


def mixing(labels, seed=0):
    """A well-conditioned change of basis that mixes all the unknowns of each label."""
    rng, order = np.random.default_rng(seed), np.argsort(labels, kind="stable")
    blocks = [
        np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.5, 2, n)
        for n in np.unique(labels, return_counts=True)[1]
    ]
    back = np.argsort(order)
    return sp.csr_array(sp.block_diag(blocks))[back][:, back]


def facets(system, field):
    """Label each trace unknown by the set of cells that it touches."""
    G = sp.coo_array(system.A_ubar if field == "ubar" else system.B_pbar)
    touched = sp.lil_array(sp.coo_array((np.ones(G.nnz), (G.row, system.cells["u"][G.col]))))
    numbers = {}
    return np.array([numbers.setdefault(tuple(cells), len(numbers)) for cells in touched.rows])


def without(system, **dropped):
    """The system without the given unknowns of each field."""
    kept = {f: np.delete(np.arange(system.sizes[f]), rows) for f, rows in dropped.items()}
    T = {f: sp.eye_array(system.sizes[f], format="csc")[:, rows] for f, rows in kept.items()}
    return in_basis(system, T)


def with_coupled_components(system):
    """Add (div u, div v), which is what a symmetric gradient adds to the Laplacian."""
    M_inverse = sp.csr_array(np.linalg.inv(system.M.toarray()))
    return changed(system, A_uu=system.A_uu + system.B_pu.T @ M_inverse @ system.B_pu)


def six_digits(values):
    return np.char.mod("%.5e", values).astype(float)


def single(values):
    return values.astype(np.float32)


def rounded(system, rounding):
    blocks = {
        name: sp.csr_array((rounding(A.data), A.indices, A.indptr), shape=A.shape)
        for name, A in system.blocks.items()
    }
    return type(system)(**blocks, rhs={field: rounding(b) for field, b in system.rhs.items()})


def joined(fields):
    return np.concatenate(list(fields.values()))


def full_residual(system, fields, rhs=None):
    """The relative residual of the system before any condensation."""
    b = joined(system.as_fields(rhs or system.rhs))
    return np.linalg.norm(b - system.matrix() @ joined(fields)) / np.linalg.norm(b)


def velocity_error(system, fields, reference=None):
    """The relative error of (u, ubar) in the energy norm."""
    reference = reference or exact(system)
    A = sp.block_array([[system.A_uu, system.A_ubar.T], [system.A_ubar, system.A_ubarubar]])
    x, y = (np.r_[f["u"], f["ubar"]] for f in (fields, reference))
    return np.sqrt((x - y) @ A @ (x - y) / (y @ A @ y))


def back(T, fields):
    """A solution of `in_basis(system, T)`, in the basis of `system`."""
    return {field: T[field] @ x if field in T else x for field, x in fields.items()}


def staggered(n=8, outflow=False):
    """The blocks of the marker-and-cell Stokes pair on an n x n grid: nothing to condense."""
    eye, faces = sp.eye_array(n), n - 1 + outflow
    D_x, D_y = (sp.eye_array(n, m) - sp.eye_array(n, m, k=-1) for m in (faces, n - 1))
    walls = D_y @ D_y.T + sp.diags_array(np.r_[2.0, np.zeros(n - 2), 2.0])
    A = sp.block_diag([sp.kronsum(walls, D_x.T @ D_x), sp.kronsum(D_y.T @ D_y, walls)])
    B = sp.hstack([sp.kron(D_x, eye), sp.kron(eye, D_y)]) / n
    force = np.random.default_rng(0).standard_normal(A.shape[0])
    return {"A": A, "B": B, "M": sp.eye_array(n * n) / n**2, "rhs": {"u": force}}
