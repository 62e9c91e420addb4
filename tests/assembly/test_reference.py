import math

import numpy as np
import pytest

from blockprec.assembly.reference import lagrange, quadrature


@pytest.mark.parametrize(("dim", "order"), [(1, 7), (2, 2), (2, 14), (2, 53), (3, 14), (3, 18)])
def test_quadrature_is_exact_positive_and_interior(dim, order):
    points, weights = quadrature(dim, order)
    assert weights.min() > 0
    assert points.min() > 0
    for powers in np.random.default_rng(0).multinomial(order, [1 / (dim + 1)] * (dim + 1), 5):
        mean = math.prod(map(math.factorial, [dim, *powers])) / math.factorial(order + dim)
        assert weights @ (points**powers).prod(axis=1) == pytest.approx(mean, rel=1e-11, abs=0)


@pytest.mark.parametrize(("dim", "degree"), [(1, 6), (2, 1), (2, 6), (2, 10), (3, 4), (3, 6)])
def test_basis_is_nodal_well_conditioned_and_differentiates(dim, degree):
    basis = lagrange(dim, degree)
    points, weights = quadrature(dim, 2 * degree)
    values = basis.values(points)
    np.testing.assert_allclose(basis.values(basis.nodes), np.eye(basis.size), atol=1e-13)
    np.testing.assert_array_equal(abs(basis.nodes) < 1e-13, basis.lattice == 0)
    assert np.linalg.cond(values.T * weights @ values) < 1000

    slope = np.arange(1, dim + 1) / dim
    gradient = basis.gradients(points) @ (basis.nodes[:, 1:] @ slope) ** degree
    expected = degree * np.outer((points[:, 1:] @ slope) ** (degree - 1), slope)
    np.testing.assert_allclose(gradient, expected, atol=1e-11)
