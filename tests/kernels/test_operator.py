"""Our LinearOperators, under every shape of argument that SciPy may pass."""

import numpy as np
import pytest
import scipy

import blockprec

pytestmark = pytest.mark.usefixtures("auto_iterates")

needs_batches = pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.18.0", reason="this SciPy has no batches"
)


@pytest.fixture(scope="module", params=["matrix", "auto", "bab:inner=direct", "direct"])
def operator(request):
    system = blockprec.generate(divisions=2)
    solver = blockprec.Solver(system, "auto" if request.param == "matrix" else request.param)
    return solver.reduced.operator if request.param == "matrix" else solver.preconditioner


def batch(operator, *shape):
    x = np.random.default_rng(0).standard_normal((*shape, operator.shape[1]))
    return x, np.reshape([operator.apply(v.copy()) for v in x.reshape(-1, x.shape[-1])], x.shape)


def assert_close(found, expected):
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected) <= 1e-10 * np.linalg.norm(expected)


@pytest.mark.parametrize("shape", [(), (1,), (2,), (2, 3), (0,)])
def test_each_vector_of_a_batch_gets_its_own_product(operator, shape):
    x, y = batch(operator, *shape)
    assert_close(operator._matvec(x), y)
    assert_close(operator._matvec(np.asfortranarray(1j * x)), 1j * y)


def test_columns(operator):
    x, y = batch(operator, 3)
    assert_close(operator @ x.T, y.T)
    assert_close(operator @ x[:1].T, y[:1].T)


@needs_batches
def test_batches_through_scipy(operator):
    x, y = batch(operator, 2, 3)
    assert_close(operator.matvec(x), y)
    assert_close(operator @ x.swapaxes(1, 2), y.swapaxes(1, 2))
    if operator.symmetric:
        assert_close(operator.rmatvec(x), y)
        assert_close(x @ operator, y)
