"""Everyday flows on two and three ranks: the answer, and the method that the native solver has."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from support import coupled, oseen, pairs

import blockprec


def mean(p, field, label):
    return pairs.constrained(p, p.gram @ (1.0 * (p.fields == field)), label, 0.5)


def of_pair(p):
    return p.K, p.fields, p.b, p.null


def of_coupled(p):
    return p.K, p.labels, p.b, np.empty((p.b.size, 0))


def one_sided():
    """The mean pressure takes the place of one continuity equation, and has no multiplier."""
    p = pairs.pair(n=24)
    K = p.K.tolil()
    K[-1] = p.gram @ (1.0 * (p.fields == "p"))
    return K.tocsr(), p.fields, np.append(p.b[:-1], 0.5), p.null[:, :0]


def corner():
    """A tracer that lives in one corner of the flow, and so on one rank."""
    p, m = pairs.pair(n=16, walls="open"), 60
    T = sp.diags_array([-1.2, 2.0, -0.8], offsets=[-1, 0, 1], shape=(m, m))
    E = 0.01 * sp.eye_array(m, p.b.size)
    K = sp.block_array([[p.K, None], [E, T]], format="csr")
    return K, np.append(p.fields, ["c"] * m), np.append(p.b, np.ones(m)), np.empty((K.shape[0], 0))


def two_boxes():
    """The constant pressure is null, and is not the only null vector."""
    p = pairs.pair(n=32)
    Z = la.block_diag(p.null, p.null)
    return sp.block_diag([p.K, 2 * p.K], "csr"), np.tile(p.fields, 2), np.tile(p.b, 2), Z


def newton(cells=14):
    p = oseen.cavity(cells, 200, newton=True)
    fields = np.where(np.arange(p.b.size) < p.rows["u"].size, "u", "p")
    return p.K, fields, p.b, 1.0 * (fields == "p")[:, None]


PROBLEMS = {
    "mini": lambda: of_pair(pairs.pair("mini", 16)),
    "bubble": lambda: of_pair(pairs.pair("bubble", 12, sym=True)),
    "scrambled-bubble": lambda: of_pair(pairs.shuffled(pairs.pair("bubble", 12))),
    "sinker": lambda: of_pair(pairs.pair(n=40, sym=True, contrast=1e4)),
    "copies": lambda: of_pair(pairs.pair("hierarchical", 52)),
    "mean-pressure": lambda: of_pair(mean(pairs.pair(n=16), "p", "p")),
    "multiplier": lambda: of_pair(pairs.shuffled(mean(pairs.pair("mini", 12), "p", "lam"))),
    "flow-rate": lambda: of_pair(mean(pairs.pair(n=12), "u", "lam")),
    "hdg-mean": lambda: of_pair(mean(pairs.hybridized(divisions=8), "p", "p")),
    "layer": lambda: of_pair(pairs.hybridized(grading=1000, divisions=12)),
    "hdg-wind": lambda: of_pair(pairs.hybridized(divisions=8, reynolds=200, picard=2)),
    "newton": newton,
    "one-sided": one_sided,
    "corner": corner,
    "two-boxes": two_boxes,
    **{
        make.__name__: lambda make=make: of_coupled(make())
        for make in (coupled.heated, coupled.stages, coupled.stabilised, coupled.consolidation)
    },
}
SOLVES = [
    *((name, "iterative") for name in PROBLEMS if name != "one-sided"),
    ("one-sided", "direct"),
    ("mini", "bab"),
    ("layer", "lines:inner=direct"),
    ("mean-pressure", "upper"),
    ("newton", "upper:schur=lsc"),
    ("corner", "split"),
    ("two-boxes", "direct"),
    ("heated", "split"),
    ("heated", "split:fields=u+p/T"),
]
JOBS = {job: {} for job in sorted(SOLVES)}


@cache
def problem(name):
    return PROBLEMS[name]()


@cache
def system(name):
    return blockprec.from_monolithic(*problem(name)[:3])


@cache
def exact(name):
    K, _, b, Z = problem(name)
    Z = sp.csr_array(Z)
    bordered = sp.block_array([[K, Z], [Z.T, None]]) if Z.shape[1] else K
    return spsolve(sp.csc_array(bordered), np.pad(b, (0, Z.shape[1])))[: b.size]


@cache
def native(name, spec):
    return blockprec.solve(system(name), spec)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize(("name", "spec"), SOLVES)
def test_the_answer_is_that_of_superlu(solved, ranks, name, spec):
    result, (_, fields, b, Z) = solved(ranks)[name, spec], problem(name)
    assert result.converged, result
    assert result.nullity == Z.shape[1]
    x = np.zeros(b.size)
    for field, rows in system(name).extras["rows"].items():
        x[rows] = result.fields[field]
    error = x - exact(name)
    error -= Z @ np.linalg.lstsq(Z, error, None)[0]
    for field in set(fields) - {"lam"}:  # a multiplier may be zero
        size = np.linalg.norm(exact(name)[fields == field])
        assert np.linalg.norm(error[fields == field]) < 1e-5 * size, field


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize(("name", "spec"), SOLVES)
def test_the_method_and_the_count_are_near_the_native_ones(solved, ranks, name, spec):
    result, serial = solved(ranks)[name, spec], native(name, spec)
    assert result.chosen.partition(":")[0] == serial.chosen.partition(":")[0]
    assert result.chosen.startswith("direct") == (spec == "direct")
    assert result.unknowns == serial.unknowns
    assert result.iterations <= 1.5 * serial.iterations + 3
