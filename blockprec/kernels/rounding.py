"""Matrices of 16-bit integers, which halve the bytes that a cycle reads.

Entries are rounded up or down at random, with the right mean. Rounding to nearest would repeat one
error all over a regular mesh, and so shift the small eigenvalues; these errors average out.
"""

import numpy as np

from blockprec import _core
from blockprec.kernels.panels import Panels, entries

_LARGEST = 32_000  # with the noise added, it still fits


def rounded(A: Panels) -> Panels:
    """A in 16 bits, in units of a fraction of its largest entry."""
    peak = float(max(A.data.max(initial=0), -A.data.min(initial=0)))
    unit, data = (peak or 1.0) / _LARGEST, entries(A.data.size, np.int16)
    _core.round_entries(A.data, 1 / unit, data)
    return A._replace(data=data, unit=unit)
