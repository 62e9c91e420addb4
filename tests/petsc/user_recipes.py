"""Recipes as a user writes them, with no thought of ranks."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from blockprec.preconditioners.kit import Function
from blockprec.preconditioners.schur_mass import laplacian_block
from blockprec.recipes import Part, recipe


@recipe("own-simple")
def simple(kit):
    """SIMPLE, with its own product of blocks."""
    reduced = kit.reduced
    u, p, B, d = reduced.velocity, reduced.pressure, reduced.B, reduced.A.diagonal()
    A = kit.velocity()
    S = kit.like_a_laplacian(kit.block("S", reduced.C.matrix() + B @ sp.diags_array(1 / d) @ B.T))

    def apply(r):
        velocity = A.inverse.apply(r[u])
        pressure = S.inverse.apply(B @ velocity - r[p])
        return np.concatenate([velocity - B.T @ pressure / d, pressure])

    return kit.whole(apply, A, S)


@recipe("own-lower")
def lower(kit):
    """Block Gauss-Seidel, through products with the whole matrix."""
    reduced = kit.reduced
    u, p = reduced.velocity, reduced.pressure
    A, S = kit.velocity(), kit.like_a_mass(reduced.bab_block())

    def apply(r):
        x = np.zeros(r.size)
        x[u] = A.inverse.apply(r[u])
        x[p] = S.inverse.apply(reduced.operator.apply(x)[p] - r[p])
        return x

    return kit.whole(apply, A, S)


def wrapped(kit):
    """A polynomial of the velocity's solver, and a sum of two parts for the pressure."""
    A, inverse = kit.velocity()

    def twice(r):
        x = inverse.apply(r)
        return 0.5 * x + 0.1 * inverse.apply(A.apply(x))

    M = kit.like_a_mass(kit.reduced.mass_block())
    L = kit.like_a_laplacian(laplacian_block(kit.reduced))
    return Part(A, Function(twice, A.shape[0])), Part(M.block, M.inverse + 1e-3 * L.inverse)


@recipe("own-diagonal", symmetric=True)
def diagonal(kit):
    return kit.diagonal(*wrapped(kit))


@recipe("own-upper")
def upper(kit):
    return kit.triangular(*wrapped(kit))


@recipe("own-native")
def native(kit):
    kit.require_native()
    return kit.direct()


@recipe("own-ladder")
def ladder(kit):
    """A poor method, with a rung above it that only the native back end has."""
    rungs = kit.spec.renamed("own-native"), kit.spec.renamed("direct")
    return replace(kit.whole(lambda r: r * kit.reduced.weights**6), stronger=rungs)
