"""The entries of a condensed matrix, K + sign * sum of V^T W, for the parts that need them."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.cell_terms import CellTerms, CondensedMatrix
from blockprec.kernels.colouring import Stages
from blockprec.kernels.panels import Panels
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.scaling import Scaling


class Source(NamedTuple):
    """Some groups of a matrix. Panel I is group rows[I], and group h is block column place[h]."""

    matrix: CondensedMatrix
    rows: np.ndarray
    place: np.ndarray


def source(
    K: sp.csr_array, sign: float, terms: CellTerms, rows: np.ndarray, columns: np.ndarray
) -> Source:
    place = np.full(terms.groups.ptr.size - 1, columns.size, np.int32)
    place[columns] = np.arange(columns.size)
    return Source(terms.added_to(K, sign), rows.astype(np.int32), place)


def graph(K: sp.csr_array, terms: CellTerms, rows: slice, columns: slice) -> Pattern:
    """Which of the groups `rows` are coupled to which of the groups `columns`."""
    A, bounds = terms.added_to(K, 1.0), np.empty(rows.stop - rows.start, np.int64)
    _core.bound_neighbours(A, rows.start, bounds)
    find = partial(_core.find_neighbours, A, rows.start, columns.start, columns.stop)
    return Pattern.built(find, bounds, columns.stop - columns.start)


def fill(out: Panels, source: Source) -> Panels:
    """Set the blocks that `out` has room for."""
    _core.assemble(source, out)
    return out


def fill_scaled(L: Panels, source: Source, scaling: Scaling, stages: Stages) -> int:
    """Set `scaling` and L, in the stages of a sweep. Returns the worst status of `cholesky`."""
    return _core.assemble_scaled(source, [np.array(cuts, np.int64) for cuts in stages], scaling, L)
