import logging
import re

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support.foreign import assert_same, cavity, dense_solution, labels, monolithic, stabilized_pair

import blockprec
from blockprec.errors import InputError
from blockprec.io.convert import from_monolithic
from blockprec.system.ordering import Ordering

both_kinds = pytest.mark.parametrize("make", [cavity, stabilized_pair])


@pytest.fixture(autouse=True)
def _hear_everything(caplog):
    caplog.set_level(logging.INFO, "blockprec")


def answer(K, rows, b):
    system = from_monolithic(K, rows, b)
    return Ordering(system).vector(dense_solution(system))


def replace_rows(K, b, which, values, pivot=1.0, columns_too=False):
    if columns_too:
        b -= K[:, which] @ values
        K[:, which] = 0
    K[which] = 0
    K[which, which], b[which] = pivot, pivot * values


@both_kinds
@pytest.mark.parametrize("base", [0, 1])
def test_index_sets_give_back_the_blocks(make, base):
    K, b, rows = monolithic(make(), seed=1)
    fields = {field: index + float(base) for field, index in rows.items()}
    assert_same(from_monolithic(sp.csc_matrix(K), fields, b), make(), masses=False)


@both_kinds
def test_labels_and_masks_give_the_same_solution(make):
    K, b, rows = monolithic(make(), seed=2)
    masks = {field.upper(): labels(rows) == field for field in rows}
    for fields in (labels(rows), masks):
        np.testing.assert_allclose(K @ answer(K, fields, b), b, atol=1e-10)


def test_a_clean_matrix_draws_no_remark(caplog):
    K, b, rows = monolithic(cavity(), seed=0)
    from_monolithic(K, rows, b)
    assert not caplog.text


@both_kinds
@pytest.mark.parametrize("triangle", [np.triu, np.tril])
def test_one_triangle(make, triangle, caplog):
    K, b, rows = monolithic(make(), seed=3)
    assert_same(from_monolithic(triangle(K), rows, b), make(), masses=False)
    assert "triangle only" in caplog.text


@given(st.tuples(*[st.sampled_from([1.0, -1.0])] * 2, *[st.sampled_from([1.0, -1.0, 0.01])] * 2))
def test_any_sign_on_the_rows_of_each_field(factors):
    K, b, rows = monolithic(cavity(), seed=4)
    for factor, index in zip(factors, rows.values(), strict=True):
        K[index] *= factor
        b[index] *= factor
    assert_same(from_monolithic(K, rows, b), cavity(), masses=False)


@given(
    seed=st.integers(0, 99),
    sign=st.sampled_from([1, -1]),
    pivot=st.sampled_from([1.0, -2.5, 1e4]),
    columns_too=st.booleans(),
    pinned=st.sampled_from(["p", "pbar"]),
    value=st.sampled_from([0.0, 3.0]),
)
def test_every_repair_at_once_keeps_the_solution(seed, sign, pivot, columns_too, pinned, value):
    K, b, rows = monolithic(cavity(), seed)
    rng = np.random.default_rng(seed)
    for field in ("p", "pbar"):
        K[rows[field]] *= sign
        b[rows[field]] *= sign
    which = [*rng.choice(rows["ubar"], 5, replace=False), rows[pinned][0]]
    replace_rows(K, b, which, np.append(rng.standard_normal(5), value), pivot, columns_too)
    np.testing.assert_allclose(answer(K, rows, b), np.linalg.solve(K, b), atol=1e-6)


@pytest.mark.parametrize("value", [0.0, 3.0])
@pytest.mark.parametrize("pinned", ["p", "pbar"])
def test_the_solver_keeps_a_pinned_value(pinned, value, caplog):
    K, b, rows = monolithic(cavity(), seed=5)
    replace_rows(K, b, rows[pinned][:1], np.array([value]))
    Mbar = cavity().Mbar.toarray() + 1e-3  # the pin has neighbours in the mass
    system = from_monolithic(K, rows, b, M=cavity().M, Mbar=Mbar, cells=cavity().cells)
    x = Ordering(system).vector(blockprec.solve(system, rtol=1e-12).fields)
    np.testing.assert_allclose(x, np.linalg.solve(K, b), atol=1e-7)
    assert f"1 of the {pinned} unknowns are pinned" in caplog.text


def test_dirichlet_rows_and_a_pin_in_a_pair(caplog):
    K, b, rows = monolithic(stabilized_pair(), seed=6)
    replace_rows(K, b, [*rows["u"][:3], rows["p"][2]], np.array([1.0, 0, -2, 4]))
    np.testing.assert_allclose(answer(K, rows, b), np.linalg.solve(K, b), atol=1e-11)
    assert "3 u rows fix their unknown, and the columns were left in" in caplog.text


def test_a_penalty_is_made_exact():
    K, b, rows = monolithic(stabilized_pair())
    exact_K, exact_b = K.copy(), b.copy()
    replace_rows(exact_K, exact_b, [1, 4], np.array([2.0, -1.0]))
    K[[1, 4], [1, 4]], b[[1, 4]] = 1e30, [2e30, -1e30]
    np.testing.assert_allclose(answer(K, rows, b), np.linalg.solve(exact_K, exact_b), atol=1e-11)


@pytest.mark.parametrize("viscosity", [1e-12, 1e21])
def test_units_do_not_look_like_faults(viscosity):
    K, b, rows = monolithic(stabilized_pair())
    K[:14, :14] = viscosity * np.diag(np.diag(K)[:14])
    K[14:, 14:] /= viscosity
    np.testing.assert_array_equal(from_monolithic(K, rows, b).matrix().toarray(), K)


def test_six_digits_are_accepted_with_a_warning(caplog):
    K, b, rows = monolithic(stabilized_pair())
    noise = 1 + 1e-6 * np.random.default_rng(0).standard_normal(K.shape)
    printed = np.char.mod("%.6g", K * noise).astype(float)
    assert_same(from_monolithic(printed, rows, b), stabilized_pair(), 1e-5, masses=False)
    assert "six digits" in caplog.text
    assert "preconditioning its symmetric part" in caplog.text


def test_unknowns_in_no_equation_are_zero():
    K, b, rows = monolithic(cavity())
    K, b = np.pad(K, (0, 3)), np.pad(b, (0, 3))
    for extra, field in enumerate(("ubar", "p", "pbar"), len(b) - 3):
        rows[field] = np.append(rows[field], extra)
    x = answer(K, rows, b)
    np.testing.assert_allclose(K @ x, b, atol=1e-10)
    np.testing.assert_allclose(x[-3:], 0, atol=1e-12)
    b[-3] = 1
    with pytest.raises(InputError, match="is empty and its right-hand side is not zero"):
        from_monolithic(K, rows, b)


@pytest.mark.parametrize(("size", "signs", "kept"), [(1e-17, -1, 0), (1e-17, 1, 1), (1e-2, 1, 1)])
def test_a_pressure_block_is_dropped_only_if_it_is_round_off(size, signs, kept):
    K, b, rows = monolithic(cavity())
    K[rows["p"], rows["p"]] = -size * signs ** np.arange(len(rows["p"]))
    assert bool(from_monolithic(K, rows, b).block("p", "p").nnz) == kept


@pytest.mark.parametrize(
    ("at", "factor", "block"), [(np.s_[0, 1], 1.01, "(u, u)"), (np.s_[15, :14], -1, "(p, u)")]
)
def test_what_is_not_symmetric_is_taken_as_it_is(caplog, at, factor, block):
    K, b, rows = monolithic(stabilized_pair())
    K[at] *= factor
    result = blockprec.solve(from_monolithic(K, rows, b))
    np.testing.assert_allclose(result.x, np.linalg.solve(K, b), atol=1e-6)
    assert f"not symmetric: most of all in the {block} block" in caplog.text


@pytest.mark.parametrize("at", [(2, 9), (9, 2), (16, 3), (3, 16), (13, 0), (0, 18), (18, 0)])
def test_one_missing_entry_breaks_the_symmetry(at):
    K, b, rows = monolithic(stabilized_pair())
    K[at] = 0
    assert not from_monolithic(K, rows, b).symmetric


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_unsorted_repeated_and_zero_entries(index):
    K, b, rows = monolithic(stabilized_pair(), seed=8)
    n = len(b)
    columns = np.tile(np.r_[np.arange(n)[::-1], np.arange(n), 0], n).astype(index)
    data = np.column_stack([K[:, ::-1] / 4, 3 * K / 4, np.zeros(n)]).ravel()
    messy = sp.csr_array((data, columns, np.arange(n + 1, dtype=index) * (2 * n + 1)))
    assert_same(from_monolithic(messy, rows, b), stabilized_pair(), masses=False)
    np.testing.assert_array_equal(messy.data, data)
    assert messy.nnz == n * (2 * n + 1)


@pytest.mark.parametrize("column", [-1, 19, 10**9])
def test_an_index_out_of_range(column):
    K = stabilized_pair().matrix()
    K.indices[-1] = column
    with pytest.raises(InputError, match="out of range"):
        from_monolithic(K, {"u": slice(14), "p": slice(14, None)})


def test_masses_may_be_lumped_or_as_large_as_the_matrix():
    system = stabilized_pair()
    K, b, rows = monolithic(system, seed=7)
    mass = np.eye(len(b))
    mass[np.ix_(rows["p"], rows["p"])] = system.M.toarray()
    assert_same(from_monolithic(K, rows, b, M=mass), system)
    condensed = {"ubar": rows["u"], "pbar": rows["p"]}
    lumped = from_monolithic(K, condensed, b, Mbar=np.arange(1, 6)).M
    np.testing.assert_array_equal(lumped.toarray(), np.diag(np.arange(1, 6)))


@pytest.mark.parametrize(
    ("at", "factor", "message"),
    [
        (np.s_[14:, 14:], -1, r"\[A B\^T; B \+C\]"),
        (np.s_[3, 3], -1, "opposite sign"),
        (np.s_[3, 3], 0, "zero diagonal"),
    ],
)
def test_what_is_no_flow_gets_a_warning_and_is_solved(at, factor, message, caplog):
    K, b, rows = monolithic(stabilized_pair())
    K[at] *= factor
    b = K @ np.cos(np.arange(b.size))
    result = blockprec.solve(from_monolithic(K, rows, b))
    assert re.search(message, caplog.text)
    assert result.converged
    np.testing.assert_allclose(K @ result.x, b, atol=1e-7)


def test_an_entry_that_is_not_finite_is_refused():
    K, b, rows = monolithic(stabilized_pair())
    K[3, 3] = np.nan
    with pytest.raises(InputError, match="NaN"):
        from_monolithic(K, rows, b)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"u": slice(13), "p": slice(14, None)}, "in no field; the first is row 13"),
        ({"u": slice(15), "p": slice(14, None)}, "more than once; the first is row 14"),
        ({"u": slice(14), "p": range(14, 25)}, "to 24, and the matrix has 19 rows"),
        ({"u": slice(14), "q 2": slice(14, None)}, "cannot name a field"),
        ({"u": [0.5], "p": [1]}, "whole numbers"),
        (["u", "p"], "2 field labels, and the matrix has 19 rows"),
    ],
)
def test_fields_must_cover_the_matrix(fields, message):
    with pytest.raises(InputError, match=message):
        from_monolithic(stabilized_pair().matrix(), fields)
