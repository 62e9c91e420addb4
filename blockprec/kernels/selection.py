"""Picking blocks out of a matrix of panels, and measuring them."""

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.kernels import panels
from blockprec.kernels.groups import offsets
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern


def block_rows(A: Panels) -> np.ndarray:
    """The row group of each block, as `A.indices` holds its column group."""
    return np.repeat(np.arange(A.rptr.size - 1, dtype=np.int32), np.diff(A.indptr))


def kept(A: Panels, keep: np.ndarray) -> Pattern:
    """The pattern of the blocks for which `keep` is true."""
    return Pattern(offsets(keep)[A.indptr].astype(np.int32), A.indices[keep], A.cptr.size - 1)


def selected(A: Panels, keep: np.ndarray, transposed: bool = False) -> Panels:
    """The blocks `keep` of A; with `transposed`, those of A^T, whose pattern must be A's."""
    return _blend(A, keep, 1.0 - transposed, 1.0 * transposed)


def symmetric_part(A: Panels, keep: np.ndarray) -> Panels:
    """The blocks `keep` of (A + A^T) / 2, for A with a sorted, symmetric pattern."""
    return _blend(A, keep, 0.5, 0.5)


def skew_part(A: Panels, keep: np.ndarray) -> Panels:
    """Likewise, those of (A - A^T) / 2."""
    return _blend(A, keep, 0.5, -0.5)


def block_norms(A: Panels) -> sp.csr_array:
    """The Frobenius norm of each block."""
    norms = np.empty(A.indices.size)
    _core.block_norms(A, norms)
    return sp.csr_array((norms, A.indices, A.indptr), shape=(A.rptr.size - 1, A.cptr.size - 1))


def _blend(A: Panels, keep: np.ndarray, own: float, mirrored: float) -> Panels:
    """The blocks `keep` of own A + mirrored A^T."""
    out = panels.zeros(kept(A, keep), A.rptr, A.cptr, indexed=True)
    here = np.empty(A.indices.size, np.int64)  # where the values of each block (I, J) begin
    there = np.empty(here.size if mirrored else 0, np.int64)  # and those of (J, I)
    _core.locate_values(A, here, there)
    sources = (own, here[keep]), (mirrored, there[keep] if mirrored else there)
    _core.blend_blocks(A.data, *sources, out)
    return out
