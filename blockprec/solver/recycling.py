"""A better first guess from the solutions for the last few matrices, as Fischer (1998) proposed.

The combination with the least residual extrapolates in time to high order, and needs no time step.
"""

import numpy as np

from blockprec.condensation import ReducedSystem

DEPTH = 5
_WILD = 10.0  # a guess whose residual is so many times that of zero is dropped
_INDEPENDENT = 1e-10


def improved(
    reduced: ReducedSystem, b: np.ndarray, guess: np.ndarray, past: list[np.ndarray], rtol: float
) -> np.ndarray | None:
    """`guess` plus the best combination of `past`; or None, if zero is a far better start."""
    w, K = reduced.weights, reduced.operator.apply
    r = w * (b - K(guess))
    left, size = (reduced.work.largest(float(abs(v).max(initial=0.0))) for v in (r, w * b))
    if not left <= _WILD * size:
        return None
    if len(past) < 2 or left <= rtol * size:
        return guess
    # Differences, newest first, keep the digits in which nearly equal solutions differ.
    V = np.array([past[-1], *np.diff(past, axis=0)[::-1]])
    images = np.array([w * K(v) for v in V])
    peaks = abs(images).max(axis=1)
    if not np.all(np.isfinite(peaks)):
        return guess
    peaks = np.maximum(peaks, _INDEPENDENT * size)  # what is nearly null must not be blown up
    amounts = np.linalg.lstsq(images.T / peaks, r / left, _INDEPENDENT)[0] * (left / peaks)
    return guess + amounts @ V
