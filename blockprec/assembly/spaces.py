"""The numbering of the scalar spaces. A vector unknown is d * node + component."""

from dataclasses import dataclass

import numpy as np

from blockprec.assembly.mesh import Mesh, number_rows
from blockprec.assembly.reference import lagrange

# Whether the trace velocity and the trace pressure are continuous.
METHODS = {"hdg": (False, False), "edg": (True, True), "edg-hdg": (True, False)}


@dataclass(frozen=True)
class Space:
    """`nodes[..., i]` is the global number of basis function i of a cell or facet."""

    nodes: np.ndarray
    size: int

    def __getitem__(self, entities: np.ndarray) -> "Space":
        """The same space, seen from the chosen cells or facets."""
        return Space(self.nodes[entities], self.size)

    def vector(self, dim: int) -> "Space":
        nodes = dim * self.nodes[..., None] + np.arange(dim, dtype=self.nodes.dtype)
        return Space(nodes.reshape(*nodes.shape[:-2], dim * nodes.shape[-2]), dim * self.size)

    def add_up(self, local: np.ndarray) -> np.ndarray:
        """The global vector of local ones."""
        return np.bincount(self.nodes.ravel(), local.ravel(), self.size).astype(float)


def cell_space(mesh: Mesh, degree: int) -> Space:
    return _discontinuous(len(mesh.cells), lagrange(mesh.dim, degree).size)


def trace_space(mesh: Mesh, degree: int, continuous: bool) -> Space:
    basis = lagrange(mesh.dim - 1, degree)
    if not continuous:
        return _discontinuous(len(mesh.facets), basis.size)
    # A node is known by the k vertices, repeats allowed, whose mean is its lattice point.
    corners = [np.repeat(np.arange(mesh.dim), steps) for steps in basis.lattice]
    numbers, first = number_rows(mesh.facets[:, corners].reshape(-1, degree))
    return Space(numbers.astype(np.int32).reshape(-1, basis.size), len(first))


def _discontinuous(entities: int, each: int) -> Space:
    size = entities * each
    return Space(np.arange(size, dtype=np.int32).reshape(entities, each), size)
