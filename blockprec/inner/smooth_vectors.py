"""Near-null vectors for a block whose components are coupled, as by the symmetric gradient.

Its lowest modes are locally rigid motions, whatever the basis. They come from inverse iteration
with the multigrid that the last estimate defines (Brezina et al., adaptive smoothed aggregation,
2004). All rounds share one set of aggregates, and all vectors each pass over the matrix.

Vectors are the rows of X, in the scaled basis of the level.
"""

import numpy as np
from scipy.linalg import eigh

from blockprec.inner.coarsening import Coarsening
from blockprec.inner.level import Level
from blockprec.inner.multigrid import Multigrid
from blockprec.inner.tuning import CYCLES, SEARCH


class PrecisionError(np.linalg.LinAlgError):
    """The level needs float64. The search may go on there from `found`."""

    def __init__(self, found: np.ndarray | None = None) -> None:
        super().__init__("float32 does not resolve this block")
        self.found = found


def smooth_vectors(
    level: Level, X: np.ndarray | None = None
) -> tuple[Multigrid, np.ndarray, float]:
    """A cycle on the scaled level, its near-null vectors, and their least energy.

    The search starts from X, if that is given, and ends at once if X serves.
    """
    finest = Coarsening(level, smoothed=False)
    unmeasured = 2 if X is None else 0  # rounds; random vectors never serve sooner
    if X is None:
        count = SEARCH.many if finest.aggregate_size > SEARCH.roomy else SEARCH.few
        X = relaxed(level, random_vectors(level, count))
    before = np.inf
    for done in range(SEARCH.rounds + 1):
        energies, X, residuals = _ritz_pairs(level, X)
        if energies[0] < CYCLES.energy_for_32_bits and level.L.data.itemsize == 4:
            raise PrecisionError(X)
        cycle = Multigrid(level, X.T, scaled=True, finest=finest)
        settled, before = SEARCH.progress * energies[-1] > before, energies[-1]
        if done == SEARCH.rounds or (done >= unmeasured and cycle.lowest() > SEARCH.good):
            break
        poor = done > 1 and cycle.lowest() < SEARCH.poor
        if poor and len(X) < SEARCH.many and finest.aggregate_size > SEARCH.cramped:
            more = relaxed(level, random_vectors(level, SEARCH.many)[len(X) :])
            _, X, residuals = _ritz_pairs(level, np.vstack([X, more]))
            before = np.inf
        elif settled and done > 1:
            break
        X -= cycle.repeated(*SEARCH.cycles, scaled=True).apply_many(list(residuals))
    return cycle, X, float(energies[0])


def random_vectors(level: Level, count: int) -> np.ndarray:
    return np.random.default_rng(0).random((count, level.size)) - 0.5


def relaxed(level: Level, X: np.ndarray, sweeps: tuple[int, float] = SEARCH.sweeps) -> np.ndarray:
    """X after sweeps on A x = 0, which leave it locally almost in the near-null space."""
    smoother = Multigrid(level).repeated(*sweeps, scaled=True)
    return X - smoother.apply_many(list(level.multiply_many(X)))


def _ritz_pairs(level: Level, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The energies in the span of X, rising; their orthonormal vectors; and the residuals."""
    AX = level.multiply_many(X)
    squares, basis = eigh(X @ X.T)
    # A user's vectors may be dependent, and so may relaxed ones on a tiny level.
    independent = squares > 1e-14 * squares[-1]
    basis = basis[:, independent] / np.sqrt(squares[independent])
    energies, rotation = eigh(basis.T @ (X @ AX.T) @ basis)
    X, AX = (basis @ rotation).T @ X, (basis @ rotation).T @ AX
    AX -= energies[:, None] * X
    return energies, X, AX
