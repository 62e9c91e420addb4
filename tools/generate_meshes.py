"""Remake the assembler's built-in square and cube. Needs Gmsh: `pip install gmsh`.

The stored meshes came from Gmsh 4.15.2. Its settings below give 176 and 525 cells, like the
paper's coarsest meshes, and only acute triangles, which degree 1 needs at the default
penalty. The meshes are stored because another version or machine may give other cells.
"""

from pathlib import Path

import gmsh
import numpy as np

FOLDER = Path(__file__).resolve().parents[1] / "blockprec" / "assembly"
DELAUNAY, FRONTAL = 5, 6


def mesh_box(dim: int, segments: int, size: float, algorithm: int) -> dict[str, np.ndarray]:
    """Mesh [-1, 1]^2 or [0, 1]^3, with `segments` cells along each edge."""
    gmsh.initialize()
    if dim == 2:
        gmsh.model.occ.addRectangle(-1, -1, 0, 2, 2)
    else:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
    gmsh.model.occ.synchronize()
    for _, edge in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(edge, segments + 1)
    options = {
        "General.Terminal": 0,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MeshSizeMin": size,
        "Mesh.MeshSizeMax": size,
        "Mesh.Algorithm": algorithm,
        "Mesh.OptimizeNetgen": 1,
        "Mesh.Smoothing": 20,
    }
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.mesh.generate(dim)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    (nodes,) = gmsh.model.mesh.getElements(dim)[2]
    gmsh.finalize()

    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order, :dim].round(12)
    cells = np.searchsorted(tags[order], nodes).reshape(-1, dim + 1)
    return {"points": points, "cells": cells[z_order(points[cells].mean(axis=1))].astype(np.int32)}


def z_order(centres: np.ndarray) -> np.ndarray:
    """An order along a space-filling curve, which keeps neighbours close in memory."""
    boxes = (255 * (centres - centres.min()) / np.ptp(centres)).astype(np.uint8)
    bits = np.unpackbits(boxes[:, None, :], axis=1).reshape(len(centres), -1)
    return np.lexsort(bits.T[::-1])


def main() -> None:
    meshes = {"square": mesh_box(2, 9, 0.25, FRONTAL), "cube": mesh_box(3, 5, 0.2625, DELAUNAY)}
    for name, arrays in meshes.items():
        np.savez_compressed(FOLDER / f"{name}.npz", points=arrays["points"], cells=arrays["cells"])
        print(f"{name}: {len(arrays['cells'])} cells")


if __name__ == "__main__":
    main()
