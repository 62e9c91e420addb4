"""Scaling a symmetric matrix of panels, a panel at a time, so that its diagonal is omega I."""

from typing import NamedTuple

import numpy as np

from blockprec.kernels import panels
from blockprec.kernels.memory import large_zeros
from blockprec.kernels.panels import Panels


class Scaling(NamedTuple):
    """Room for the block diagonal S and its transpose, and for the norm of each scaled block."""

    omega: float
    tolerance: float  # of a pivot
    offset: np.ndarray
    S: np.ndarray
    S_T: np.ndarray
    norms: np.ndarray


def prepared(L: Panels, omega: float, tolerance: float) -> tuple[Scaling, Panels, Panels]:
    """The scaling that will fill the strictly lower triangle L, and its S and S^T as matrices."""
    S = panels.block_diagonal(L.rptr, L.data.dtype)
    S_T = S._replace(data=large_zeros(S.data.size, L.data.dtype))
    norms = np.empty(L.indices.size, np.float32)
    return Scaling(omega, tolerance, S.offset, S.data, S_T.data, norms), S, S_T
