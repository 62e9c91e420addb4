"""The augmented Lagrangian (Benzi and Olshanskii, 2006).

Adding gamma G W^-1 times the constraint to the momentum equation makes W / gamma a good Schur
complement. Here that row operation is part of the preconditioner, so the residuals stay those of
the user's system. The two together invert [A G; D -C - W / gamma].

In the paper's method the constraint of pbar is the jump of the normal velocity, so the term is the
penalty of Lindsay, Rhebergen and Southworth (2025). It couples neighbouring cells, and u could not
be eliminated after adding it. Keeping pbar as its carrier leaves the elimination local.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import sparse_block
from blockprec.errors import InputError
from blockprec.inner import solvers
from blockprec.inner.commutator import gradient, velocity_weights
from blockprec.inner.two_level import two_level
from blockprec.kernels.factor import Factor
from blockprec.preconditioners.kit import Built, Function, Kit
from blockprec.preconditioners.registry import Option, recipe

_GAMMA = Option("gamma", "the weight of the penalty, relative to the viscous term", 1e4)
_INNER = Option("inner", "how the penalised block is inverted", "direct", ("direct", "amg"))


@recipe("al", (_GAMMA, _INNER), bubbles=True)
def augmented_lagrangian(kit: Kit) -> Built:
    """The augmented Lagrangian: a penalty on the divergence, or on the normal velocity's jump."""
    kit.require_native()
    reduced, gamma, exact = kit.reduced, kit.spec["gamma"], kit.spec.inner == "direct"
    if not gamma > 0:
        raise InputError("al needs a penalty. Give gamma above zero, such as al:gamma=100.")
    D, G, C = reduced.B, gradient(reduced), reduced.C.matrix()
    W = _weights(reduced, D, G, C) / gamma
    if C.nnz:  # the inverse of C + W is dense, so the pressure stays in the matrix
        shift = sp.diags_array(np.pad(-W, (reduced.velocity.stop, 0)), format="csr")
        whole = reduced.operator.plus("the penalised matrix", shift)
        if not exact:
            return kit.whole(two_level(whole, reduced.velocity.stop))
        solve = Factor(whole, reduced.weights, symmetric=reduced.symmetric).solve
        return kit.whole(Function(solve, reduced.size, False, partial(solve, transposed=True)))

    A = sp.csr_array(reduced.A.matrix() + G @ sp.diags_array(1 / W) @ D)
    block = sparse_block("the penalised velocity block", A, [A.shape[0]], symmetric=False)
    A_inverse = solvers.Direct(block) if exact else two_level(block)

    def inverse(r: np.ndarray) -> np.ndarray:
        g = r[reduced.pressure]
        u = A_inverse.apply(r[reduced.velocity] + G @ (g / W))
        return np.concatenate([u, (D @ u - g) / W])

    def transpose(r: np.ndarray) -> np.ndarray:
        g = r[reduced.pressure]
        u = A_inverse.apply_transposed(r[reduced.velocity] + D.T @ (g / W))
        return np.concatenate([u, (G.T @ u - g) / W])

    return kit.whole(Function(inverse, reduced.size, False, transpose))


def _weights(
    reduced: ReducedSystem, D: sp.csr_array, G: sp.csr_array, C: sp.csr_array
) -> np.ndarray:
    """The diagonal of the pressure mass, or of D diag(A)^-1 G + C, in the units of the latter."""
    W: np.ndarray = abs((D @ velocity_weights(reduced.A)).multiply(G.T).sum(axis=1) + C.diagonal())
    W[W == 0] = 1.0
    if reduced.mass_name in reduced.system.blocks:
        mass = reduced.mass(reduced.mass_name).diagonal()
        if mass.shape == W.shape and np.all(mass > 0):
            return mass * np.median(W / mass)
    return W
