import csv
import json
import shutil
import subprocess
from dataclasses import replace

import pytest
from click.testing import CliRunner

import blockprec
from blockprec import report
from blockprec.analysis import Layout
from blockprec.cli import main
from blockprec.report.writers import tables

VARY = {"divisions": [2, 4], "viscosity": [1, 1e-3], "degree": 1}
MINE = """
import pathlib, scipy.sparse as sp
from blockprec.preconditioners import BlockDiagonal, pressure_solver

def jacobi(reduced, omega=1.0):
    with open("calls", "a") as calls:
        calls.write(".")
    if omega == 2 and pathlib.Path("stop").exists():
        raise KeyboardInterrupt
    velocity = sp.diags_array(omega / reduced.A.diagonal())
    return BlockDiagonal(velocity, pressure_solver(reduced.mass_block()))
"""


@pytest.fixture(scope="module")
def found():
    return blockprec.study(preconditioners=["mbar", "bab:gamma=0/1"], vary=VARY)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return lambda line: CliRunner().invoke(main, ["study", *line.split()])


def test_a_record_is_the_solve_of_its_keys(found):
    assert len(found.records) == 12
    last = found.records[-1]
    system = blockprec.generate(divisions=4, viscosity=1e-3, degree=1)
    assert (last["divisions"], last["viscosity"], last["name"], last["gamma"]) == (
        4,
        1e-3,
        "bab",
        1,
    )
    assert last["iterations"] == blockprec.solve(system, "bab:gamma=1").iterations
    assert last["growth"] == last["iterations"] / found.records[5]["iterations"]


@pytest.mark.parametrize(
    ("layout", "shape"),
    [
        (Layout(), (4, 4 + 3)),
        (Layout(rows="cells", columns="name,gamma,viscosity"), (2, 1 + 6)),
        (Layout(rows="preconditioner", columns="divisions"), (6, 2 + 2)),
        (Layout(columns="name"), (4, 4 + 3)),
    ],
)
def test_every_run_has_one_cell_in_any_layout(found, layout, shape):
    (table,) = tables(replace(found, layout=layout))
    cells = [int(cell.lstrip("^ ")) for row in table.rows for cell in row.cells[table.names :]]
    assert (len(table.rows), table.width) == shape
    assert sorted(cells) == sorted(record["iterations"] for record in found.records)


@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_the_latex_is_one_table_that_compiles(found, tmp_path, preamble):
    names = {"viscosity": r"$\nu$", "mbar": r"$P_{\bar M}$", "bab": "B&B_1"}
    layout = Layout(columns="name,gamma", rename=names, label="tab:x", raw_latex=bool(preamble))
    report.write_latex(replace(found, layout=layout), tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text()
    assert text.count(r"\begin{tabular}") == text.count(r"\label{tab:x}") == 1
    assert (r"$\nu$" in text) == bool(preamble)
    if shutil.which("pdflatex"):
        page = rf"\documentclass{{article}}{preamble}\begin{{document}}\input{{t}}\end{{document}}"
        command = ["pdflatex", "-halt-on-error", page]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_growth_is_judged_only_along_refinement():
    made = {
        (n, a): blockprec.generate(divisions=n, degree=1, alpha=a) for n in (2, 3) for a in (8, 80)
    }
    for systems, judged in ([made[2, 8], made[3, 80]], False), ([made[3, 8], made[2, 8]], True):
        records = blockprec.study(systems, "mbar").records
        assert any(record["growth"] for record in records) is judged
        assert bool(blockprec.compare(systems, "mbar").ladder) is judged
        assert [record["alpha"] for record in records] == [
            s.extras["generator"]["alpha"] for s in systems
        ]


def test_spectral_measures_are_those_of_the_dense_spectrum():
    found = blockprec.study(preconditioners="bab", vary={"divisions": 2}, show="ends,inf-sup")
    dense = blockprec.spectrum(blockprec.generate(divisions=2), "bab")
    ends = [abs(end.value) for end in (*dense.negative, *dense.positive, dense.inf_sup)]
    ours = [found.records[0][key] for key in ("C1", "C2", "C3", "C4", "inf_sup")]
    assert ours == pytest.approx(ends, rel=0.005)


def test_the_same_command_resumes(run, tmp_path):
    line = "--vary divisions=2 --vary degree=1 -p mine.py:jacobi:omega=1/2 --csv t.csv --plot t.png"
    (tmp_path / "stop").touch()
    assert run(line).exit_code == 130
    (tmp_path / "stop").unlink()
    assert run(line).exit_code == 0
    assert (
        tmp_path / "calls"
    ).read_text() == "..."  # one that ended, one that did not, and its rerun
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(row["divisions"], row["omega"]) for row in rows] == [("2", "1.0"), ("2", "2.0")]
    assert not list(tmp_path.glob(".blockprec*"))


def test_a_kept_run_does_not_outlive_its_method_or_its_rule(run, tmp_path):
    line = "--vary divisions=2 --vary degree=1 -p mine.py:jacobi --resume kept.json --json"
    first = json.loads(run(line).stdout)
    assert json.loads(run(line).stdout) == first
    run(f"{line} --rtol 1e-3")
    (tmp_path / "mine.py").write_text(MINE + "# changed\n")
    run(line)
    assert (tmp_path / "calls").read_text() == "..."


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "nothing to study"),
        ("--vary divisons=2", "Did you mean 'divisions'"),
        ("--vary degree=1,x", "'x' is not a valid integer"),
        ("--vary degree=1,,2", "no empty value"),
        ("--vary degree=1,0", "degree is 0"),
        ("--vary degree=1 --rows nu", "unknown key"),
        ("--vary degree=1 --show speed", "unknown measure"),
        ("--vary degree=1 --label a}b", "label is"),
        ("--vary degree=1 --resume mine.py", "not the record of a study"),
        ("--vary divisions=2 --vary alpha=0.01", "alpha"),
        ("mine.py", "mine.py"),
    ],
)
def test_mistakes(run, line, message):
    done = run(line)
    assert done.exit_code == 2
    assert message in done.stderr
