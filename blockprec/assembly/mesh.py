"""A checked simplicial mesh, with the topology and geometry that the forms need."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from blockprec.checks import check_indices, real_values, whole_numbers
from blockprec.errors import InputError

FLAT = 1e-7  # a cell's least height over its extent; its stiffness has the square as condition
_BATCH_POINTS = 2**18


class Mesh:
    """Straight triangles in the plane, or tetrahedra in space, of either orientation.

    Args:
        points: One row of coordinates for each vertex.
        cells: One row of 0-based vertex numbers for each cell.
        tags: Parts of the boundary: for each name or number, one row of vertex numbers for each
            facet. Rows that are not boundary facets are ignored.
    """

    def __init__(self, points: Any, cells: Any, tags: Mapping[Any, Any] | None = None) -> None:
        self.points = real_values(_table(points, "points"), "the array of points").copy()
        if self.points.ndim != 2 or self.points.shape[1] not in (2, 3):
            raise InputError(
                f"the points have shape {self.points.shape}. Give a row of 2 or 3 coordinates "
                "for each vertex."
            )
        self.dim = self.points.shape[1]
        # With vertices in rising order, the two cells of a facet see it the same way round.
        self.cells = self._sorted_simplices(cells, self.dim + 1, "cells")
        if not len(self.cells):
            raise InputError("the mesh has no cells. Give triangles or tetrahedra.")
        self._find_geometry()
        self._find_facets()
        self.tags = {str(tag): self._on_boundary(rows, tag) for tag, rows in (tags or {}).items()}

    def _sorted_simplices(self, rows: Any, width: int, name: str) -> np.ndarray:
        rows = _table(rows, name)
        if rows.size and rows.shape[1:] != (width,):
            raise InputError(
                f"the {name} have shape {rows.shape}, and in {self.dim}D each needs {width} "
                "vertices. Only meshes of triangles or tetrahedra are supported."
            )
        vertices = whole_numbers(rows, f"the {name}").astype(np.int64)
        check_indices(vertices, len(self.points), f"the vertices of the {name} are")
        return np.sort(vertices.reshape(-1, width), axis=1)

    def _find_geometry(self) -> None:
        d = self.dim
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        self.volume = abs(np.linalg.det(edges)) / math.factorial(d)
        self._refuse_flat(self.volume == 0)
        # [cell, a, :] is the gradient of barycentric coordinate a + 1.
        self.inverse_jacobian = np.linalg.inv(edges).transpose(0, 2, 1)
        inward = np.concatenate(
            [-self.inverse_jacobian.sum(axis=1, keepdims=True), self.inverse_jacobian], axis=1
        )
        # These three are indexed [cell, local facet]; h is the height d |K| / |F|.
        self.h = 1 / np.linalg.norm(inward, axis=2)
        self._refuse_flat(self.h.min(axis=1) <= FLAT * abs(edges).max(axis=(1, 2)))
        self.normal = -inward * self.h[:, :, None]
        self.area = d * self.volume[:, None] / self.h

    def _refuse_flat(self, flat: np.ndarray) -> None:
        if flat.any():
            raise InputError(
                f"{self.describe(np.argmax(flat))} is degenerate: it is flat or repeats a vertex "
                f"({flat.sum()} of {len(flat)} cells are). Mend the mesh, or make it again."
            )

    def _find_facets(self) -> None:
        d = self.dim
        opposite = [np.delete(np.arange(d + 1), f) for f in range(d + 1)]
        sides = self.cells[:, opposite].reshape(-1, d)
        numbers, first = number_rows(sides)
        self.facets = sides[first]
        self.cell_facets = numbers.reshape(-1, d + 1)
        # The area and the outward normal of each facet, seen from the first of its cells.
        self.facet_area = self.area.ravel()[first]
        self.facet_normal = self.normal.reshape(-1, d)[first]
        self.facet_cell = first // (d + 1)
        neighbours = np.bincount(numbers)
        self.boundary = neighbours == 1

        same_side = np.einsum("cfx,cfx->cf", self.normal, self.facet_normal[self.cell_facets]) > 0
        overlap = (np.bincount(numbers, same_side.ravel()) > 1) | (neighbours > 2)
        if overlap.any():
            cell = self.facet_cell[np.argmax(overlap)]
            raise InputError(
                f"{self.describe(cell)} overlaps a neighbour: the mesh is tangled or lists a cell "
                "twice. Mend the mesh, or make it again."
            )

    def _on_boundary(self, rows: Any, tag: object) -> np.ndarray:
        """The numbers of the boundary facets among `rows`."""
        rows = self._sorted_simplices(rows, self.dim, f"facets of tag '{tag}'")
        boundary = np.flatnonzero(self.boundary)
        found = number_rows(np.vstack([self.facets[boundary], rows]))[0][len(boundary) :]
        return boundary[np.unique(found[found < len(boundary)])]

    def describe(self, cell: Any) -> str:
        """A cell's number and place, for messages."""
        centre = ", ".join(f"{x:.4g}" for x in self.points[self.cells[cell]].mean(axis=0))
        return f"cell {cell} at ({centre})"

    def pieces(self) -> np.ndarray:
        """For each cell, the number of its connected piece."""
        cells = np.repeat(np.arange(len(self.cells)), self.dim + 1)
        links = (cells, self.facet_cell[self.cell_facets].ravel())
        graph = sp.coo_array((np.ones(len(cells)), links), shape=(len(self.cells),) * 2)
        return connected_components(graph, directed=False)[1]

    def batches(self, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of cells, each with the coordinates [cell, point, :] of barycentric `points`."""
        step = max(1, _BATCH_POINTS // len(points))
        for start in range(0, len(self.cells), step):
            batch = slice(start, start + step)
            yield batch, points @ self.points[self.cells[batch]]

    def __repr__(self) -> str:
        kind = "triangles" if self.dim == 2 else "tetrahedra"
        tags = f", tags: {', '.join(self.tags)}" if self.tags else ""
        return f"<Mesh of {len(self.cells)} {kind}{tags}>"


def _table(rows: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(rows)
    except ValueError as error:
        raise InputError(
            f"the {name} differ in length. Give a mesh of only triangles or tetrahedra."
        ) from error


def number_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows as they first appear, which keeps neighbours close in memory.

    Returns the number of each row, and for each number the first row that has it.
    """
    order = np.lexsort(rows.T)
    starts = np.r_[True, np.diff(rows[order], axis=0).any(axis=1)]
    first_equal = np.empty_like(order)
    first_equal[order] = order[starts][np.cumsum(starts) - 1]
    is_first = first_equal == np.arange(len(rows))
    return (np.cumsum(is_first) - 1)[first_equal], np.flatnonzero(is_first)
