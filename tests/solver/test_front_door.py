"""A matrix and a vector, with or without hints."""

import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import blockprec
from blockprec import InputError, Solver, solve, spsolve
from blockprec.structure.finding import find_fields


@pytest.fixture(scope="module")
def cavity():
    """K, b, the solution, and the rows of each field."""
    system = blockprec.generate(divisions=6)
    K, b = system.matrix(), np.concatenate([*system.rhs.values()])
    rows = {field: np.arange(b.size)[span] for field, span in system.slices.items()}
    return K, b, solve(system, "direct", rtol=1e-12).x, rows


def same_velocity(x, cavity):
    u = cavity[3]["u"]
    return np.linalg.norm(x[u] - cavity[2][u]) < 1e-6 * np.linalg.norm(cavity[2][u])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "edg-hdg"},
        {"problem": "channel"},
        {"symmetric_gradient": True},
        {"degree": 1},
    ],
    ids=str,
)
def test_the_fields_are_found_in_any_order_and_scaling(options):
    system = blockprec.generate(**{"divisions": 6} | options)
    names = np.repeat(list(system.sizes), list(system.sizes.values()))
    rng = np.random.default_rng(0)
    order, scale = rng.permutation(names.size), sp.diags_array(10 ** rng.uniform(-1, 1, names.size))
    K = sp.csr_array(scale @ system.matrix()[order][:, order] @ scale).sorted_indices()
    right = sum(np.sum(names[order][rows] == name) for name, rows in find_fields(K).items())
    assert right > 0.98 * names.size
    b = scale @ np.concatenate([*system.rhs.values()])[order]
    bare, labelled = (solve(K, b, "iterative", fields=f) for f in (None, names[order]))
    assert bare.converged and bare.iterations <= 1.3 * labelled.iterations


def test_results_keep_the_users_names(cavity, caplog):
    K, b, _, rows = cavity
    named = dict(zip(["velocity", "Vhat", "P", "lam"], rows.values(), strict=True))
    roles = [
        {"Vhat": "trace", "P": "pressure", "lam": "pressure trace"},
        {"pressure": ["P", "lam"], "trace": ["Vhat", "lam"]},
        None,
    ]
    for given in roles:
        result = solve(K, b, fields=named, roles=given, preconditioner="bab")
        assert list(result.fields) == list(named) and same_velocity(result.x, cavity)
        np.testing.assert_array_equal(result.velocity, result.x[rows["u"]])
    assert "Did you mean" not in caplog.text


def test_fields_may_be_sizes_or_numbers(cavity):
    K, b, _, rows = cavity
    sizes = [index.size for index in rows.values()]
    for fields in (sizes, np.repeat([0, 1, 2, 3], sizes), list(rows.values())):
        result = solve(K, b, fields=fields, roles={1: "trace", 2: "pressure", 3: "trace"})
        assert list(result.fields) == [0, 1, 2, 3] and same_velocity(result.x, cavity)


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"fields": [3, 4]}, "sizes"),
        ({"fields": "u,p"}, "is the text"),
        ({"roles": {"p": "pressure"}}, "Give fields too"),
        ({"fields": [1, 1, 1], "roles": {0: "presure"}}, "Did you mean 'pressure'"),
        ({"fields": [1, 1, 1], "roles": {"q": "pressure"}}, "unknown field in roles 'q'"),
        ({"rhs": np.ones(3)}, "two right-hand sides"),
        ({"nullspace": np.ones(3)}, "not a null vector"),
    ],
)
def test_bad_hints_are_refused(hints, message):
    with pytest.raises(InputError, match=message):
        solve(np.eye(3), np.ones(3), **hints)


@pytest.mark.parametrize(
    "form", [sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array, np.array]
)
def test_spsolve_takes_any_format_and_several_columns(form):
    A, B = np.array([[0, 2, 1], [1, 0, 0], [3, 1, 0]]), np.arange(6.0).reshape(3, 2)
    np.testing.assert_allclose(spsolve(form(A), B[:, 1]), np.linalg.solve(A, B[:, 1]))
    np.testing.assert_allclose(spsolve(form(A), B), np.linalg.solve(A, B), atol=1e-12)


def test_spsolve_raises_unless_it_has_converged(cavity):
    with pytest.raises(blockprec.NotConvergedError, match="Raise maxiter") as caught:
        spsolve(*cavity[:2], preconditioner="bab", maxiter=3)
    assert caught.value.result.error_estimate > 1e-3


def test_a_solver_keeps_its_own_copy_and_takes_new_values(cavity):
    K, b = cavity[0].copy(), cavity[1]
    solver = Solver(K)
    K.data *= 2
    assert same_velocity(solver.solve(b).x, cavity)
    solver.update(K, b)
    assert same_velocity(2 * solver.solve().x, cavity)


@pytest.mark.parametrize("name", ["auto", "iterative"])
def test_update_follows_a_left_null_vector_that_changes(cavity, name):
    K, _, x, rows = cavity
    solver, rng = Solver(K, name, fields=rows), np.random.default_rng(0)
    for change in (0.0, 0.01, 0.02):
        density = np.ones(x.size)
        density[rows["p"][0] :] += change * rng.random(x.size - rows["p"][0])
        later = sp.csr_array(sp.diags_array(density) @ K)
        planted = x + (np.arange(x.size) < rows["p"][0]) * np.cos(np.arange(x.size))
        solver.update(later)
        result = solver.solve(later @ planted)
        assert result.converged
        np.testing.assert_allclose(result.u, planted[rows["u"]], atol=1e-5)


def test_a_right_hand_side_by_fields(caplog):
    K = np.array([[2.0, 0.0, 1.0], [0.0, 2.0, 1.0], [-1.0, -1.0, 0.0]])
    fields, rhs = ["u", "u", "p"], {"u": [1.0, 0.0], "p": [1.0]}
    np.testing.assert_allclose(K @ solve(K, rhs, fields=fields).x, [1, 0, 1], atol=1e-12)
    assert not caplog.text
    repaired = solve(blockprec.from_monolithic(K, fields), rhs=rhs)
    np.testing.assert_allclose(K @ repaired.x, [1, 0, -1], atol=1e-12)
    assert "another problem" in caplog.text and "another problem" in repaired.notes[0]


def test_the_command_solves_a_matrix_file(cli, cavity, tmp_path):
    K, b, _, rows = cavity
    scipy.io.mmwrite(matrix := tmp_path / "K.mtx", K, precision=17)
    np.savetxt(rhs := tmp_path / "b.txt", b)
    done = cli("solve", matrix, "--rhs", rhs, "-o", tmp_path / "x.npy", "--json")
    assert done.exit_code == 0 and json.loads(done.stdout)["error_estimate"] < 2e-6
    assert same_velocity(np.load(tmp_path / "x.npy"), cavity)

    fields = f"velocity=0:{rows['p'][0]},P={rows['p'][0]}:"
    words = "--fields", fields, "--roles", "P=pressure", "-o", tmp_path / "x.h5"
    assert cli("solve", matrix, "--rhs", rhs, *words).exit_code == 0
    assert list(blockprec.io.load_solution(tmp_path / "x.h5")) == ["velocity", "P"]
    assert "overwrite an input" in cli("solve", matrix, "--rhs", rhs, "-o", matrix).stderr


def test_a_matrix_that_is_all_but_empty_is_refused_at_once(cli, tmp_path):
    (path := tmp_path / "K.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n33000000 33000000 2\n1 1 1\n2 2 1\n"
    )
    for words in (["solve", path], ["convert", tmp_path / "s.h5", "--matrix", path]):
        assert "nearly all its equations are empty" in cli(*words).stderr


@pytest.mark.parametrize(
    "name", ["bloweya.mtx", "lns__131.mtx", "e05r0500.mtx", "IJ.out.A.00000.bin"]
)
@pytest.mark.parametrize("labelled", [False, True])
def test_other_peoples_matrices(shared, name, labelled):
    K = sp.csr_array(blockprec.io.read_matrix(shared / "problems" / "public" / name))
    b = K @ np.cos(np.arange(K.shape[0]) ** 2.0)
    result = solve(K, b, fields=np.where(K.diagonal() == 0, "p", "u") if labelled else None)
    assert (result.converged, result.nullity) == (True, 0)
    assert np.all(abs(b - K @ result.x) <= 1e-6 * (abs(K) @ np.ones(b.size)))
