import json
from pathlib import Path

import pytest
import scipy.io
from support.small_systems import already_condensed
from support.tensor_mesh import tensor_cavity

import blockprec


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for n in (3, 4):
        blockprec.save(tensor_cavity(n=n), f"{n}.h5")
    Path("junk.h5").write_text("not a system")


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_has_an_object_for_each_file(cli):
    done = cli("spectrum", "4.h5", "3.h5", "-p", "mbar", "--json", "--eigenvalues", "e.csv")
    found, other = strict(done.stdout)
    assert (done.exit_code, found["file"], other["file"]) == (0, "4.h5", "3.h5")
    expected = blockprec.spectrum("4.h5", "mbar")
    assert (found["preconditioner"], found["nullity"]) == ("mbar", 1)
    assert found["negative"] + found["positive"] == pytest.approx(
        [*expected.negative.values, *expected.positive.values]
    )
    assert list(found["equivalence"]) == ["schur_vs_mbar", "schur_vs_bab", "ad_vs_a0"]
    assert found["errors"]["equivalence"]["ad_vs_a0"][1] < 1e-8
    lines = Path("e.csv").read_text().count("\n4.h5,eigenvalue,")
    assert lines == found["unknowns"] - 1


def test_several_files_begin_with_the_ends_by_size(cli):
    done = cli("spectrum", "4.h5", "3.h5", "-p", "mbar", "--ends-only")
    _, table, *rest = done.stdout.split("\n\n")
    assert [line.split()[0] for line in table.splitlines()[2:]] == ["3.h5", "4.h5"]
    assert any(text.startswith("On the largest system") for text in rest)
    assert "Schur complement" not in done.stdout


def test_several_preconditioners(cli):
    done = cli(
        "spectrum", "3.h5", "-p", "bab:gamma=0/1", "--ends-only", "--json", "--plot", "p.svg"
    )
    low, high = (found["positive"][1] for found in strict(done.stdout))
    assert high < low  # A_gamma nears Ad
    assert "the spectrum against gamma" in Path("p.svg").read_text()


def test_an_estimate_that_has_not_converged_sets_the_status(cli):
    done = cli("spectrum", "3.h5", "-p", "mbar", "--method", "lanczos", "--steps", 1, "--json")
    (found,) = strict(done.stdout)
    assert (done.exit_code, found["converged"], found["bound"]) == (1, False, None)
    assert found["within_tolerance"]["negative"] == [False, False]


def test_a_bad_file_does_not_cost_the_others(cli):
    done = cli("spectrum", "junk.h5", "3.h5", "--json")
    bad, good = strict(done.stdout)
    assert (done.exit_code, good["converged"]) == (2, True)
    assert bad["error"] in done.stderr


def test_a_container_with_a_two_field_system(cli):
    scipy.io.savemat("pair.mat", already_condensed(tensor_cavity(n=3)).blocks)
    for name in ("mbar", "bab", "auto"):
        done = cli("spectrum", "pair.mat", "-p", name)
        assert done.exit_code == 0
        assert "Discrete inf-sup constant" in done.stdout
        assert done.stderr.count("random force") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["junk.h5"], "junk.h5: "),
        (["3.h5", "-p", "mbar/bap"], "'bap'"),
        (["3.h5", "4.h5", "--tol", 0], "tol is 0"),
        (["3.h5", "--eigenvalues", "3.h5"], "overwrite an input"),
    ],
)
def test_mistakes(cli, words, message):
    done = cli("spectrum", *words)
    assert (done.exit_code, done.stdout, done.stderr.count(message)) == (2, "", 1)


@pytest.mark.slow
def test_dense_is_refused_on_a_large_system(cli, shared):
    done = cli("spectrum", shared / "systems/dolfinx-square-r3-hdg-k2.h5", "--method", "dense")
    assert done.exit_code == 2
    assert "158,544" in done.stderr
