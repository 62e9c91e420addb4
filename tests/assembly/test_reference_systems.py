"""Eigenvalues do not depend on the basis, so ours must be those of another code's systems."""

import json

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag, eigvalsh
from scipy.sparse.linalg import splu

from blockprec.assembly import generate


def schur(K, keep):
    """The dense Schur complement of K on the unknowns `keep`."""
    K, drop = sp.csr_array(K), ~keep
    coupling = K[drop][:, keep]
    solved = splu(sp.csc_array(K[drop][:, drop])).solve(coupling.toarray())
    return K[keep][:, keep].toarray() - coupling.T @ solved


class Dense:
    def __init__(self, system):
        self.system, self.K = system, system.matrix()
        self.field = np.repeat(system.FIELDS, list(system.sizes.values()))
        self.Mbar = system.Mbar.toarray()

    def reduce(self, fields, keep, K=None):
        """Of the rows and columns of `fields`, eliminate all but `keep`."""
        chosen = np.isin(self.field, fields.split())
        K = self.K if K is None else K
        return schur(K[chosen][:, chosen], np.isin(self.field[chosen], keep.split()))

    def A_gamma(self, gamma):
        if gamma == 0:
            return self.reduce("u ubar", "ubar")
        sizes = self.system.sizes
        before, after = (sp.csr_array((n, n)) for n in (sizes["u"] + sizes["ubar"], sizes["pbar"]))
        K = self.K - sp.block_diag([before, self.system.M / gamma, after])
        return self.reduce("u ubar p", "ubar", K)

    def equivalence(self):
        S = -self.reduce("u ubar p pbar", "pbar")
        return {
            "schur_vs_mbar": eigvalsh(S, self.Mbar)[[1, -1]],
            "schur_vs_bab": eigvalsh(S, -self.reduce("u pbar", "pbar"))[[1, -1]],
            "ad_vs_a0": eigvalsh(self.reduce("u ubar p", "ubar"), self.A_gamma(0))[[0, -1]],
        }

    def spectra(self):
        two, three = (self.reduce("u ubar p pbar", keep) for keep in ("ubar pbar", "ubar p pbar"))
        A_0, A_d = self.A_gamma(0), self.reduce("u ubar p", "ubar")
        pencils = {
            "mbar:velocity=ad": (two, A_d, self.Mbar),
            "mbar:gamma=0": (two, A_0, self.Mbar),
            "bab:gamma=0.1": (two, self.A_gamma(0.1), -self.reduce("u pbar", "pbar")),
            "3x3:gamma=0": (three, A_0, self.system.M.toarray(), self.Mbar),
        }
        return {
            f"{name},inner=direct": eigvalsh(A, block_diag(*P)) for name, (A, *P) in pencils.items()
        }


def ours_and_theirs(shared, mesh, method, degree):
    expected = json.loads((shared / "systems" / "expected.json").read_text())
    theirs = expected[f"ngsolve-{mesh}-{method.replace('-', '')}-k{degree}.h5"]
    system = generate(mesh=shared / "meshes" / f"{mesh}.msh", method=method, degree=degree)
    assert system.sizes == theirs["unknowns"]
    return Dense(system), theirs


@pytest.mark.parametrize(
    "case",
    [
        ("square", "hdg", 1),
        ("square", "hdg", 2),
        pytest.param(("square", "hdg", 4), marks=pytest.mark.slow),
        ("square", "edg", 2),
        ("square", "edg-hdg", 2),
        ("smallcube", "hdg", 2),
        ("smallcube", "edg", 2),
    ],
    ids=str,
)
def test_equivalence_bounds_match_ngsolve(shared, case):
    dense, theirs = ours_and_theirs(shared, *case)
    for name, bounds in dense.equivalence().items():
        np.testing.assert_allclose(bounds, theirs["equivalence"][name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    "case",
    [("smallcube", "edg", 2), pytest.param(("square", "edg-hdg", 2), marks=pytest.mark.slow)],
    ids=str,
)
def test_preconditioned_spectra_match_ngsolve(shared, case):
    dense, theirs = ours_and_theirs(shared, *case)
    for name, values in dense.spectra().items():
        negative, positive = values[values < -1e-9], values[values > 1e-9]
        expected = theirs["spectrum"][name]
        assert len(values) - len(negative) - len(positive) == expected["nullity"]
        np.testing.assert_allclose(negative[[0, -1]], expected["negative"], rtol=1e-9)
        np.testing.assert_allclose(positive[[0, -1]], expected["positive"], rtol=1e-9)
