"""Iteration counts and errors beside those in section 4 of Rhebergen and Wells."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import blockprec
from blockprec.assembly import generate, measure

slow = pytest.mark.slow

# Its first table, on 176 and 704 cells: P_Mbar, then P_BAB, each with Ad, A_0 and A_0.1.
PRECONDITIONERS = [
    f"{name}:{velocity},inner=direct"
    for name in ("mbar", "bab")
    for velocity in ("velocity=ad", "gamma=0", "gamma=0.1")
]
ITERATIONS = {
    2: [[31, 90, 84, 54, 87, 82], [31, 94, 87, 55, 92, 86]],
    3: [[26, 119, 114, 50, 106, 102], [26, 114, 109, 49, 107, 103]],
    4: [[24, 144, 137, 49, 129, 124], [24, 146, 139, 49, 131, 125]],
}
# Velocity and pressure errors on 11264 triangles, by method and viscosity.
ERRORS_2D = {
    ("hdg", 1): (6.1e-6, 2.4e-3),
    ("hdg", 1e-6): (6.1e-6, 4.4e-4),
    ("edg", 1): (1.1e-5, 5.2e-3),
    ("edg", 1e-6): (7.6e-3, 4.4e-4),
    ("edg-hdg", 1): (1.1e-5, 5.3e-3),
    ("edg-hdg", 1e-6): (1.1e-5, 4.4e-4),
}
# And on 33536 tetrahedra.
ERRORS_3D = {
    "hdg": (2.5e-4, 3.3e-2),
    "edg": (1.84 * 2.5e-4, 3.00 * 3.3e-2),
    "edg-hdg": (1.96 * 2.5e-4, 4.24 * 3.3e-2),
}


@cache
def errors(**options):
    system = generate("manufactured", **options)
    result = blockprec.solve(system, rtol=1e-10)
    measures = measure(system, result)
    assert result.converged
    assert measures.divergence < 1e-11
    return np.array([measures.velocity_error, measures.pressure_error])


@pytest.mark.parametrize("k", [2, pytest.param(3, marks=slow), pytest.param(4, marks=slow)])
def test_iterations_with_exact_block_solves(k):
    systems = [generate(degree=k, refine=refine) for refine in (0, 1)]
    ours = np.array([[blockprec.solve(s, p).iterations for p in PRECONDITIONERS] for s in systems])
    np.testing.assert_allclose(ours, ITERATIONS[k], rtol=0.25)
    assert (ours[1] <= 1.1 * ours[0]).all()


@slow
@pytest.mark.parametrize(("method", "viscosity"), ERRORS_2D)
def test_errors_in_2d_are_within_a_factor_of_two(method, viscosity):
    ours = errors(method=method, viscosity=viscosity, refine=3)
    assert abs(np.log2(ours / ERRORS_2D[method, viscosity])).max() < 1


@slow
@pytest.mark.parametrize("method", ERRORS_3D)
def test_errors_in_3d_are_within_a_factor_of_two(method):
    # One level below the paper's mesh, carried over at the orders tested below.
    ours = errors(dim=3, method=method, degree=2, refine=1) / [2**3, 2**2]
    assert abs(np.log2(ours / ERRORS_3D[method])).max() < 1


@pytest.mark.parametrize(
    ("method", "k"),
    [
        ("hdg", 1),
        ("edg", 2),
        pytest.param("hdg", 2, marks=slow),
        pytest.param("edg-hdg", 2, marks=slow),
        pytest.param("edg", 3, marks=slow),
    ],
)
def test_orders_in_3d(method, k):
    coarse, fine = (errors(dim=3, method=method, degree=k, refine=refine) for refine in (0, 1))
    np.testing.assert_allclose(np.log2(coarse / fine), [k + 1, k], atol=0.3)


def test_the_example_in_the_manual_runs(tmp_path, monkeypatch):
    manual = Path(__file__).resolve().parents[2] / "docs" / "generate.md"
    (example,) = re.findall(r"```python\n(.*?)```", manual.read_text("utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert (tmp_path / "flow.vtu").stat().st_size > 0
