"""The elimination of cells of mixed shapes, against dense algebra."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from blockprec.condensation import assembling
from blockprec.condensation.batches import BATCH_SIZE, batched
from blockprec.condensation.cells import Cells, check_local
from blockprec.condensation.elimination import Elimination
from blockprec.condensation.pivoted import PivotedElimination, SingularCellError, touching
from blockprec.errors import InputError
from blockprec.kernels import panels
from blockprec.kernels.groups import grouped

pytestmark = pytest.mark.usefixtures("auto_iterates")

# The velocities, pressures and traces of a cell. They end within a vector and beyond the widest.
SHAPES = [(1, 0, 1), (2, 2, 3), (5, 2, 0), (12, 3, 27), (9, 1, 4), (30, 4, 96), (7, 3, 110)]
TRACES = 150


def cells_of_shapes(shapes):
    """The velocities of all cells are shuffled together, and the traces are shared."""
    rng, count = np.random.default_rng(0), len(shapes)
    u = grouped(rng.permutation(np.repeat(np.arange(count), [n for n, _, _ in shapes])), count)
    p = grouped(np.repeat(np.arange(count), [m for _, m, _ in shapes]), count)
    A, B, G = (np.zeros((rows, u.of.size)) for rows in (u.of.size, p.of.size, TRACES))
    for cell, (n, m, t) in enumerate(shapes):
        own, root = np.flatnonzero(u.of == cell), rng.standard_normal((n, n))
        traces = (rng.integers(TRACES) + np.arange(t)) % TRACES
        A[np.ix_(own, own)] = root @ root.T + n * np.eye(n)
        B[np.ix_(p.of == cell, own)] = rng.standard_normal((m, n))
        G[np.ix_(traces, own)] = rng.standard_normal((t, n))
    return SimpleNamespace(A=A, B=B, G=G, cells=Cells(u, p, np.arange(count)))


def eliminated(s):
    couplings = [sp.csr_array(s.G[:40]), sp.csr_array(s.G[40:])]
    return Elimination(sp.csr_array(s.A), sp.csr_array(s.B), couplings, s.cells)


def pivoted(E, G, H, cells):
    G, H = sp.csr_array(G), None if H is None else sp.csr_array(H)
    found = touching(G, H, cells, [slice(0, TRACES)])
    return PivotedElimination(sp.csr_array(E), G, H, cells, np.full(len(E), 0.5), *found)


def assert_terms_are(terms, expected):
    K = sp.diags_array([1.0, 2.0, 3.0], offsets=[-7, 0, 1], shape=(TRACES, TRACES)).tocsr()
    whole, xs = K.toarray() - expected, np.random.default_rng(1).standard_normal((5, TRACES))
    np.testing.assert_allclose(terms.diagonal, expected.diagonal(), atol=1e-10)
    np.testing.assert_allclose(terms.apply(K, -1.0, xs[0]), whole @ xs[0], atol=1e-10)
    np.testing.assert_allclose(terms.apply_many(K, -1.0, xs), xs @ whole.T, atol=1e-10)
    assert terms.energies(xs[0], xs[1]).sum() == pytest.approx(xs[0] @ expected @ xs[1])
    doubled = terms.weighted(np.full(terms.factors.rank.size, 2.0))
    np.testing.assert_allclose(doubled.diagonal, 2 * terms.diagonal, atol=1e-10)

    ptr, members = terms.groups[:2]
    every, numbers = slice(0, ptr.size - 1), np.arange(ptr.size - 1)
    room = panels.zeros(assembling.graph(K, terms, every, every), ptr, ptr, np.float64)
    found = assembling.fill(room, assembling.source(K, -1.0, terms, numbers, numbers)).tocsr()
    np.testing.assert_allclose(found.toarray(), whole[np.ix_(members, members)], atol=1e-10)


@pytest.mark.parametrize("copies", [1, 3, 9])
def test_stokes_cells(copies):
    s = cells_of_shapes(copies * SHAPES)
    (m, n), elimination = s.B.shape, eliminated(s)
    inverse = np.linalg.inv(np.block([[s.A, s.B.T], [s.B, np.zeros((m, m))]]))
    assert_terms_are(elimination.terms, s.G @ inverse[:n, :n] @ s.G.T)
    b = np.random.default_rng(2).standard_normal(n + m)
    found = np.concatenate(elimination.solve(b[:n], b[n:]))
    np.testing.assert_allclose(found, inverse @ b, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("symmetric", [True, False])
def test_cells_that_need_pivoting(symmetric):
    s = cells_of_shapes(2 * SHAPES)
    weights = np.random.default_rng(3).uniform(1, 2, len(s.A))
    order = np.arange(len(s.A))
    for own in np.split(s.cells.u.members, s.cells.u.ptr[1:-1]):
        order[own] = np.roll(own, 1)
    E, H = s.A[order], None if symmetric else weights[:, None] * s.G.T
    elimination = pivoted(E, s.G, H, s.cells.u)
    assert_terms_are(elimination.terms, s.G @ np.linalg.solve(E, s.G.T if H is None else H))
    np.testing.assert_allclose(E @ elimination.solve(weights), weights)


def test_large_cells():
    s = cells_of_shapes([(200, 0, 120), (130, 0, 140)])
    expected = s.G @ np.linalg.solve(s.A, s.G.T)
    assert_terms_are(eliminated(s).terms, expected)
    assert_terms_are(pivoted(s.A, s.G, None, s.cells.u).terms, expected)


def test_the_digits_do_not_depend_on_the_threads(set_threads):
    s, found = cells_of_shapes(9 * SHAPES), []
    K, x = sp.eye_array(TRACES, format="csr"), np.sin(np.arange(TRACES))
    for count in (1, 2, 5):
        set_threads(count, 1)
        first, second = eliminated(s), pivoted(s.A, s.G, None, s.cells.u)
        products = [elimination.terms.apply(K, 1.0, x) for elimination in (first, second)]
        found.append(np.concatenate([*products, *first.solve(s.A[0], s.B[:, 0])]))
    assert all(np.array_equal(found[0], other) for other in found)


@pytest.mark.parametrize(
    ("block", "factor", "message"),
    [
        ("A", -1, "not positive definite on cell 10"),
        ("A", 0, "singular on cell 10"),
        ("B", 0, "cell 10 is singular: its rows of B_pu"),
    ],
)
def test_a_faulty_cell_is_named(block, factor, message):
    s = cells_of_shapes(3 * SHAPES)
    getattr(s, block)[:, s.cells.u.of == 10] *= factor
    with pytest.raises(InputError, match=message):
        eliminated(s)


@pytest.mark.parametrize("shape", [(2, 3, 4), (0, 1, 0)])
def test_a_cell_with_more_pressures_than_velocities(shape):
    with pytest.raises(InputError, match="cell 7 is singular"):
        eliminated(cells_of_shapes([*SHAPES, shape]))


def test_pivoting_finds_a_singular_cell():
    s = cells_of_shapes(SHAPES)
    s.A[s.cells.u.members[-1]] = 0
    with pytest.raises(SingularCellError):
        pivoted(s.A, s.G, None, s.cells.u)


def test_the_first_entry_between_cells_is_named(set_threads):
    set_threads(3, 1)
    cells, A = grouped(np.arange(30) // 3), np.eye(30)
    A[4, 20] = A[15, 2] = A[28, 1] = 1
    with pytest.raises(InputError, match=r"\(4, 20\) couples cell 1 to cell 6"):
        check_local(sp.csr_array(A), "A_uu", cells, cells, np.arange(10))


def test_vectors_of_the_wrong_size_are_refused():
    s = cells_of_shapes(SHAPES)
    elimination, K = eliminated(s), sp.eye_array(TRACES, format="csr")
    for call in (
        lambda: elimination.solve(np.ones(3), np.ones(len(s.B))),
        lambda: elimination.terms.apply(K, 1.0, np.ones(TRACES - 1)),
        lambda: elimination.terms.apply(K[:5], 1.0, np.ones(TRACES)),
        lambda: elimination.terms.energies(np.ones(TRACES), np.ones(1)),
    ):
        with pytest.raises((TypeError, ValueError)):
            call()


def test_a_batch_holds_cells_of_one_shape():
    sizes = np.random.default_rng(0).integers(3, size=(2, 100))
    rows = batched(*sizes)
    assert np.array_equal(np.unique(rows), np.arange(100))
    assert np.all(sizes[:, rows] == sizes[:, rows[:, :1]])
    counts = np.unique(sizes, axis=1, return_counts=True)[1]
    assert len(rows) == np.sum(-(-counts // BATCH_SIZE))
