"""When a new preconditioner is cheaper than one that was made for an earlier matrix.

A new one sets a pace, in iterations for each digit gained. What a later matrix needs beyond that
pace is its loss. As in the replacement of any machine, the best time to renew is when the next
loss exceeds the mean cost of a step so far, with the price of the renewal spread over those steps.

A matrix that loses more than that price should have had its own. How far it was from the first is
remembered, and at such a distance no old preconditioner is tried again.

All is counted in iterations and not in seconds, so that a run can be repeated exactly.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.preconditioners.spec import Spec


class _Tuning(NamedTuple):
    usual_pace: float = 5.0  # stands in until one has been measured
    good_pace: float = 2.0
    noise: float = 1.05  # the pace differs between right-hand sides
    steady: float = 4.0  # prices that a loss may add up to, if it does not grow
    settled: float = 0.1  # a step this short, beside the distance, leaves a new one fresh for long
    margin: float = 0.6  # of the distance at which keeping has failed


_TUNING = _Tuning()


@dataclass
class Wear:
    """How a preconditioner did on its own matrix, and what it has lost on later ones."""

    direct: bool
    symmetric: bool  # whether its own matrix was
    rung: Spec | None = None  # the stronger method that the solver had moved on to
    too_far: float = math.inf  # this outlasts a renewal
    iterations: int = 0
    digits: float = 0.0
    price: float = 0.0  # known from the first update on
    image: np.ndarray | None = None  # of a random vector under its own matrix, in natural units
    weights: np.ndarray | None = None
    distance: float = 0.0  # of the present matrix from its own
    change: np.ndarray | float = 0.0  # of the image, on the present matrix
    settled: bool = False
    earlier: tuple[float, ...] = ()  # the losses on the matrices in between
    loss: float = 0.0  # on the present one

    def excess(self, iterations: int, digits: float, symmetric: bool) -> float:
        """The loss of one pass, on a matrix that may be `symmetric`."""
        pace = 0.0 if self.direct else _TUNING.usual_pace
        if self.digits >= 1:
            pace = (self.iterations - self.direct) / self.digits
        if symmetric != self.symmetric:  # another method may now be better than this ever was
            pace = min(pace, _TUNING.good_pace)
        return iterations - 1 - _TUNING.noise * pace * digits

    def moved(self, old: ReducedSystem, new: ReducedSystem) -> "Wear":
        """The record for the matrix after `old`."""
        if self.image is None or self.weights is None:
            later = replace(self, image=_image(old, old.weights), weights=old.weights)
        else:
            later = replace(self, too_far=self.learnt(), earlier=(*self.earlier, self.loss))
        assert later.weights is not None
        later.change = change = _image(new, later.weights) - later.image
        later.distance, later.loss = _length(change), 0.0
        later.settled = _length(change - self.change) < _TUNING.settled * later.distance
        return later

    def learnt(self) -> float:
        """The distance that is too far, by what the present matrix has shown."""
        failed = self.loss >= self.price and self.distance > 0
        return min(self.too_far, _TUNING.margin * self.distance) if failed else self.too_far

    def is_spent(self) -> bool:
        if self.distance >= self.too_far:
            return True
        if not (losses := self.earlier):
            return False
        allowed = self.price if self.settled else _TUNING.steady * self.price
        if losses[-1] >= self.price or sum(losses) >= allowed:
            return True
        coming = (losses[-1] + losses[-2:][0]) / 2  # one alone is too noisy
        return coming * (len(losses) + 1) > self.price + sum(losses)


def _length(change: np.ndarray) -> float:
    """A row counts once, however much a penalty has changed it."""
    return math.sqrt(np.square(np.clip(change, -1.0, 1.0)).sum() / max(change.size, 1))


def _image(reduced: ReducedSystem, weights: np.ndarray) -> np.ndarray:
    z = np.random.default_rng(0).uniform(-1, 1, weights.size)
    return weights * reduced.operator.apply(weights * z)
