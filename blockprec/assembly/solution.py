"""A solution of a generated system, as functions on the mesh that the system records."""

import math
from typing import Any

import numpy as np

from blockprec.assembly.mesh import Mesh
from blockprec.assembly.reference import lagrange, quadrature
from blockprec.checks import check_indices, whole_numbers
from blockprec.errors import InputError, naming
from blockprec.system import System, as_system, solution_field

_RECORDED = {
    "generator": ("problem", "degree", "viscosity", "exact"),
    "mesh": ("points", "cells", "enclosure"),
}


class Solution:
    """The cell velocity `u[cell, node, :]` and the cell pressure `p[cell, node]`.

    The pressure is shifted to zero mean in each enclosure.
    """

    def __init__(self, system: System, fields: Any) -> None:
        with naming(as_system(system).path):
            self._read_record(system)
        u, p = (solution_field(system, fields, name) for name in ("u", "p"))
        cells = len(self.mesh.cells)
        self.u, self.p = u.reshape(cells, -1, self.mesh.dim), p.reshape(cells, -1)
        points, weights = quadrature(self.mesh.dim, self.degree)
        self.p -= self.enclosure_mean(self.p @ (weights @ self.p_basis.values(points)))[:, None]

    def _read_record(self, system: System) -> None:
        if any(set(keys) - set(system.extras.get(group, ())) for group, keys in _RECORDED.items()):
            raise InputError(
                "the system does not record its mesh and bases (groups mesh and generator). "
                "Only systems made by `blockprec generate` can be measured or drawn."
            )
        self.record, stored = system.extras["generator"], system.extras["mesh"]
        self.mesh = mesh = Mesh(stored["points"], stored["cells"])
        self.enclosure = whole_numbers(stored["enclosure"], "mesh/enclosure")
        self.degree = k = self.record["degree"]
        d, cells = mesh.dim, len(mesh.cells)
        fits = isinstance(k, int) and k > 0 and len(self.enclosure) == cells
        if not fits or (system.sizes["u"], system.sizes["p"]) != (
            cells * d * math.comb(k + d, d),
            cells * math.comb(k - 1 + d, d),
        ):
            raise InputError(
                "the groups mesh and generator do not match the blocks. Generate the system again."
            )
        check_indices(self.enclosure + 1, cells + 1, "the numbers in mesh/enclosure, plus one, are")
        self.u_basis, self.p_basis = lagrange(d, k), lagrange(d, k - 1)

    def enclosure_mean(self, cell_means: np.ndarray) -> np.ndarray:
        """For each cell, the mean over its enclosure; zero in a piece with an outflow."""
        label, volume = self.enclosure + 1, self.mesh.volume
        mean = np.bincount(label, volume * cell_means)[label] / np.bincount(label, volume)[label]
        return np.where(label > 0, mean, 0)
