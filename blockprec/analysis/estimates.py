"""Computed eigenvalues, each with its error."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """A value, its absolute error, and whether that error is within the tolerance."""

    value: float
    error: float
    converged: bool


class Range(NamedTuple):
    """The two ends of a set of eigenvalues."""

    min: Estimate
    max: Estimate

    @property
    def values(self) -> tuple[float, float]:
        return self.min.value, self.max.value

    @property
    def converged(self) -> bool:
        return self.min.converged and self.max.converged

    @property
    def ratio(self) -> float:
        """The end that is larger in size over the other."""
        sizes = np.abs(self.values)
        return float(sizes.max() / sizes.min()) if sizes.min() else np.inf


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """What an eigensolver found, off the null space.

    Attributes:
        ranges: The negative and the positive range; or one, for a definite matrix or for the
            modulus of complex values.
        values: Every eigenvalue, or the Ritz values.
        errors: For each value, a bound on its residual.
        weights: For each value, its share of the spectrum or of the start vector.
        steps: Products with the matrix; 0 for a dense solver.
        pairs: If they were asked for, an eigenvalue at each end, with P times its eigenvector.
    """

    ranges: list[Range]
    values: np.ndarray = field(repr=False)
    errors: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    steps: int = 0
    pairs: list[tuple[complex, np.ndarray]] = field(default_factory=list, repr=False)


def ranges_of(ends: np.ndarray, errors: np.ndarray, tol: float) -> list[Range]:
    """Pair up `ends`. One has converged if its error is at most `tol` of the smallest it can be."""
    estimates = [
        Estimate(value, error, error <= tol * (abs(value) - error))
        for value, error in zip(ends.tolist(), errors.tolist(), strict=True)
    ]
    return [Range(*pair) for pair in zip(estimates[::2], estimates[1::2], strict=True)]
