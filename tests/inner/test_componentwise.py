"""One multigrid for all components, where and only where they are copies."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from support import pairs
from support.pairs import error, pair

import blockprec
from blockprec.inner import componentwise

pytestmark = pytest.mark.usefixtures("auto_iterates")


@pytest.fixture(autouse=True)
def at_any_size(monkeypatch):
    monkeypatch.setattr(componentwise, "_SMALL", 0)


def plain(kind="taylor-hood", **options):
    return pair(kind, 12, **options)


def one_component_after_the_other():
    p = plain()
    u = np.flatnonzero(p.fields == "u")
    order = np.concatenate([u[::2], u[1::2], np.flatnonzero(p.fields == "p")])
    return pairs.transformed(p, order, np.ones(order.size))


def with_dirichlet_rows():
    p, known = plain(), np.array([2.0, 3.0, 5.0])
    K, gram = (sp.csr_array(sp.block_diag([sp.diags_array(known), A])) for A in (p.K, p.gram))
    fields, null = np.append(["u"] * 3, p.fields), np.pad(p.null, ((3, 0), (0, 0)))
    return pairs.changed(p, K=K, b=np.append(known, p.b), fields=fields, gram=gram, null=null)


def with_drag_on_one_unknown():
    p = plain()
    return pairs.changed(p, K=sp.csr_array(p.K + sp.diags_array(1.0 * (np.arange(p.b.size) == 7))))


CASES = {
    "taylor-hood": (plain, True),
    "mini": (lambda: plain("mini"), True),
    "open, with a mass": (lambda: plain(walls="open", mass=1e4), True),
    "contrast": (lambda: plain(contrast=1e6), True),
    "blocked": (one_component_after_the_other, True),
    "dirichlet rows": (with_dirichlet_rows, True),
    "unequal": (with_drag_on_one_unknown, False),
    "coupled": (lambda: plain(sym=True), False),
    "floating": (lambda: plain(walls="none"), None),  # its anchors may or may not be alike
    "shuffled": (lambda: pairs.shuffled(plain()), False),
}


def solver_of(p, spec="auto"):
    return blockprec.Solver(blockprec.from_monolithic(p.K, p.fields, p.b), spec)


@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_right_in_as_few_iterations(monkeypatch, case):
    make, copies = CASES[case]
    solver = solver_of(p := make())
    shared = isinstance(solver.built.parts[0].inverse, componentwise.Componentwise)
    assert copies in (None, shared)
    result = solver.solve()
    assert result.converged
    assert error(p, result.x) < 1e-5
    monkeypatch.setattr(componentwise, "_SMALL", np.inf)
    assert result.iterations <= 1.15 * solver_of(p, result.chosen).solve().iterations + 2


def test_it_is_symmetric_and_close_to_the_inverse():
    block, inverse = solver_of(with_dirichlet_rows(), "cmbar").built.parts[0]
    P = pickle.loads(pickle.dumps(inverse)) @ np.eye(block.shape[0])
    np.testing.assert_allclose(P, P.T, atol=1e-12)
    np.testing.assert_allclose(np.linalg.eigvals(P @ block.matrix().toarray()), 1, atol=0.1)
