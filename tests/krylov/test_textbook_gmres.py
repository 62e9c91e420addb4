import json

import pytest
import scipy.io
from click.testing import CliRunner
from scipy.sparse.linalg import gmres
from support import oseen

import blockprec
from blockprec.cli import main


@pytest.mark.parametrize(
    ("options", "name", "restart"),
    [
        ({}, "mbar:inner=direct,", "none"),
        ({}, "mbar:inner=direct,", 10),
        ({"viscosity": 1e-4, "problem": "manufactured"}, "upper:", "none"),
        ({"viscosity": 0.01, "wind": (1, 0)}, "iterative:", "none"),
    ],
)
def test_the_counts_are_those_of_scipy(options, name, restart):
    solver = blockprec.Solver(
        blockprec.generate(divisions=4, **options), f"{name}restart={restart}"
    )
    result, theirs = solver.solve(), []
    gmres(solver.reduced.operator @ solver.preconditioner, solver.reduced.rhs(), rtol=1e-8,
          restart=999 if restart == "none" else restart, callback=theirs.append,
          callback_type="pr_norm")  # fmt: skip
    assert result.converged
    assert abs(result.iterations - next(i for i, r in enumerate(theirs, 1) if r <= 1e-8)) <= 1
    if not result.corrections:
        assert result.restarts == (0 if restart == "none" else (result.iterations - 1) // restart)
    assert ("restart" in dict(result.rows())["converged"]) == (result.restarts > 0)


@pytest.mark.parametrize(("reynolds", "count"), [(10, 8), (100, 14)])
def test_the_published_counts_of_lsc_from_the_shell(reynolds, count, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = oseen.cavity(8, reynolds)
    for name, X in {"K": problem.K, "b": problem.b[:, None], "Mu": problem.operators["Mu"]}.items():
        scipy.io.mmwrite(f"{name}.mtx", X)
    n = problem.rows["u"].size
    for line in (
        f"convert s.h5 --matrix K.mtx --rhs b.mtx --fields u=0:{n},p={n}: --local none "
        "operator_Mu=Mu.mtx",
        "solve s.h5 -p upper:schur=lsc,inner=direct,restart=none --rtol 1e-6 --json",
    ):
        done = CliRunner().invoke(main, line.split())
    assert json.loads(done.stdout)["iterations"] == count


@pytest.mark.parametrize("keys", ["restart=0", "restart=-1", "restart=5,krylov=minres"])
def test_mistakes(keys):
    with pytest.raises(blockprec.InputError, match="restart"):
        blockprec.Solver([[1.0]], f"mbar:{keys}")
