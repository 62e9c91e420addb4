"""Condensed matrices and right-hand sides, against dense Schur complements."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support.small_systems import changed, eliminated
from support.stokes import joined, scrambling, small, with_coupled_components, without
from support.tensor_mesh import tensor_cavity
from support.variants import in_basis, side_by_side, with_dirichlet_rows

from blockprec import BlockSystem, InputError, condense

pytestmark = pytest.mark.usefixtures("auto_iterates")

ELIMINATED = [("u", "p"), ("u",)]
SYSTEMS = {
    "hdg": lambda: small(n=2),
    "edg": lambda: small(n=2, method="edg"),
    "edg-hdg outflow": lambda: small("channel", n=2, method="edg-hdg"),
    "3D": lambda: small("channel", dim=3, n=1, alpha=40),
    "quadrilaterals": lambda: tensor_cavity(n=2, mass=10, grading=3),
    "two degrees": lambda: side_by_side(small(n=1, degree=4), small("channel", n=2)),
    "uneven cells": lambda: without(small(n=2), u=[0, 13], p=[0, 1, 2, 4], pbar=[7]),
    "scrambled": lambda: in_basis(small(n=2), scrambling(small(n=2), decades=1)),
    "coupled": lambda: with_coupled_components(small(n=2)),
    "Dirichlet rows": lambda: with_dirichlet_rows(small(n=2), count=4),
}


def assert_is(block, dense):
    """The operator, its transpose, its diagonal and its assembled matrix."""
    scale = np.sqrt(np.maximum(abs(np.diag(dense)), 1))
    X = np.random.default_rng(0).standard_normal((len(dense), 2)) / scale[:, None]
    assert abs((block.matrix().toarray() - dense) / np.outer(scale, scale)).max() < 1e-10
    np.testing.assert_allclose(block.diagonal(), np.diag(dense), rtol=1e-10, atol=1e-11)
    np.testing.assert_allclose(block @ X, dense @ X, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(block.T @ X[:, 0], dense @ X[:, 0], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("fields", ELIMINATED)
@pytest.mark.parametrize("kind", SYSTEMS)
def test_the_condensed_matrix_is_the_schur_complement(kind, fields):
    system = SYSTEMS[kind]()
    reduced, S = condense(system, fields), eliminated(system, fields)
    u, p = reduced.velocity, reduced.pressure
    assert list(reduced.slices) == [field for field in system.FIELDS if field not in fields]
    assert sp.issparse(reduced.matrix())
    assert_is(reduced.operator, S)
    assert_is(reduced.A, S[u, u])
    assert_is(reduced.C, -S[p, p])


@pytest.mark.parametrize("kind", SYSTEMS)
def test_the_blocks_of_the_preconditioners(kind):
    s = SYSTEMS[kind]()
    reduced, n = condense(s), s.sizes["ubar"]
    A, G, B, B_bar, M = (X.toarray() for X in (s.A_uu, s.A_ubar, s.B_pu, s.B_pbar, s.M))
    for gamma in (0, 0.1, 100):
        augmented = A + gamma * B.T @ np.linalg.solve(M, B)
        dense = s.A_ubarubar.toarray() - G @ np.linalg.solve(augmented, G.T)
        assert_is(reduced.velocity_block(gamma), dense)
    assert_is(reduced.velocity_block(), eliminated(s, ("u", "p"))[:n, :n])
    assert_is(reduced.bab_block(), B_bar @ np.linalg.solve(A, B_bar.T))
    assert_is(reduced.mass_block(), s.Mbar.toarray())
    assert_is(reduced.mass_block("p"), M)


def assert_round_trip(system, fields):
    """Make a right-hand side from a known solution, reduce it, and recover the solution."""
    x = {f: np.cos(np.arange(n) ** 2) for f, n in system.sizes.items()}
    b, ends = system.matrix() @ joined(x), np.cumsum(list(system.sizes.values()))[:-1]
    rhs, reduced = dict(zip(x, np.split(b, ends), strict=True)), condense(system, fields)
    kept = np.concatenate([x[field] for field in reduced.slices])
    np.testing.assert_allclose(reduced.rhs(rhs), eliminated(system, fields) @ kept, atol=1e-8)
    recovered = reduced.recover(kept, rhs)
    np.testing.assert_allclose(recovered["u"], x["u"], atol=1e-9)
    np.testing.assert_allclose(system.matrix() @ joined(recovered), b, atol=1e-8)


@pytest.mark.parametrize("fields", ELIMINATED)
@pytest.mark.parametrize("kind", SYSTEMS)
def test_right_hand_sides_and_recovery(kind, fields):
    assert_round_trip(SYSTEMS[kind](), fields)


@given(
    sizes=st.lists(st.tuples(st.integers(1, 30), st.integers(0, 4)), min_size=1, max_size=5),
    density=st.sampled_from([0.1, 0.4, 1.0]),
    fields=st.sampled_from(ELIMINATED),
)
def test_cells_of_any_size_with_any_couplings(sizes, density, fields):
    rng = np.random.default_rng(0)
    roots = [rng.standard_normal((n + m, n + m)) for n, m in sizes]
    A_uu = sp.block_diag([R @ R.T + len(R) * np.eye(len(R)) for R in roots])
    B_pu = sp.block_diag([rng.standard_normal((m, n + m)) for n, m in sizes])
    shape = 7, A_uu.shape[0]
    G, H = (rng.standard_normal(shape) * (rng.random(shape) < density) for _ in range(2))
    system = BlockSystem(A_uu=A_uu, A_ubar=G, A_ubarubar=G @ G.T + np.eye(7), B_pu=B_pu,
                         B_pbar=H, B_pbarubar=np.eye(7))  # fmt: skip
    assert_is(condense(system, fields).operator, eliminated(system, fields))
    assert_round_trip(system, fields)


@pytest.mark.parametrize("fields", ELIMINATED)
def test_a_large_cell_with_few_traces_or_none_beside_a_small_one_with_many(fields):
    rng = np.random.default_rng(0)
    cell = np.repeat([0, 1, 2], [6, 40, 12])
    A_uu = sp.block_diag([np.eye(n) + 0.1 for n in np.bincount(cell)])
    G, H = (rng.standard_normal((12, cell.size)) * (cell == 2) for _ in range(2))
    H[0] += cell == 1
    system = BlockSystem(A_uu=A_uu, A_ubar=G, A_ubarubar=G @ G.T + np.eye(12), B_pbar=H,
                         B_pu=1.0 * (cell == np.c_[0:3]), B_pbarubar=np.eye(12))  # fmt: skip
    assert_is(condense(system, fields).operator, eliminated(system, fields))
    assert_round_trip(system, fields)


@pytest.mark.parametrize(
    "renumber",
    [lambda c: 7 * c % 8 + 1, lambda c: -(10**15) * c, lambda c: 1.0 * c, lambda c: c // 2,
     lambda c: 0 * c, lambda c: c.astype(np.uint8), lambda c: c.astype(np.uint64) + 2**63],
)  # fmt: skip
def test_any_cell_numbering_or_coarser_partition(renumber):
    system = small(n=2)
    cells = {field: renumber(c.astype(np.int64)) for field, c in system.cells.items()}
    reduced = condense(changed(system, cells=cells))
    assert reduced.nullspace.shape[1] == 1
    assert_is(reduced.operator, eliminated(system, ("u", "p")))


def test_vectors_of_any_type_and_layout():
    reduced = condense(small(n=2))
    x, S = np.arange(2 * reduced.size)[::2], reduced.matrix()
    frozen = 1.0 * x
    frozen.flags.writeable = False
    for v in (x, x.astype(np.float32), (1 + 2j) * x, x[:, None], frozen):
        np.testing.assert_allclose(reduced.operator @ v, S @ v, atol=1e-9)


class TestRefusals:
    @staticmethod
    def with_cell_5_times(factor, block, field):
        """Cells are numbered from 100, to tell the user's numbers from ours."""
        system = small(n=2)
        rows = sp.diags_array(np.where(system.cells[field] == 5, factor, 1.0))
        cells = {f: c + 100 for f, c in system.cells.items()}
        return changed(system, cells=cells, **{block: rows @ system.blocks[block]})

    @pytest.mark.parametrize(
        ("factor", "block", "field", "message"),
        [
            (0, "A_uu", "u", "A_uu is singular on cell 105"),
            (-1, "A_uu", "u", r"A_uu is not positive definite on cell 105.*penalty"),
            (0, "B_pu", "p", r"cell 105 is singular.*B_pu"),
        ],
    )
    def test_a_bad_cell_is_named(self, factor, block, field, message):
        with pytest.raises(InputError, match=message):
            condense(self.with_cell_5_times(factor, block, field))

    def test_dependent_pressures(self):
        B = small(n=2).B_pu.toarray()
        B[1] = 0.3 * B[0] - B[2]
        with pytest.raises(InputError, match=r"cell 0 is singular.*dependent"):
            condense(changed(small(n=2), B_pu=B))

    @pytest.mark.parametrize(("field", "block"), [("u", "A_uu"), ("p", "B_pu")])
    def test_a_partition_that_the_matrix_contradicts(self, field, block):
        system = small(n=2)
        cells = system.cells | {field: np.roll(system.cells[field], 1)}
        with pytest.raises(InputError, match=f"{block} contradicts the partition.*cell 7"):
            condense(changed(system, cells=cells))

    @pytest.mark.parametrize(
        ("n", "message"),
        [(200_000, "cell 0 has 200001 unknowns.*limit is"), (2000, "needs about .* GB of memory")],
    )
    def test_a_cell_past_the_limit_or_the_memory(self, monkeypatch, n, message):
        A = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        row = sp.eye_array(1, n)
        system = BlockSystem(A_uu=A, A_ubar=row, A_ubarubar=[[9]], B_pu=row, B_pbar=row)
        monkeypatch.setattr("blockprec.limits.available_memory", lambda: 10**6)
        with pytest.raises(InputError, match=message):
            condense(system)

    def test_arguments(self):
        reduced = condense(small(n=2), "u")
        with pytest.raises(InputError, match=r"cannot eliminate \['ubar'\]"):
            condense(small(n=2), "ubar")
        with pytest.raises(InputError, match="gamma is -1"):
            reduced.velocity_block(-1)
        with pytest.raises(InputError, match="unknown pressure field"):
            reduced.mass_block("u")
        with pytest.raises(InputError, match="the reduced solution has shape"):
            reduced.recover(np.ones(3))
