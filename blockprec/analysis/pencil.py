"""The eigenvalue problems A x = lambda P x that a reduced system gives rise to."""

from dataclasses import dataclass

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator
from blockprec.krylov.driver import Apply


@dataclass(frozen=True, eq=False)
class Pencil:
    """A symmetric A and a preconditioner P^-1, without Dirichlet unknowns and null vectors.

    Attributes:
        name: That of A, for messages.
        scale: About the square root of A's diagonal, and zero at Dirichlet unknowns.
        negatives, nullity: How many eigenvalues of A are negative, and zero.
        to_range: A projection onto the range of A.
        off_null: Its transpose, which takes out null vectors.
        noise: The relative error of one product.
    """

    name: str
    A: Operator
    P_inverse: Operator
    scale: np.ndarray
    negatives: int = 0
    nullity: int = 0
    to_range: Apply = np.asarray
    off_null: Apply = np.asarray
    noise: float = 1e-13

    def start(self) -> np.ndarray:
        """A seeded random residual."""
        return self.to_range(self.scale * np.random.default_rng(0).standard_normal(self.scale.size))

    def indefinite(self) -> InputError:
        return InputError(
            f"the preconditioner of {self.name} is symmetric but not positive definite, so MINRES "
            "cannot use it. Check the sign of each of its blocks, and that its values are finite."
        )


def whole_pencil(reduced: ReducedSystem, P_inverse: Operator) -> Pencil:
    """The reduced matrix. By Sylvester's law it has a negative eigenvalue for each pressure."""
    scale, nullity = _scale(reduced), reduced.nullspace.shape[1]
    negatives = reduced.size - reduced.velocity.stop - nullity
    if negatives == 0 or not scale[reduced.velocity].any():
        raise InputError(
            f"the reduced system has no free {'velocity' if negatives else 'pressure'} unknown, "
            "so it is not a saddle-point problem. Use a mesh with more cells."
        )
    return Pencil("the reduced matrix", reduced.operator, P_inverse, scale, negatives, nullity,
                  reduced.compatible, reduced.without_mean)  # fmt: skip


def velocity_pencil(reduced: ReducedSystem, block: Block, P_inverse: Operator) -> Pencil:
    scale = np.sqrt(block.diagonal())
    scale[reduced.fixed()] = 0.0
    return Pencil(block.name, block, P_inverse, scale)


def pressure_pencil(block: Block, P_inverse: Operator) -> Pencil:
    return Pencil(block.name, block, P_inverse, np.sqrt(block.diagonal()))


def schur_pencil(reduced: ReducedSystem, A_inverse: Operator, P_inverse: Operator) -> Pencil:
    """S = C + B A^-1 B^T."""
    return Pencil(
        "the Schur complement",
        _Schur(reduced, A_inverse),
        P_inverse,
        _scale(reduced)[reduced.pressure],
        nullity=reduced.nullspace.shape[1],
        to_range=lambda q: _on_pressure(reduced, reduced.compatible, q)[reduced.pressure],
        off_null=lambda q: _on_pressure(reduced, reduced.without_mean, q)[reduced.pressure],
    )


class _Schur(Operator):
    def __init__(self, reduced: ReducedSystem, A_inverse: Operator) -> None:
        super().__init__(reduced.size - reduced.velocity.stop)
        self._reduced, self._A_inverse = reduced, A_inverse

    def apply(self, x: np.ndarray) -> np.ndarray:
        reduced, K = self._reduced, self._reduced.operator.apply
        force = _on_pressure(reduced, K, x)[reduced.velocity]
        return K(np.concatenate([self._A_inverse.apply(force), -x]))[reduced.pressure]


def _on_pressure(reduced: ReducedSystem, apply: Apply, q: np.ndarray) -> np.ndarray:
    return apply(np.concatenate([np.zeros(reduced.velocity.stop), q]))


def _scale(reduced: ReducedSystem) -> np.ndarray:
    scale = 1 / reduced.weights
    scale[reduced.fixed()] = 0.0
    return scale
