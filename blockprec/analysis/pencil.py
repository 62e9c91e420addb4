"""The eigenvalue problems A x = lambda P x that a reduced system gives rise to."""

from dataclasses import dataclass, replace

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot
from blockprec.krylov.driver import Apply
from blockprec.system.scales import Role


@dataclass(frozen=True, eq=False)
class Pencil:
    """A matrix A and a preconditioner P^-1, without Dirichlet unknowns and null vectors.

    Attributes:
        name: That of A, for messages.
        scale: About the square root of A's diagonal, and zero at Dirichlet unknowns.
        negatives, nullity: How many eigenvalues of A are negative, and zero.
        to_range: A projection onto the range of A.
        off_null: Its transpose, which takes out null vectors.
        noise: The relative error of one product.
        positive_block: The name of the block to blame for too many negative eigenvalues.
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
    positive_block: str = ""

    @property
    def symmetric(self) -> bool:
        """Whether the eigenvalues are real."""
        return bool(self.A.symmetric and self.P_inverse.symmetric)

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
    if np.count_nonzero(scale) <= nullity:
        raise InputError("no free unknown remains, so there is no spectrum. Use more cells.")
    pencil = Pencil("the reduced matrix", reduced.operator, P_inverse, scale, 0, nullity,
                    reduced.compatible, reduced.without_mean)  # fmt: skip
    if not reduced.saddle:
        return _with_positive_sign(pencil)
    roles, pressures = reduced.work.roles, reduced.null.pressures.shape[1]
    spans = (span for field, span in reduced.slices.items() if roles[field] is not Role.VELOCITY)
    negatives = sum(span.stop - span.start for span in spans) - pressures
    if negatives == 0 or not scale[reduced.velocity].any():
        raise InputError(
            f"the reduced system has no free {'velocity' if negatives else 'pressure'} unknown, "
            "so it is not a saddle-point problem. Use a mesh with more cells."
        )
    return replace(pencil, negatives=negatives, positive_block=reduced.A.name)


def _with_positive_sign(pencil: Pencil) -> Pencil:
    """Darcy flow leaves a negative definite matrix, and the Krylov methods ignore that sign."""
    r = pencil.start()
    x = np.divide(r, pencil.scale**2, out=np.zeros(r.size), where=pencil.scale > 0)
    if dot(x, pencil.A.apply(x)) < 0:
        pencil = replace(pencil, A=_Negative(pencil.A))
    if dot(r, pencil.P_inverse.apply(r)) < 0:
        pencil = replace(pencil, P_inverse=_Negative(pencil.P_inverse))
    return pencil


class _Negative(Operator):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.shape[0])
        self._operator, self.symmetric = operator, operator.symmetric

    def apply(self, x: np.ndarray) -> np.ndarray:
        return -self._operator.apply(x)


def velocity_pencil(reduced: ReducedSystem, block: Block, P_inverse: Operator) -> Pencil:
    """A velocity block, without the rigid motions that it does not see."""
    scale, V = np.sqrt(abs(block.diagonal())), reduced.null.free_velocities()
    scale[reduced.fixed()] = 0.0
    if not V.size:
        return Pencil(block.name, block, P_inverse, scale)
    DV = scale[:, None] ** 2 * V
    DV = DV @ np.linalg.inv(V.T @ DV)
    return Pencil(block.name, block, P_inverse, scale, 0, V.shape[1],
                  lambda r: r - DV @ (r @ V), lambda x: x - V @ (x @ DV))  # fmt: skip


def pressure_pencil(block: Block, P_inverse: Operator) -> Pencil:
    return Pencil(block.name, block, P_inverse, np.sqrt(block.diagonal()))


def schur_pencil(reduced: ReducedSystem, A_inverse: Operator, P_inverse: Operator) -> Pencil:
    """S = C + B A^-1 B^T."""
    return Pencil(
        "the Schur complement",
        _Schur(reduced, A_inverse),
        P_inverse,
        _scale(reduced)[reduced.pressure],
        nullity=reduced.null.pressures.shape[1],
        to_range=lambda q: _on_pressure(reduced, reduced.compatible, q)[reduced.pressure],
        off_null=lambda q: _on_pressure(reduced, reduced.without_mean, q)[reduced.pressure],
    )


class _Schur(Operator):
    def __init__(self, reduced: ReducedSystem, A_inverse: Operator) -> None:
        super().__init__(reduced.size - reduced.velocity.stop)
        self._reduced, self._A_inverse, self.symmetric = reduced, A_inverse, reduced.symmetric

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
