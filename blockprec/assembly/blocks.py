"""From local matrices to the global blocks and right-hand side."""

import numpy as np
import scipy.sparse as sp

from blockprec.assembly.boundary import Boundary
from blockprec.assembly.forms import ROUND_OFF, Forms
from blockprec.assembly.mesh import Mesh
from blockprec.assembly.problem import Field, vector_values
from blockprec.assembly.reference import data_order, lagrange, quadrature
from blockprec.assembly.spaces import METHODS, Space, cell_space, trace_space


def assemble(
    forms: Forms,
    boundary: Boundary,
    force: Field | None,
    method: str,
    viscosity: float,
    alpha: float,
) -> dict:
    """The blocks, `cells` and `rhs` of a BlockSystem, with the Dirichlet unknowns removed."""
    mesh, k, d = forms.mesh, forms.degree, forms.mesh.dim
    V, Q = cell_space(mesh, k), cell_space(mesh, k - 1)
    Vbar, Qbar = (trace_space(mesh, k, continuous) for continuous in METHODS[method])
    free, ubar_d = boundary.trace_velocity(Vbar)
    rhs = {"u": _load(mesh, k, force), "pbar": boundary.normal_flux(Qbar)}

    A_uu = viscosity * _scatter(forms.A_uu(alpha), V, V)
    A_ubar = viscosity * _scatter(forms.A_ubar(alpha), Vbar[mesh.cell_facets], V)
    A_ubarubar = viscosity * _scatter(forms.A_ubarubar(alpha), Vbar, Vbar)
    rhs["u"] -= (A_ubar.T @ ubar_d).ravel()
    rhs["ubar"] = -(A_ubarubar @ ubar_d)[free].ravel()

    B_pbarubar = None
    if len(outflow := boundary.outflow):
        B_pbarubar = _scatter(forms.B_pbarubar(outflow), Qbar[outflow], Vbar[outflow].vector(d))
        rhs["pbar"] -= B_pbarubar @ ubar_d.ravel()
        B_pbarubar = B_pbarubar[:, np.repeat(free, d)]

    cells = np.arange(len(mesh.cells), dtype=np.int32)
    return {
        "A_uu": _each_component(A_uu, d),
        "A_ubar": _each_component(A_ubar[free], d),
        "A_ubarubar": _each_component(A_ubarubar[free][:, free], d),
        "B_pu": _scatter(forms.B_pu(), Q, V.vector(d)),
        "B_pbar": _scatter(forms.B_pbar(), Qbar[mesh.cell_facets], V.vector(d)),
        "B_pbarubar": B_pbarubar,
        "M": _scatter(forms.M(), Q, Q) / viscosity,
        "Mbar": _scatter(forms.Mbar(), Qbar, Qbar) / viscosity,
        "cells": {"u": cells.repeat(d * V.nodes.shape[1]), "p": cells.repeat(Q.nodes.shape[1])},
        "rhs": rhs,
    }


def _scatter(local: np.ndarray, test: Space, trial: Space) -> sp.csr_array:
    """Add up local matrices, less the entries that are only round-off within their own."""
    local = local.reshape(len(local), -1, local.shape[-1])
    size = abs(local)
    keep = size > ROUND_OFF * size.max(axis=(1, 2), keepdims=True)
    del size
    rows = np.broadcast_to(test.nodes.reshape(len(local), -1, 1), local.shape)[keep]
    columns = np.broadcast_to(trial.nodes[:, None, :], local.shape)[keep]
    return sp.csr_array((local[keep], (rows, columns)), shape=(test.size, trial.size))


def _each_component(A: sp.csr_array, d: int) -> sp.csr_array:
    return sp.kron(A, sp.eye_array(d), format="csr")


def _load(mesh: Mesh, degree: int, force: Field | None) -> np.ndarray:
    """(f, v)"""
    basis = lagrange(mesh.dim, degree)
    load = np.zeros((len(mesh.cells), basis.size, mesh.dim))
    if force is not None:
        points, weights = quadrature(mesh.dim, data_order(degree))
        weighted = basis.values(points).T * weights
        for cells, x in mesh.batches(points):
            load[cells] = weighted @ vector_values(force, x, "the force")
    return (mesh.volume[:, None, None] * load).ravel()
