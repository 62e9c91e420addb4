import logging
from logging.handlers import BufferingHandler

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from support.foreign import assert_same, cavity, dense_solution, monolithic, named, stabilized_pair

import blockprec
from blockprec.errors import InputError
from blockprec.io.convert import from_blocks


@pytest.fixture(autouse=True)
def _hear_everything(caplog):
    caplog.set_level(logging.INFO, "blockprec")


def as_triplets(block):
    """What is left of a block when only its entries are written."""
    entries = sp.coo_array(block)
    return sp.coo_array((entries.data, (entries.row, entries.col)))


def solution(system):
    return np.concatenate(list(dense_solution(system).values()))


@pytest.mark.parametrize("make", [cavity, stabilized_pair])
@pytest.mark.parametrize("spell", [str, str.upper, str.lower, lambda name: name.replace("_", "")])
def test_names_in_any_spelling(make, spell, caplog):
    system = from_blocks({spell(name): part for name, part in named(make()).items()})
    assert_same(system, make())
    assert not system.extras
    assert not caplog.text


@given(
    turned=st.sets(st.sampled_from(["A_ubar", "B_pu", "B_pbar"])),
    halved=st.sets(st.sampled_from(["A_uu", "A_ubarubar", "M", "Mbar"])),
    triangle=st.sampled_from([sp.tril, sp.triu]),
    bare=st.booleans(),
)
def test_transposed_blocks_and_triangles(turned, halved, triangle, bare):
    parts = dict(cavity().blocks) | {"rhs": monolithic(cavity())[1]}
    parts |= {name: parts[name].T for name in turned}
    parts |= {name: triangle(parts[name]) for name in halved}
    if bare:
        parts |= {name: as_triplets(parts[name]) for name in cavity().blocks}
    assert_same(from_blocks(parts, undeclared=cavity().blocks if bare else ()), cavity())


def test_cell_numbers_as_matlab_keeps_them(caplog):
    cells = {f"cells_{f}": numbers[:, None] + 1.0 for f, numbers in cavity().cells.items()}
    system = from_blocks(named(cavity()) | cells | {"B_pbarubar": np.zeros((0, 0))})
    np.testing.assert_array_equal(system.cells["u"], cavity().cells["u"])
    assert "count from 1" in caplog.text


@pytest.mark.parametrize("turn", [False, True])
def test_empty_last_rows_come_back(turn, caplog):
    parts = named(cavity())
    parts["A_ubarubar"] = sp.block_diag([parts["A_ubarubar"], sp.eye_array(2)])
    parts["rhs_ubar"] = np.append(parts["rhs_ubar"], [1.0, 2.0])
    parts["A_ubar"] = parts["A_ubar"].T if turn else parts["A_ubar"]
    fields = dense_solution(from_blocks(parts, undeclared=["A_ubar"]))
    np.testing.assert_allclose(fields["u"], dense_solution(cavity())["u"], atol=1e-11)
    np.testing.assert_allclose(fields["ubar"][-2:], [1, 2])
    assert "added empty rows" in caplog.text
    with pytest.raises(InputError, match="A_ubar, of shape .* gives ubar"):
        from_blocks(parts)


@pytest.mark.parametrize("name", ["B_pu", "A_ubar"])
def test_a_file_cut_short_is_refused_where_rows_cannot_be_empty(name):
    parts = named(cavity())
    parts["A_ubarubar"] = parts["A_ubarubar"] + sp.csr_array(np.full((24, 24), 1e-3))
    parts[name] = as_triplets(parts[name][:-2])
    with pytest.raises(InputError, match="cut short"):
        from_blocks(parts, undeclared=[name])


def test_a_diagonal_block_cut_short_gets_a_warning(caplog):
    parts = named(cavity())
    whole = parts["A_ubarubar"] + sp.csr_array(np.full((24, 24), 1e-3))
    from_blocks(parts | {"A_ubarubar": as_triplets(whole[:-2])}, undeclared=["A_ubarubar"])
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("make", "name"), [(stabilized_pair, "B"), (cavity, "B_pbar"), (cavity, "A_ubar")]
)
def test_a_file_cut_short_draws_a_warning_where_they_can(make, name, caplog):
    parts = named(make())
    parts[name] = as_triplets(parts[name][:-2])
    from_blocks(parts, undeclared=[name])
    assert any(r.levelname == "WARNING" and "cut short" in r.message for r in caplog.records)


@pytest.mark.parametrize("continuity", [1, -1])
@pytest.mark.parametrize("c_sign", [1, -1])
def test_signs_of_a_pair(continuity, c_sign):
    system = stabilized_pair()
    parts = {"A": system.A, "Bt": system.B.T, "B": continuity * system.B, "C": c_sign * system.C}
    parts |= {"f": system.rhs["u"], "g": continuity * system.rhs["p"], "Q": system.M}
    assert_same(from_blocks(parts), system)


@pytest.mark.parametrize("columns_of_a_cleared", [False, True])
def test_dirichlet_columns_left_in_b(columns_of_a_cleared):
    K, b, _ = monolithic(stabilized_pair())
    K[:2], b[:2] = np.eye(19)[:2], [1, -2]
    if columns_of_a_cleared:
        K[2:14, :2] = 0
    parts = {"A": K[:14, :14], "B": K[14:, :14], "C": -K[14:, 14:], "rhs": b}
    option = {}
    if columns_of_a_cleared:
        with pytest.raises(InputError, match="--identity-rows dirichlet"):
            from_blocks(parts)
        coupled = from_blocks(parts, identity_rows="coupled")
        np.testing.assert_array_equal(coupled.B.toarray(), parts["B"])
        option = {"identity_rows": "dirichlet"}
    np.testing.assert_allclose(solution(from_blocks(parts, **option)), np.linalg.solve(K, b))


def test_a_square_block_is_taken_as_given_with_a_warning(caplog):
    system = stabilized_pair(5, 5)
    assert_same(from_blocks(named(system)), system)
    assert "name it B_T" in caplog.text
    parts = named(system)
    parts["B_T"] = parts.pop("B").T
    assert_same(from_blocks(parts), system)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B_pu": None}, "no block B_pu"),
        ({"A_u": np.eye(2)}, "unknown name 'A_u'"),
        ({"a_UU": np.eye(2)}, "A_uu is given twice"),
        ({"C": np.eye(2)}, "C cannot be part of"),
        ({"rhs": np.ones(3)}, "both rhs and rhs_u"),
        ({"rhs_p": np.ones(3)}, "rhs_p gives p 3"),
        ({"cells_u": None}, "Give cells/u too"),
        ({"A_ubar_T": cavity().A_ubar}, "Give only one"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        from_blocks(named(cavity()) | change)


def test_a_matrix_and_its_right_hand_side_are_not_a_pair():
    K, b, _ = monolithic(stabilized_pair())
    with pytest.raises(InputError, match="--matrix"):
        from_blocks({"A": K, "b": b[:, None]})


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_damaged_parts_give_a_symmetric_system_or_a_complaint(seed):
    rng = np.random.default_rng(seed)
    parts = named([cavity, stabilized_pair][seed % 2]())
    damage = [
        lambda A: A.T,
        lambda A: 0 * A,
        lambda A: -A,
        lambda A: A[: rng.integers(3)],
        lambda A: A[:-1],
        lambda A: A.ravel(),
        lambda A: A[None],
        lambda A: A.sum(),
        lambda A: A * (rng.random(A.shape) < 0.1),
    ]
    for name in rng.choice(list(parts), 2, replace=False):
        dense = parts[name].toarray() if sp.issparse(parts[name]) else parts[name]
        parts[name] = rng.choice(damage)(dense)
    log, said = logging.getLogger("blockprec"), BufferingHandler(1000)
    log.addHandler(said)
    try:
        K = from_blocks(parts, undeclared=list(parts)[: rng.integers(8)]).matrix()
    except InputError:
        return
    finally:
        log.removeHandler(said)
    warned = any(record.levelno >= logging.WARNING for record in said.buffer)
    assert warned or abs(K - K.T).max() <= 1e-11 * abs(K).max()


def test_the_cells_of_u_tell_those_of_p():
    system = from_blocks(named(cavity()) | {"cells_p": None})
    np.testing.assert_array_equal(system.cells["p"], cavity().cells["p"])


def test_blocks_above_the_diagonal_may_differ(caplog):
    parts, rng = named(cavity()), np.random.default_rng(0)
    for name, like in {"A_uu": parts["A_uu"], "A_ubar_T": parts["A_ubar"].T}.items():
        parts[name] = like.toarray() * rng.uniform(0.95, 1.05, like.shape)
    system = from_blocks(parts)
    assert not system.symmetric
    np.testing.assert_array_equal(system.block("u", "ubar").toarray(), parts["A_ubar_T"])
    assert "WARNING" not in caplog.text
    from_blocks(parts | {"A_ubar_T": None})
    assert "With convection it is not: give both" in caplog.text


def test_a_later_right_hand_side_is_mended_as_the_blocks_were(tmp_path):
    K, b, _ = monolithic(stabilized_pair())
    K[14:] *= -1
    K[2] = np.eye(19)[2]
    parts = {"A": K[:14, :14], "B_T": K[:14, 14:], "B": K[14:, :14], "C": -K[14:, 14:]}
    blockprec.save(from_blocks(parts), tmp_path / "s.h5")
    result = blockprec.solve(tmp_path / "s.h5", "direct", rhs=b)
    np.testing.assert_allclose(result.x, np.linalg.solve(K, b), atol=1e-10)
