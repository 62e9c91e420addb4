import numpy as np
import pytest
import scipy.sparse as sp

from blockprec.kernels import panels
from blockprec.kernels.groups import offsets
from blockprec.kernels.ilu import incomplete_lu, record_solve
from blockprec.kernels.patterns import Pattern
from blockprec.kernels.program import Program
from blockprec.kernels.selection import block_norms, block_rows, selected, symmetric_part

pytestmark = pytest.mark.usefixtures("auto_iterates")


def random_blocks(sizes, density):
    """Panels with a symmetric pattern, the same matrix dense, and the mask of its blocks."""
    rng, count = np.random.default_rng(0), len(sizes)
    graph = rng.random((count, count)) < density
    graph |= graph.T | np.eye(count, dtype=bool)
    ptr, of = offsets(np.array(sizes)), np.repeat(np.arange(count), sizes)
    A = panels.zeros(Pattern.of(sp.csr_array(graph)), ptr, ptr)
    A.data[:] = rng.uniform(-1, 1, A.data.size)
    return A, A.tocsr().toarray(), graph[of][:, of]


@pytest.mark.parametrize("sizes", [[1] * 20, [3] * 9, [1, 6, 2, 18, 3, 1, 7, 2]])
def test_the_factors_reproduce_the_matrix_on_its_pattern(sizes):
    A, dense, mask = random_blocks(sizes, 0.2)
    stages, n = [[0, len(sizes)]], len(dense)
    factors = incomplete_lu(A, np.full(len(sizes), 8.0), stages)
    D_inverse, L, U = (part.tocsr().toarray() for part in factors)
    product = np.linalg.solve(D_inverse, (np.eye(n) + L) @ (np.eye(n) + U))
    np.testing.assert_allclose(product * mask, dense + 8 * np.eye(n), atol=1e-5)

    program, b = Program(n), np.arange(1.0, n + 1)
    record_solve(program, factors, stages, program.input, program.output)
    np.testing.assert_allclose(product @ program(b), b, atol=1e-9)


def test_a_block_is_inverted_with_pivoting():
    A = panels.block_diagonal(np.array([0, 3]))
    A.data[:] = [0, 2, 0, 0, 0, 4, 1, 1, 0]
    inverse = incomplete_lu(A, np.zeros(1), [[0, 1]]).D_inverse.tocsr().toarray()
    np.testing.assert_allclose(inverse, np.linalg.inv(A.tocsr().toarray()), atol=1e-7)


def test_selections_match_dense_masks():
    A, dense, _ = random_blocks(sizes := [2, 1, 5, 3, 3, 1], 0.4)
    of = np.repeat(np.arange(len(sizes)), sizes)
    keep, mask = block_rows(A) > A.indices, of[:, None] > of
    for got, expected in (
        (selected(A, keep), dense),
        (selected(A, keep, transposed=True), dense.T),
        (symmetric_part(A, keep), (dense + dense.T) / 2),
    ):
        np.testing.assert_allclose(got.tocsr().toarray(), expected * mask, atol=1e-7)
    total = np.eye(len(sizes))[of]
    np.testing.assert_allclose(block_norms(A).toarray() ** 2, total.T @ dense**2 @ total)
