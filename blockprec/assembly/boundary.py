"""Boundary conditions: the known trace velocities, and a normal flux that has a solution."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockprec.assembly.mesh import Mesh
from blockprec.assembly.problem import TOLERANCE, Problem, facets_of, vector_values
from blockprec.assembly.reference import data_order, lagrange, quadrature
from blockprec.assembly.spaces import Space
from blockprec.errors import InputError

log = logging.getLogger(__name__)

_MENDABLE = 0.01  # the net flux, over the gross, that may be put down to quadrature


class Boundary:
    """The boundary conditions of a problem on a mesh.

    Attributes:
        dirichlet, outflow: Facet numbers.
        enclosure: For each cell, the number of its connected piece, or -1 if that has an outflow.
            The pressure of each enclosure is fixed only up to a constant.
    """

    def __init__(self, mesh: Mesh, problem: Problem, degree: int) -> None:
        self._mesh = mesh
        is_outflow = np.zeros_like(mesh.boundary)
        outflow: Any = problem.outflow
        for part in outflow if isinstance(outflow, list | tuple | set) else [outflow]:
            is_outflow[facets_of(mesh, part)] = True
        self.outflow = np.flatnonzero(is_outflow)
        self.dirichlet = np.flatnonzero(mesh.boundary & ~is_outflow)

        self._piece = piece = mesh.pieces()
        floating = ~np.isin(piece, piece[mesh.facet_cell[self.dirichlet]])
        if floating.any():
            raise InputError(
                f"the whole boundary around {mesh.describe(np.argmax(floating))} is an outflow, "
                "so the velocity is not unique. Prescribe it on some part."
            )
        self.enclosure = np.where(np.isin(piece, piece[mesh.facet_cell[self.outflow]]), -1, piece)

        points, self._weights = quadrature(mesh.dim - 1, data_order(degree))
        self._basis = lagrange(mesh.dim - 1, degree).values(points)
        self._u_d = self._evaluate(problem, points @ mesh.points[mesh.facets[self.dirichlet]])

    def _evaluate(self, problem: Problem, x: np.ndarray) -> np.ndarray:
        given, u_d = problem.boundary_velocity, np.zeros_like(x)
        if not isinstance(given, Mapping):
            return u_d if given is None else vector_values(given, x, "the boundary velocity")
        for part, field in given.items():
            chosen = np.isin(self.dirichlet, facets_of(self._mesh, part))
            if not chosen.any():
                raise InputError(
                    f"the boundary part '{part}' has a velocity and is an outflow. Choose one."
                )
            u_d[chosen] = vector_values(field, x[chosen], "the boundary velocity")
        return u_d

    def trace_velocity(self, Vbar: Space) -> tuple[np.ndarray, np.ndarray]:
        """Which nodes are unknowns, and the velocity [node, :] at the others.

        It is the L2 projection on each facet, averaged where facets share a node. Interpolation
        would ask for the data at corners, where they may jump.
        """
        weighted = self._basis.T * self._weights
        projected = np.linalg.solve(weighted @ self._basis, weighted) @ self._u_d
        known = Vbar[self.dirichlet]
        shares = known.add_up(np.ones(known.nodes.shape))
        total = known.vector(self._mesh.dim).add_up(projected).reshape(Vbar.size, -1)
        free = shares == 0
        self._refuse_blocked_outflow(free[Vbar.nodes[self.outflow]].any(axis=1))
        return free, total / np.maximum(shares, 1)[:, None]

    def _refuse_blocked_outflow(self, has_unknown: np.ndarray) -> None:
        piece = self._piece[self._mesh.facet_cell[self.outflow]]
        if not np.isin(piece, piece[has_unknown]).all():
            raise InputError(
                "every velocity node of the outflow lies on a wall, so nothing can leave. "
                "Refine the mesh or raise the degree."
            )

    def normal_flux(self, Qbar: Space) -> np.ndarray:
        """<u_d . n, qbar>, with no net flux into any enclosure."""
        mesh, facets = self._mesh, self.dirichlet
        ds = mesh.facet_area[facets, None] * self._weights
        flux = ds * np.einsum("Fqx,Fx->Fq", self._u_d, mesh.facet_normal[facets])
        enclosure = self.enclosure[mesh.facet_cell[facets]]
        closed = enclosure >= 0
        net, gross, speed = (
            np.bincount(enclosure[closed], values[closed].sum(axis=1))
            for values in (flux, abs(flux), ds * np.linalg.norm(self._u_d, axis=2))
        )
        _report_net_flux(net, gross, speed)
        # In proportion to |u_d . n|, so that walls stay tight.
        excess = net / np.where(gross > 0, gross, 1)
        flux[closed] -= excess[enclosure[closed], None] * abs(flux[closed])
        return Qbar[facets].add_up(flux @ self._basis)


def _report_net_flux(net: np.ndarray, gross: np.ndarray, speed: np.ndarray) -> None:
    noticeable = abs(net) > TOLERANCE * speed
    if not noticeable.any():
        return
    net, gross = net[noticeable], gross[noticeable]
    worst = np.argmax(abs(net) / gross)
    if abs(net[worst]) > _MENDABLE * gross[worst]:
        raise InputError(
            f"the boundary velocity has a net outward flux of {net[worst]:.3g} (of "
            f"{gross[worst]:.3g} in and out), so no incompressible flow matches it. Balance it, "
            "add an outflow, or refine a mesh that is too coarse for it."
        )
    log.warning("removed a net outward flux of %.3g from the boundary velocity", net[worst])
