"""Lines of thin cells, and patches made of them, found from the matrices alone.

A constant pressure pushes on each facet in proportion to its size, which tells the short facets
from the long. Thin cells join into lines across their long facets. A patch is a pair of lines that
meet at short facets, or one line at the boundary.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from blockprec.condensation.reduced import ReducedSystem
from blockprec.kernels.groups import components, relabel

_SHORT, _LONG = 0.15, 0.25  # the squared size of a facet, over that of the largest in its cell
_FEW = 0.01  # share of the facets; so few slivers are outliers, which GMRES removes
_CELLS_PER_FACET = 12  # a patch has 4 for each short facet in 2D, and 3 in 3D


class ThinCells(NamedTuple):
    """Each row of a matrix here is a patch, with ones for its unknowns of the reduced system."""

    velocities: sp.csr_array
    pressures: sp.csr_array
    boost: np.ndarray  # for each pressure: by how much its facet's block of C is below a mass


def thin_cells(reduced: ReducedSystem) -> ThinCells | None:
    """None if there are hardly any, or if the pressure does not live on facets."""
    found = reduced.once("thin cells", lambda: _find(reduced))
    if reduced.work.largest(float(found is not None)) and found is None:  # on other MPI ranks
        none = sp.csr_array((0, reduced.size))
        return ThinCells(none, none, np.ones(reduced.C.shape[0]))
    return found


def _find(reduced: ReducedSystem) -> ThinCells | None:
    constant, terms = reduced.null.constant, reduced.operator.terms
    if constant is None or not (reduced.saddle and reduced.hybridized and reduced.C.is_facetwise()):
        return None
    sizes = _relative_sizes(reduced, constant)
    short = (np.diff(sizes.indptr) > 0) & (np.ravel(sizes.max(axis=1).toarray()) < _SHORT)
    copies, first = reduced.copied_groups(), reduced.A.groups.sizes.size
    if np.sum(short & ~copies[first:]) <= _FEW * short.size:
        return None
    cells, short = _patches(sizes, short, _lines(sizes, short))
    if not short.any():
        return None

    G = terms.cells_of_groups()
    touched = (cells @ G.T).tocoo()
    inside = touched.data == np.diff(G.indptr)[touched.col]

    def unknowns(chosen: np.ndarray) -> sp.csr_array:
        patch, group = touched.row[chosen], touched.col[chosen]
        rows = np.repeat(patch, terms.groups.sizes[group])
        return _ones(rows, terms.groups.in_order(group), (cells.shape[0], reduced.size))

    boost = _boost(reduced, constant, sizes, short)
    moving = touched.col < first
    inside &= ~copies[touched.col]  # a patch ends where the unknowns of an MPI rank do
    return ThinCells(unknowns(inside & moving), unknowns(inside & ~moving), boost)


def _relative_sizes(reduced: ReducedSystem, constant: np.ndarray) -> sp.csr_array:
    """Facets by cells: the squared force of a constant pressure, over the largest in the cell."""
    B, cell, scale = reduced.condensed.cell_coupling(list(reduced.slices)[-1])
    of, shape = reduced.C.groups.of, (cell.size, reduced.operator.terms.factors.rank.size)
    forces = sp.csr_array((constant, (of, np.arange(of.size)))) @ B
    by_cell = sp.csr_array((scale**-2, cell, np.arange(cell.size + 1)), shape)
    sizes = sp.csr_array(forces.power(2) @ by_cell)
    sizes.data /= np.ravel(sizes.max(axis=0).toarray())[sizes.indices]
    return sizes


def _lines(sizes: sp.csr_array, short: np.ndarray) -> np.ndarray:
    """The line of each cell. Any other cell is a line by itself."""
    facet, cell = sizes.tocoo().coords
    facets = np.bincount(cell, minlength=sizes.shape[1])
    thin = np.bincount(cell, short[facet], facets.size) > 0
    thin |= facets < np.median(facets)  # at a corner, a short and a long facet are one group
    links = np.bincount(facet, (sizes.data > _LONG) & thin[cell], short.size) == 2
    ends = cell[sizes.indptr[:-1][links] + np.arange(2)[:, None]]
    return components(thin.size, [(_ones(ends[0], ends[1], (thin.size, thin.size)), 0, 0)])


def _patches(
    sizes: sp.csr_array, short: np.ndarray, line: np.ndarray
) -> tuple[sp.csr_array, np.ndarray]:
    """The cells of each patch, and the short facets that lie in one."""
    ends = sizes.indptr[:-1][short], sizes.indptr[1:][short] - 1
    sides = np.sort(line[sizes.indices[np.array(ends)]], axis=0).astype(np.int64)
    patch, count = relabel(sides[0] << 32 | sides[1]), line.max() + 1
    lines = _ones(np.tile(patch, 2), sides.ravel(), (patch.max() + 1, count))
    # A line that others meet only with their ends would be in a patch for each of its cells.
    useful = lines @ np.bincount(line) <= _CELLS_PER_FACET * np.bincount(patch)
    served = short.copy()
    served[short] = useful[patch]
    return lines[useful] @ _ones(line, np.arange(line.size), (count, line.size)), served


def _boost(
    reduced: ReducedSystem, constant: np.ndarray, sizes: sp.csr_array, short: np.ndarray
) -> np.ndarray:
    """A mass gives the constant about the same energy on each facet of a cell."""
    (facet, cell), of = sizes.tocoo().coords, reduced.C.groups.of
    energy = np.bincount(of, constant * (reduced.C.group_diagonal() @ constant))
    energy = energy / np.maximum(np.diff(sizes.indptr), 1)
    of_cell, wanted = np.full(sizes.shape[1], np.inf), np.full(short.size, np.inf)
    np.minimum.at(of_cell, cell[~short[facet]], energy[facet[~short[facet]]])
    np.minimum.at(wanted, facet, of_cell[cell])
    raised = short & np.isfinite(wanted) & (wanted > energy)
    return np.divide(wanted, energy, out=np.ones(short.size), where=raised)[of]


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
    A = sp.csr_array((np.ones(rows.size), (rows, columns)), shape=shape)
    A.data[:] = 1.0
    return A
