"""Joining the inverses of blocks into the inverse of a block preconditioner."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from blockprec.condensation import ReducedSystem
from blockprec.errors import InputError
from blockprec.kernels.operator import Operator
from blockprec.kernels.panels import Panels
from blockprec.kernels.vectors import Vectors, dot, norm


class Foreign(Operator):
    """A user's operator or matrix, made safe to call and tested for symmetry."""

    def __init__(self, operator: Any) -> None:
        try:
            self._operator = aslinearoperator(operator)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a {type(operator).__name__} cannot serve as a preconditioner. Give a name, a "
                "LinearOperator, or a function from the reduced system to a LinearOperator."
            ) from error
        if len(shape := self._operator.shape) != 2:  # SciPy takes a batch, from 1.18 on
            raise InputError(
                f"an array of shape {shape} cannot serve as a preconditioner. Give one matrix."
            )
        rows, columns = shape
        if rows != columns:
            raise InputError(f"a preconditioner must be square, and this is {rows} x {columns}.")
        super().__init__(rows)
        x, y = np.random.default_rng(0).standard_normal((2, rows))
        Px, Py = self.apply(x), self.apply(y)
        self.symmetric = abs(dot(y, Px) - dot(x, Py)) <= 1e-6 * (norm(Px) + norm(Py))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._checked(self._operator.matvec, x)

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        return self.apply(x) if self.symmetric else self._checked(self._operator.rmatvec, x)

    def _checked(self, product: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
        try:
            y = np.asarray(product(x.copy()))
        except ValueError as error:
            raise InputError(
                f"the preconditioner failed on a vector of size {x.size} ({error}). "
                "It must return a vector of that size."
            ) from error
        if np.iscomplexobj(y):
            raise InputError("the preconditioner returned complex values. Give a real one.")
        return np.array(y, np.float64).ravel()


def as_operator(operator: LinearOperator) -> Operator:
    return operator if isinstance(operator, Operator) else Foreign(operator)


class BlockDiagonal(Operator):
    """The inverse of a block diagonal preconditioner, from the inverse of each block.

    Args:
        inverses: A LinearOperator or a matrix for each block, in the order of the fields.

    Example:
        >>> BlockDiagonal(0.5 * np.eye(2), np.eye(1)) @ np.ones(3)
        array([0.5, 0.5, 1. ])
    """

    def __init__(self, *inverses: LinearOperator) -> None:
        if not inverses:
            raise InputError("BlockDiagonal has no parts. Give the inverse of each block.")
        self.inverses = [as_operator(inverse) for inverse in inverses]
        self._ends = np.cumsum([inverse.shape[0] for inverse in self.inverses])
        self.symmetric = all(inverse.symmetric for inverse in self.inverses)
        super().__init__(self._ends[-1])

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = x.copy()
        for inverse, part in zip(self.inverses, np.split(y, self._ends[:-1]), strict=True):
            inverse.overwrite(part)
        return y

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        parts = zip(self.inverses, np.split(x, self._ends[:-1]), strict=True)
        return np.concatenate([inverse.apply_transposed(part) for inverse, part in parts])

    def apply_many(self, xs: Vectors) -> Vectors:
        self.overwrite_many(ys := [x.copy() for x in xs])
        return ys

    def overwrite_many(self, xs: Vectors) -> None:
        for inverse, end in zip(self.inverses, self._ends, strict=True):
            inverse.overwrite_many([x[end - inverse.shape[0] : end] for x in xs])


class BlockTriangular(Operator):
    """The inverse of [A B^T; 0 -S], or with `lower` of [A 0; B -S], from those of A and S.

    Args:
        reduced: The system, which supplies B.
        velocity: An inverse of A.
        pressure: An inverse of S, which is positive definite.
        lower: Whether the velocity is solved first.

    Example:
        >>> from blockprec.preconditioners import pressure_solver, velocity_solver
        >>> def upper(reduced):
        ...     S_inverse = pressure_solver(reduced.bab_block())
        ...     return BlockTriangular(reduced, velocity_solver(reduced), S_inverse)
        >>> result = blockprec.solve(blockprec.generate(), upper)
        >>> result.method, result.converged
        ('GMRES', True)
    """

    symmetric = False

    def __init__(
        self,
        reduced: ReducedSystem,
        velocity: LinearOperator,
        pressure: LinearOperator,
        lower: bool = False,
    ) -> None:
        super().__init__(reduced.size)
        self.inverses = [as_operator(velocity), as_operator(pressure)]
        self._u, self._p, self._lower = reduced.velocity, reduced.pressure, lower
        for inverse, span in zip(self.inverses, (self._u, self._p), strict=True):
            if inverse.shape[0] != span.stop - span.start:
                raise InputError(
                    f"a part has size {inverse.shape[0]}, and its block {span.stop - span.start}. "
                    "Give the inverse of the velocity block, then that of the pressure block."
                )
        self._coupling = reduced.coupling(transposed=not lower)
        self._columns = (reduced.A if lower else reduced.C).groups.members

    def apply(self, x: np.ndarray) -> np.ndarray:
        self.overwrite(y := x.copy())
        return y

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        A_inverse, S_inverse = self.inverses
        u, p = x[self._u].copy(), x[self._p].copy()
        if self._lower:
            p = S_inverse.apply_transposed(-p)
            u = A_inverse.apply_transposed(self._transposed_coupling.multiply(p, u, 1.0, -1.0))
        else:
            u = A_inverse.apply_transposed(u)
            p = S_inverse.apply_transposed(self._transposed_coupling.multiply(u, p, -1.0))
        return np.concatenate([u, p])

    @cached_property
    def _transposed_coupling(self) -> Panels:
        return self._coupling.transposed().acting_on(self._columns, self._coupling.rows)

    def overwrite(self, x: np.ndarray) -> None:
        A_inverse, S_inverse = self.inverses
        u, p = x[self._u], x[self._p]
        if self._lower:
            A_inverse.overwrite(u)
            S_inverse.overwrite(self._coupling.multiply(u, p, -1.0))
        else:
            S_inverse.overwrite(np.negative(p, out=p))
            A_inverse.overwrite(self._coupling.multiply(p, u, 1.0, -1.0))

    def apply_many(self, xs: Vectors) -> Vectors:
        self.overwrite_many(ys := [x.copy() for x in xs])
        return ys

    def overwrite_many(self, xs: Vectors) -> None:
        A_inverse, S_inverse = self.inverses
        u, p = [x[self._u] for x in xs], [x[self._p] for x in xs]
        if self._lower:
            A_inverse.overwrite_many(u)
            self._coupling.multiply_many(u, p, -1.0, 1.0)
            S_inverse.overwrite_many(p)
        else:
            S_inverse.overwrite_many([np.negative(x, out=x) for x in p])
            self._coupling.multiply_many(p, u, 1.0, -1.0)
            A_inverse.overwrite_many(u)
