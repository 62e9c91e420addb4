"""What a factorisation and an iteration are likely to cost, from counts alone.

No clock is read, so the same system always gets the same choice. The rates are seconds of one core
on one machine, and only their ratios matter.
"""

from typing import NamedTuple

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.inner.cavity_like import has_even_cells
from blockprec.inner.solvers import analysis_of
from blockprec.limits import available_memory


class _Method(NamedTuple):
    """Seconds for each entry of the reduced matrix."""

    set_up: float
    iteration: float
    iterations: int  # the usual number, with those of the error estimate


class _Rates(NamedTuple):
    even_hybridized: _Method = _Method(12e-9, 0.6e-9, 30)  # Stokes flow with even coefficients
    symmetric: _Method = _Method(100e-9, 3e-9, 40)
    other: _Method = _Method(150e-9, 4e-9, 40)
    unknown: float = 4e-8  # the vectors' share of an iteration
    overhead: float = 0.02  # of any iterative set-up, in Python
    ordering: float = 1.5  # a factorisation with its analysis, over the arithmetic alone
    direct_solves: int = 5  # for one right-hand side, from factors in float32
    product: float = 1e-9  # of the matrix and a vector, for each entry
    step: float = 1e-4  # of any iteration, in Python
    refactorising: float = 1.5e-3  # of any factorisation, in Python
    unclear: float = 1.5  # a rough cost below this many times the other is worked out exactly


_RATES = _Rates()
_TRIALS = 2  # solves that test new factors


class Costs(NamedTuple):
    """In seconds. The factorisation is infinitely dear if it does not fit in memory."""

    factorisation: float
    direct_solve: float
    set_up: float
    iteration: float
    iterations: int

    @property
    def direct(self) -> float:
        return self.factorisation + self.direct_solve

    @property
    def iterative(self) -> float:
        return self.set_up + self.iterations * self.iteration


def costs(reduced: ReducedSystem) -> Costs:
    """Of solving the reduced system either way."""
    iterating = _iterating(reduced)

    def with_factors(exactly: bool) -> Costs:
        analysis = analysis_of(reduced)
        cost = analysis.cost() if exactly else analysis.estimate()
        fits = cost.nbytes() < available_memory()
        factorisation = _RATES.ordering * cost.seconds() if fits else np.inf
        return Costs(factorisation, _RATES.direct_solves * cost.seconds_per_solve(), *iterating)

    rough = with_factors(False)
    # If the factorisation is made, the exact analysis costs nothing more.
    return with_factors(True) if rough.direct < _RATES.unclear * rough.iterative else rough


def price_of_renewal(reduced: ReducedSystem, direct: bool) -> float:
    """Of a new preconditioner, in iterations with the old one. New factors need no analysis."""
    if not direct:
        set_up, iteration, _ = _iterating(reduced)
        return set_up / (iteration + _RATES.step)
    cost = analysis_of(reduced).cost()
    rest = _RATES.product * _entries(reduced) + _RATES.unknown * reduced.size + _RATES.step
    return (cost.seconds() + _RATES.refactorising) / (cost.seconds_per_solve() + rest) + _TRIALS


def _iterating(reduced: ReducedSystem) -> tuple[float, float, int]:
    """The set-up, one iteration, and their usual number."""
    entries, method = _entries(reduced), _RATES.symmetric if reduced.symmetric else _RATES.other
    if reduced.symmetric and reduced.saddle and reduced.hybridized and has_even_cells(reduced):
        method = _RATES.even_hybridized
    iteration = method.iteration * entries + _RATES.unknown * reduced.size
    return _RATES.overhead + method.set_up * entries, iteration, method.iterations


def _entries(reduced: ReducedSystem) -> float:
    sparse, cells = reduced.operator.summands()
    return sparse.nnz + float(np.square(np.diff(cells.ptr), dtype=float).sum())
