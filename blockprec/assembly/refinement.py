"""Uniform refinement: each simplex is cut at the midpoints of its edges into 2^d children."""

from itertools import combinations

import numpy as np

from blockprec.assembly.mesh import Mesh

# A simplex's nodes are its vertices, then its midpoints in the order of `combinations`.
_CHILDREN: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 2), (2, 1)],
    3: [(0, 3, 4), (1, 3, 5), (3, 4, 5), (2, 4, 5)],
    4: [(0, 4, 5, 6), (1, 4, 7, 8), (2, 5, 7, 9), (3, 6, 8, 9)],
}
# Cutting the corners off a tetrahedron leaves an octahedron, split around one of its diagonals.
_DIAGONALS = np.array([(4, 9), (5, 8), (6, 7)])
_AROUND_DIAGONAL = np.array([
    [(4, 9, 5, 6), (4, 9, 6, 8), (4, 9, 8, 7), (4, 9, 7, 5)],
    [(5, 8, 4, 6), (5, 8, 6, 9), (5, 8, 9, 7), (5, 8, 7, 4)],
    [(6, 7, 4, 5), (6, 7, 5, 9), (6, 7, 9, 8), (6, 7, 8, 4)],
])  # fmt: skip


def refined(mesh: Mesh) -> Mesh:
    """The mesh refined once. Children are consecutive, and facets inherit their tags."""
    n = len(mesh.points)
    edges = np.unique(_edge_keys(mesh.cells, n))
    points = np.vstack([mesh.points, (mesh.points[edges // n] + mesh.points[edges % n]) / 2])

    def split(simplices: np.ndarray) -> np.ndarray:
        width = simplices.shape[1]
        nodes = np.hstack([simplices, n + np.searchsorted(edges, _edge_keys(simplices, n))])
        children = nodes[:, _CHILDREN[width]]
        if width == 4:
            children = np.hstack([children, _octahedra(points, nodes)])
        return children.reshape(-1, width)

    tags = {tag: split(mesh.facets[facets]) for tag, facets in mesh.tags.items()}
    return Mesh(points, split(mesh.cells), tags)


def _edge_keys(simplices: np.ndarray, n: int) -> np.ndarray:
    low, high = np.transpose(list(combinations(range(simplices.shape[1]), 2)))
    return simplices[:, low] * n + simplices[:, high]


def _octahedra(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Split around the shortest diagonal; any fixed choice would flatten cells level by level."""
    ends = points[nodes[:, _DIAGONALS]]
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    # Ties go to the first diagonal, so that round-off cannot change the mesh between machines.
    shortest = np.argmax(lengths <= (1 + 1e-9) * lengths.min(axis=1, keepdims=True), axis=1)
    return nodes[np.arange(len(nodes))[:, None, None], _AROUND_DIAGONAL[shortest]]
