import numpy as np
import pytest
from scipy.sparse.linalg import gmres
from support.oseen import cavity, error, system_of

import blockprec

pytestmark = pytest.mark.usefixtures("auto_iterates")


def unrestarted_count(system, spec):
    solver, steps = blockprec.Solver(system, spec), []
    K = solver.reduced.operator @ solver.preconditioner
    options = {"rtol": 1e-6, "restart": 100, "maxiter": 1, "callback_type": "pr_norm"}
    gmres(K, solver.reduced.rhs(), callback=steps.append, **options)
    return len(steps)


@pytest.mark.parametrize(("reynolds", "low", "high"), [(10, 8, 18), (100, 13, 27), (1000, 45, 62)])
def test_lsc_takes_the_counts_of_elman_silvester_and_wathen(reynolds, low, high):
    problem = cavity(8, reynolds, steps=6)
    system = system_of(problem, operators=problem.operators, local=[])
    assert low <= unrestarted_count(system, "upper:schur=lsc,inner=direct") <= high


@pytest.mark.parametrize(
    ("spec", "most"),
    [
        ("auto:schur=lsc", 55),
        ("lower:schur=lsc,inner=direct", 55),
        ("upper:schur=pcd", 45),
        ("simple", 120),
        ("al", 4),
        ("al:gamma=1,inner=amg", 40),
    ],
)
@pytest.mark.parametrize("local", [None, []])
def test_named_methods_on_an_ordinary_pair(spec, most, local):
    problem = cavity(16, 100)
    result = blockprec.solve(system_of(problem, operators=problem.operators, local=local), spec)
    assert result.converged and result.iterations <= most and error(problem, result.x) < 1e-5
    assert ("direct" in result.chosen) == (spec == "al" or "direct" in spec)


@pytest.mark.parametrize(
    ("spec", "most"), [("upper:schur=lsc", 50), ("upper", 70), ("simple", 90), ("al", 4)]
)
@pytest.mark.parametrize("method", ["hdg", "edg-hdg"])
def test_named_methods_on_a_hybridized_system(spec, most, method):
    system = blockprec.generate(method=method, divisions=6, reynolds=100, picard=1)
    result = blockprec.solve(system, spec)
    b = np.concatenate(list(system.rhs.values()))
    assert result.iterations <= most
    assert np.linalg.norm(system.matrix() @ result.x - b) < 1e-6 * np.linalg.norm(b)


def test_al_is_the_penalty_on_the_jump_of_the_normal_velocity():
    """Its inverse is that of the uncondensed matrix with gamma B^T W^-1 B added to the velocity."""
    system = blockprec.generate(divisions=2, reynolds=10, picard=1)
    solver = blockprec.Solver(system, "al:gamma=3")
    reduced, at, K = solver.reduced, system.slices, system.matrix().toarray()
    x = reduced.recover(traces := solver.preconditioner @ reduced.rhs())
    x, b = (np.concatenate([v[field] for field in at]) for v in (x, system.rhs))
    rest, B = slice(0, at["pbar"].start), K[at["pbar"], : at["pbar"].start]
    # The weight is a multiple of the diagonal of Mbar, which the constraint's residual reveals.
    jump, mass = B @ x[rest] - b[at["pbar"]], system.Mbar.diagonal()
    W = mass * np.polyfit(mass * traces[reduced.pressure], jump, 1)[0]
    augmented = K[rest, rest] + B.T @ (B / W[:, None])
    expected = np.linalg.solve(augmented, b[rest] + B.T @ (b[at["pbar"]] / W))
    np.testing.assert_allclose(x[at["u"]], expected[at["u"]], atol=1e-8)


@pytest.mark.parametrize(
    ("spec", "operators", "words"),
    [
        ("upper:schur=pcd", (), "lacks Fp, Ap, Mp"),
        ("upper:schur=pcd", ("Ap", "Mp"), "lacks Fp"),
        ("al:gamma=0", (), "gamma above zero"),
    ],
)
def test_what_is_missing_is_named(spec, operators, words):
    problem = cavity(8, 10, steps=6)
    system = system_of(problem, operators={name: problem.operators[name] for name in operators})
    with pytest.raises(blockprec.InputError, match=words):
        blockprec.solve(system, spec)
