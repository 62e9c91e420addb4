"""Fields of values, pseudospectra and eigenvectors against dense matrices."""

import numpy as np
import pytest
from scipy import linalg

import blockprec
from blockprec import report

LSC = "upper:schur=lsc,inner=direct"


@pytest.fixture(scope="module")
def oseen():
    system = blockprec.generate(divisions=3, viscosity=0.02, wind=(1, 0.5))
    solver = blockprec.Solver(system, LSC)
    K = solver.reduced.matrix().toarray()
    Q = linalg.orth(K, 1e-12)
    return system, Q.T @ K @ (solver.preconditioner @ Q)


def support(T, angle):
    """How far the field of values reaches in one direction."""
    H = np.exp(-1j * angle) * T
    return linalg.eigvalsh(H + H.conj().T)[-1] / 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["dense", "lanczos"])
def test_the_field_of_values_and_the_pseudospectra(oseen, method):
    system, T = oseen
    found = blockprec.spectrum(system, LSC, method=method, field_of_values=True, pseudospectra=True)
    grid, exact = found.pseudospectra, method == "dense"
    for angle in np.arange(8) * np.pi / 4:
        ours = (np.exp(-1j * angle) * found.field_of_values).real.max()
        assert (
            ours == pytest.approx(support(T, angle), rel=1e-5)
            if exact
            else ours <= support(T, angle)
        )
    for k, j in np.random.default_rng(0).integers(grid.sigma.shape, size=(12, 2)):
        sigma = linalg.svdvals(T - (grid.real[j] + 1j * grid.imag[k]) * np.eye(len(T)))[-1]
        ours = grid.sigma[k, j]
        assert ours == pytest.approx(sigma, rel=0.01) if exact else ours >= sigma * (1 - 1e-8)
    assert found.eigenvalues.real.min() > 0 > -support(T, np.pi)
    assert ("holds zero" if exact else "may hold zero") in found.verdict
    assert "converges" not in found.verdict


@pytest.mark.parametrize("method", ["dense", "lanczos"])
@pytest.mark.parametrize("name", ["bab:inner=direct", "upper:inner=direct"])
def test_the_eigenvectors_at_the_ends(name, method, tmp_path):
    system = blockprec.generate(divisions=2)
    found = blockprec.spectrum(system, name, method=method, tol=1e-4, eigenvectors=True)
    solver = blockprec.Solver(system, name)
    ends = [*found.negative, *found.positive] if found.symmetric else found.modulus
    for mode, end in zip(found.modes, ends, strict=True):
        image = solver.preconditioner @ (solver.reduced.operator @ mode.vector)
        misfit = solver.reduced.operator @ (image - mode.value * mode.vector)
        assert linalg.norm(misfit) < 1e-3 * linalg.norm(solver.reduced.operator @ image)
        assert abs(mode.value) == pytest.approx(abs(end.value), rel=1e-3)
        assert sum(mode.shares.values()) == pytest.approx(1)
        assert abs(system.B_pu @ mode.fields["u"]).max() < 1e-10
    report.write_eigenvectors(found, tmp_path / "modes.npz")
    report.write_eigenvectors(found, tmp_path / "modes.vtu")
    saved = np.load(tmp_path / "modes.npz")["C4/u" if found.symmetric else "max_modulus/u"]
    assert np.array_equal(saved, found.modes[-1].fields["u"])
    assert len(list(tmp_path.glob("modes-*.vtu"))) == len(found.modes)
