"""The forms of Rhebergen and Wells, section 2, on every cell at once.

    a_h(w, v) = (grad w, grad v) + <alpha/h (w - wbar), v - vbar>
                - <w - wbar, dn v> - <dn w, v - vbar>
    b_h(q, v) = -(q, div v) + <v . n, qbar>

a_h acts on each velocity component alone, so its matrices here are scalar. Cells are affine:
each matrix is a sum of means over the reference cell, weighted by the geometry.

Subscripts: c cell, f local facet, q quadrature point, i j basis functions, a b reference
directions, x a direction in space.
"""

from functools import partial

import numpy as np

from blockprec.assembly.mesh import Mesh
from blockprec.assembly.reference import lagrange, on_facets, quadrature

ROUND_OFF = 1e-14

einsum = partial(np.einsum, optimize=True)


class Forms:
    """Local matrices [cell, test, trial], or [cell, facet, test, trial] for trace tests."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.mesh, self.degree, d = mesh, degree, mesh.dim
        velocity = lagrange(d, degree)
        inside, self._dx = quadrature(d, 2 * degree)
        facet, self._ds = quadrature(d - 1, 2 * degree)
        self._grad_v = velocity.gradients(inside)
        self._q = lagrange(d, degree - 1).values(inside)
        self._facet_grad_v = velocity.gradients(on_facets(facet))
        self._vbar = lagrange(d - 1, degree).values(facet)
        # A function whose node is off a facet vanishes there, exactly.
        self._facet_v = velocity.values(on_facets(facet)) * (velocity.lattice.T == 0)[:, None, :]
        # dn is the sum over a of _dn[c, f, a] times the derivative along a.
        self._dn = einsum("cfx,cax->cfa", mesh.normal, mesh.inverse_jacobian)

    def A_uu(self, alpha: float) -> np.ndarray:
        """(grad w, grad v) + <alpha/h w, v> - <w, dn v> - <dn w, v>"""
        mesh, v = self.mesh, self._facet_v
        v_w = einsum("q,fqi,fqj->fij", self._ds, v, v)
        v_dw = einsum("q,fqi,fqaj->faij", self._ds, v, self._facet_grad_v)
        penalty = np.tensordot(alpha * mesh.area / mesh.h, v_w, 1)
        flux = np.tensordot(mesh.area[:, :, None] * self._dn, v_dw, 2)
        half = (self._stiffness() + penalty) / 2 - flux
        return half + half.transpose(0, 2, 1)

    def A_ubar(self, alpha: float) -> np.ndarray:
        """<dn w - alpha/h w, vbar>"""
        mesh = self.mesh
        vbar_dw = einsum("q,qi,fqaj->faij", self._ds, self._vbar, self._facet_grad_v)
        flux = einsum("cfa,faij->cfij", mesh.area[:, :, None] * self._dn, vbar_dw)
        return flux - (alpha * mesh.area / mesh.h)[:, :, None, None] * self._vbar_v()

    def A_ubarubar(self, alpha: float) -> np.ndarray:
        """<alpha/h wbar, vbar>, for each facet"""
        return self._facet_mass(alpha / self.mesh.h)

    def B_pu(self) -> np.ndarray:
        """-(q, div v)"""
        mesh = self.mesh
        q_dv = einsum("q,qi,qaj->aij", self._dx, self._q, self._grad_v)
        local = einsum("cax,aij->cijx", -mesh.volume[:, None, None] * mesh.inverse_jacobian, q_dv)
        return local.reshape(*local.shape[:2], -1)

    def B_pbar(self) -> np.ndarray:
        """<v . n, qbar>"""
        local = einsum(
            "cfx,fij->cfijx", self.mesh.area[:, :, None] * self.mesh.normal, self._vbar_v()
        )
        return local.reshape(*local.shape[:3], -1)

    def B_pbarubar(self, facets: np.ndarray) -> np.ndarray:
        """-<vbar . n, qbar>, for each of the given boundary facets"""
        scaled_normal = self.mesh.facet_area[facets, None] * self.mesh.facet_normal[facets]
        local = einsum("Fx,ij->Fijx", -scaled_normal, self._vbar_vbar())
        return local.reshape(*local.shape[:2], -1)

    def M(self) -> np.ndarray:
        """(p, q)"""
        return self.mesh.volume[:, None, None] * _gram(self._q, self._dx)

    def Mbar(self) -> np.ndarray:
        """<h pbar, qbar>, for each facet"""
        return self._facet_mass(self.mesh.h)

    def least_alpha(self) -> np.ndarray:
        """For each cell, the penalty above which a_h is coercive on it.

        The jump w - wbar is free on each facet. The worst one is h/alpha dn w, which leaves
        |grad w|^2 - <h dn w, dn w> / alpha: a small generalized eigenvalue problem.
        """
        mesh, grad_v = self.mesh, self._facet_grad_v
        dv_dw = einsum("q,fqai,fqbj->fabij", self._ds, grad_v, grad_v)
        weights = einsum("cf,cfa,cfb->cfab", mesh.h * mesh.area, self._dn, self._dn)
        # Both forms vanish on constants, and dropping one basis function removes those.
        flux = np.tensordot(weights, dv_dw[..., 1:, 1:], 3)
        stiffness = self._stiffness()[:, 1:, 1:]
        stiffness *= 1 + ROUND_OFF * np.eye(flux.shape[1])  # keeps thin cells factorable
        root = np.linalg.inv(np.linalg.cholesky(stiffness))
        return np.linalg.eigvalsh(root @ flux @ root.transpose(0, 2, 1))[:, -1]

    def _stiffness(self) -> np.ndarray:
        G = self.mesh.inverse_jacobian
        dv_dw = einsum("q,qai,qbj->abij", self._dx, self._grad_v, self._grad_v)
        return np.tensordot(self.mesh.volume[:, None, None] * G @ G.transpose(0, 2, 1), dv_dw, 2)

    def _vbar_v(self) -> np.ndarray:
        return einsum("q,qi,fqj->fij", self._ds, self._vbar, self._facet_v)

    def _vbar_vbar(self) -> np.ndarray:
        return _gram(self._vbar, self._ds)

    def _facet_mass(self, weight: np.ndarray) -> np.ndarray:
        """Sums over cell boundaries, so an interior facet counts twice."""
        total = np.bincount(self.mesh.cell_facets.ravel(), (weight * self.mesh.area).ravel())
        return total[:, None, None] * self._vbar_vbar()


def _gram(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    gram = values.T * weights @ values
    return (gram + gram.T) / 2
