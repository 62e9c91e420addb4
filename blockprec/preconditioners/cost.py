"""What a factorisation and an iteration are likely to cost, from counts alone.

No clock is read, so the same system always gets the same choice. The rates are seconds of one core
on one machine, and only their ratios matter.
"""

from typing import NamedTuple

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.inner.cavity_like import has_even_cells
from blockprec.inner.near_null import are_coupled
from blockprec.inner.solvers import analysis_of
from blockprec.kernels.fronts import Cost
from blockprec.limits import available_memory


class _Method(NamedTuple):
    """Seconds for each entry of the reduced matrix, and for each of its unknowns."""

    set_up: tuple[float, float]
    iteration: tuple[float, float]
    iterations: int  # the usual number, with those of the error estimate


class _Rates(NamedTuple):
    cavity: _Method = _Method((8e-9, 5e-7), (4e-10, 4e-8), 28)  # hybridized, with even cells
    apart: _Method = _Method((6e-8, 1e-6), (2e-9, 5e-8), 40)  # uncoupled velocity components
    coupled: _Method = _Method((8e-8, 8e-6), (2e-9, 2e-7), 45)
    convective: _Method = _Method((4e-8, 1.2e-5), (1.2e-9, 2e-7), 30)
    unknown: float = 4e-8  # the vectors' share of an iteration with factors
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
    analysis = analysis_of(reduced)

    def with_factors(cost: Cost, method: _Method | None = None) -> Costs:
        fits = cost.nbytes() < 2**24 or cost.nbytes() < available_memory()
        factorisation = _RATES.ordering * cost.seconds() if fits else np.inf
        solve = _RATES.direct_solves * cost.seconds_per_solve()
        return Costs(factorisation, solve, *_iterating(reduced, method))

    # Telling the kind of iteration takes time, which is spared if even a quick kind would lose.
    rough = with_factors(analysis.estimate(), _RATES.cavity if reduced.hybridized else _RATES.apart)
    if rough.direct < rough.iterative:
        return with_factors(analysis.cost(), _RATES.coupled)
    rough = with_factors(analysis.estimate())
    # If the factorisation is made, the exact analysis costs nothing more.
    return (
        with_factors(analysis.cost()) if rough.direct < _RATES.unclear * rough.iterative else rough
    )


def price_of_renewal(reduced: ReducedSystem, direct: bool) -> float:
    """Of a new preconditioner, in iterations with the old one. New factors need no analysis."""
    if not direct:
        set_up, iteration, _ = _iterating(reduced)
        return set_up / (iteration + _RATES.step)
    cost = analysis_of(reduced).cost()
    rest = _RATES.product * _entries(reduced) + _RATES.unknown * reduced.size + _RATES.step
    return (cost.seconds() + _RATES.refactorising) / (cost.seconds_per_solve() + rest) + _TRIALS


def _iterating(reduced: ReducedSystem, method: _Method | None = None) -> tuple[float, float, int]:
    """The set-up, one iteration, and their usual number."""
    method, counts = method or _method(reduced), (_entries(reduced), reduced.size)
    set_up, iteration = (float(np.dot(rates, counts)) for rates in method[:2])
    return _RATES.overhead + set_up, iteration, method.iterations


def _method(reduced: ReducedSystem) -> _Method:
    """The kind of iteration that the system calls for, as far as a quick look tells."""
    if not reduced.symmetric:
        return _RATES.convective
    if reduced.saddle and are_coupled(reduced.components()):
        return _RATES.coupled
    if reduced.saddle and reduced.hybridized:  # thin or uneven cells cost as much as coupling does
        return _RATES.cavity if has_even_cells(reduced) else _RATES.coupled
    return _RATES.apart


def _entries(reduced: ReducedSystem) -> float:
    sparse, cells = reduced.operator.summands()
    return sparse.nnz + float(np.square(np.diff(cells.ptr), dtype=float).sum())
