"""Containers, folders and the commands `convert`, `export` and `solve -o`."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support.foreign import assert_same, cavity, labels, monolithic, named, stabilized_pair

import blockprec
from blockprec.errors import InputError
from blockprec.io import read_matrix
from blockprec.io.convert import from_blocks, from_monolithic, write_solution


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_text(path, part, base):
    if sp.issparse(part):
        entries = part.tocoo()
        part = np.column_stack([entries.row + base, entries.col + base, entries.data])
    np.savetxt(path, part, fmt="%.17g")


def converted(cli, *words):
    done = cli("convert", "out.h5", *words)
    assert done.exit_code == 0, done.stderr
    return blockprec.load("out.h5")


@pytest.mark.parametrize("make", [cavity, stabilized_pair])
@pytest.mark.parametrize("monolithic", [[], ["--monolithic"]])
@pytest.mark.parametrize("out", [["s.mat"], ["s"], ["s", "--format", "petsc"]])
def test_an_export_loads_again(cli, make, monolithic, out):
    blockprec.save(make(), "s.h5")
    assert cli("export", "s.h5", *out, *monolithic).exit_code == 0
    assert_same(blockprec.load(out[0]), make())


def test_one_petsc_file_lists_its_objects(cli):
    blockprec.save(cavity(), "s.h5")
    places = json.loads(cli("export", "s.h5", "s.dat", "--json").stdout)
    assert_same(converted(cli, *(f"{name}={at}" for name, at in places.items())), cavity())


def test_the_condensed_export_is_the_schur_complement(cli):
    blockprec.save(cavity(), "s.h5")
    assert cli("export", "s.h5", "c.mat", "--condensed", "--monolithic").exit_code == 0
    K, b, rows = monolithic(cavity())
    local, trace = np.r_[rows["u"], rows["p"]], np.r_[rows["ubar"], rows["pbar"]]
    X = K[np.ix_(trace, local)] @ np.linalg.inv(K[np.ix_(local, local)])
    found = scipy.io.loadmat("c.mat")
    schur = K[np.ix_(trace, trace)] - X @ K[np.ix_(local, trace)]
    np.testing.assert_allclose(found["matrix"].toarray(), schur, atol=1e-11)
    np.testing.assert_allclose(found["rhs"].ravel(), b[trace] - X @ b[local], atol=1e-11)
    pair, whole = blockprec.solve(blockprec.load("c.mat")), blockprec.solve(cavity())
    np.testing.assert_allclose(pair.u, whole.ubar, atol=1e-6)


def test_a_matlab_workspace_with_other_things_in_it(cli):
    others = {
        "m": 3,
        "g": 9.81,
        "f": np.ones(4),
        "A": np.eye(2),
        "title": "run 1",
        "rhs_old": [1, 2],
    }
    scipy.io.savemat("w.mat", {name.upper(): v for name, v in named(cavity()).items()} | others)
    assert_same(converted(cli, "w.mat"), cavity())
    assert "warning: not used: " in cli("convert", "out.h5", "w.mat").stderr


def test_a_struct_and_a_block_named_beside_it(cli):
    parts = named(stabilized_pair())
    mass = parts.pop("M")
    scipy.io.savemat("w.mat", {"stokes": parts, "Mass": mass})
    assert_same(converted(cli, "w.mat", "M=w.mat:Mass"), stabilized_pair())


def test_a_container_with_a_x_equals_b(cli):
    K, b, _ = monolithic(stabilized_pair())
    np.savez("w.npz", A=K, b=b, M=stabilized_pair().M.toarray())
    assert_same(converted(cli, "w.npz", "--fields", "u=:14,p=14:"), stabilized_pair())


@pytest.mark.parametrize("base", [0, 1])
def test_triplets_count_like_the_first_block(tmp_path, cli, base):
    system = stabilized_pair()
    C = np.pad(system.C.toarray()[1:-1, 1:-1], 1)
    for name, part in (named(system) | {"C": sp.csr_array(C)}).items():
        write_text(f"{name.lower()}.txt", part, base)
    np.testing.assert_array_equal(blockprec.load(tmp_path).C.toarray(), C)

    scipy.io.mmwrite("F.mtx", system.A)
    scipy.io.mmwrite("D.mtx", system.B)
    words = "A=F.mtx", "B=D.mtx", "C=c.txt"
    assert "--index-base 0" in cli("convert", "out.h5", *words).stderr
    np.testing.assert_array_equal(converted(cli, *words, "--index-base", base).C.toarray(), C)


def test_a_system_file_with_one_triangle_is_mended(cli):
    blockprec.save(stabilized_pair(), "s.h5")
    upper = sp.triu(stabilized_pair().A, format="csr")
    with h5py.File("s.h5", "r+") as file:
        for key in ("data", "indices", "indptr"):
            del file["A"][key]
            file["A"][key] = getattr(upper, key)
    assert_same(converted(cli, "s.h5"), stabilized_pair())


@pytest.mark.parametrize("name", ["x.npy", "x.mat", "x.mtx", "x.petsc"])
def test_the_solution_comes_back_in_the_original_order(cli, name):
    K, b, rows = monolithic(cavity(), seed=0)
    K[rows["p"]] *= -1
    K[rows["p"][0]], b[rows["p"][0]] = np.eye(len(b))[rows["p"][0]], 2.0
    sp.save_npz("K.npz", sp.csr_array(K))
    np.savetxt("b.txt", b)
    np.savetxt("f.txt", labels(rows), fmt="%s")
    converted(cli, "--matrix", "K.npz", "--rhs", "b.txt", "--fields", "f.txt")
    assert cli("solve", "out.h5", "--rtol", "1e-12", "-o", name).exit_code == 0
    x = read_matrix(name, "x" if name == "x.mat" else None)
    np.testing.assert_allclose(x.ravel(), np.linalg.solve(K, b), atol=1e-7)


def test_adding_a_mass_keeps_the_original_order(cli):
    K, b, rows = monolithic(cavity(), seed=0)
    blockprec.save(from_monolithic(K, rows, b), "s.h5")
    scipy.io.mmwrite("Mbar.mtx", cavity().Mbar)
    assert "Mbar" in converted(cli, "s.h5", "Mbar=Mbar.mtx").blocks
    assert cli("solve", "out.h5", "--rtol", "1e-12", "-o", "x.npy").exit_code == 0
    np.testing.assert_allclose(K @ np.load("x.npy"), b, atol=1e-9)
    np.save("b.npy", b)
    assert "either order" in cli("convert", "out.h5", "s.h5", "rhs=b.npy").stderr


@pytest.mark.parametrize("name", ["x.h5", "x.mat"])
def test_a_solution_is_not_taken_for_a_system(cli, name):
    blockprec.save(cavity(), "s.h5")
    cli("solve", "s.h5", "-o", name)
    assert f"{name}: this is a solution" in cli("solve", name).stderr


def test_mistakes_in_python_are_explained():
    system = stabilized_pair()
    result = blockprec.solve(system)
    write_solution(system, result, "x.npy")
    np.testing.assert_array_equal(np.load("x.npy"), np.r_[result.u, result.p])
    for message, function, *arguments in [
        ("no field p", write_solution, system, {"u": result.u}, "x.npy"),
        ("a Result is not a system", write_solution, result, system, "x.npy"),
        ("blocks have no names", from_blocks, [system.A, system.B]),
        ("index sets have no names", from_monolithic, np.eye(3), [[0, 1], [2]]),
        ("'#k' for the k-th", read_matrix, "x.npy", 0),
    ]:
        with pytest.raises(InputError, match=message):
            function(*arguments)


def test_a_damaged_record_is_refused():
    system = blockprec.SaddleSystem(
        A=np.eye(2), B=[[1, 1]], extras={"rows": {"u": [0, 0], "p": [2]}}
    )
    with pytest.raises(InputError, match="one row of the original"):
        write_solution(system, {"u": [1, 2], "p": [3]}, "x.npy")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("convert s/A.mtx s/B.mtx", "give the output first"),
        ("convert s.h5", "give the output first"),
        ("convert s.h5 s.h5", "overwrite an input"),
        ("convert s.h5 A=s.h5:A B=s/B.mtx", "overwrite an input"),
        ("convert o.h5 s/A.mtx s/B.mtx", "give one container"),
        ("convert o.h5 s/A.mtx", "s/A.mtx: this is no system file"),
        ("compare .", "holds whole systems"),
        ("measure s.h5 s/A.mtx", "s/A.mtx: not an HDF5 solution file"),
        ("convert o.h5 A=s/A.mtx B=s/B.mtx Mbr=s/M.mtx", "Did you mean 'Mbar'"),
        ("convert o.h5 --matrix s/A.mtx --fields u=0-3,p=3-5", "neither a range nor a file"),
        ("convert o.h5 --matrix s/A.mtx --fields 3,2", "neither a range nor a file"),
        ("convert o.h5 --matrix s/A.mtx --fields u=0:3 p=3:", "p=3: stands alone"),
        ("convert o.h5 A=s/A.mtx", "s/A.mtx: no block B"),
        ("convert o.h5 A=s/A.mtx B=s/M.mtx", "B, of shape (5, 5), gives u 5 unknowns"),
        ("convert o.h5 A=s/A.mtx B=nothing", "error: nothing: "),
        ("convert o.h5 --matrix s/A.mtx", "--fields"),
        ("convert o.h5 --matrix s/B.mtx --fields u,p", "must be square"),
        ("convert o.h5 A=s/A.mtx B=s/B.mtx --fields u,p", "Give --matrix too"),
        ("convert o.h5 B=s/B.mtx --matrix s/A.mtx", "B cannot go with --matrix"),
        ("export s.h5 K.mtx", "or a folder"),
        ("export s.h5 K.mat --format petsc", "Leave out --format"),
        ("export s s", "overwrite an input"),
        ("export s.h5 s --format petsc", "would be mistaken"),
        ("solve s.h5 -o x.csv", "does not tell the format"),
    ],
)
def test_misuse_gets_a_message_and_loses_nothing(tmp_path, cli, words, message):
    blockprec.save(stabilized_pair(), "s.h5")
    cli("export", "s.h5", "s")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    done = cli(*words.split())
    assert done.exit_code == 2
    assert message in done.stderr
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before


def test_an_output_in_a_folder_replaces_only_what_is_no_part_of_it(cli, tmp_path):
    blockprec.save(stabilized_pair(), "s.h5")
    (tmp_path / "s/rhs").mkdir(parents=True)
    assert "nothing here has the name of a block" in cli("solve", "s").stderr
    cli("export", "s.h5", "s")
    (tmp_path / "s/rhs_u.mtx").rename("s/rhs/u.mtx")
    assert [cli("solve", "s", "-o", "s/x.mtx").exit_code for _ in range(2)] == [0, 0]
    assert "overwrite an input" in cli("solve", "s", "-o", "s/rhs/u.mtx").stderr


def test_two_files_for_one_block_are_refused(tmp_path):
    for name in ("A.mtx", "A.txt", "B.mtx"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match="both A.mtx and A.txt could be A"):
        blockprec.load(tmp_path)


def test_teko_lsc_solves(cli, shared):
    folder = shared / "formats/matrix_market/teko_lsc"
    files = {"A": "F_2.mm.gz", "B": "B_2.mm", "Bt": "Bt_2.mm", "rhs": "rhs.mm"}
    converted(cli, *(f"{name}={folder}/lsc_{file}" for name, file in files.items()))
    assert cli("solve", "out.h5", "--rtol", "1e-10", "-o", "x.npy").exit_code == 0
    exact = scipy.io.mmread(folder / "lsc_exact_2.mm").ravel()
    assert np.linalg.norm(np.load("x.npy") - exact) < 1e-5 * np.linalg.norm(exact)


def hymls(shared, name):
    folder = shared / "formats/matrix_market" / f"hymls_{name}"
    return folder, (
        "--matrix",
        folder / "jac.mtx",
        "--rhs",
        folder / "rhs.mtx",
        "--fields",
        "u,v,p",
    )


def test_hymls_cavity_solves(cli, shared):
    folder, words = hymls(shared, "cavity32_Re0")
    converted(cli, *words)
    assert cli("solve", "out.h5", "--rtol", "1e-12", "-o", "x.npy").exit_code == 0
    error = np.load("x.npy") - scipy.io.mmread(folder / "sol.mtx").ravel()
    error[2::3] -= error[2::3].mean()
    assert abs(error).max() < 1e-7


def test_hymls_ifiss_with_the_wrong_sign_gets_a_warning(cli, shared):
    done = cli("convert", "out.h5", *hymls(shared, "ifiss_q1p0_16_Re0")[1])
    assert done.exit_code == 0
    assert "B +C]" in done.stderr


def test_hymls_ifiss_with_convection_is_taken(cli, shared):
    done = cli("convert", "out.h5", *hymls(shared, "ifiss_q1p0_16_Re100")[1])
    assert done.exit_code == 0
    assert "matrix: not symmetric" in done.stdout
    assert "cut short: export" not in done.stderr
