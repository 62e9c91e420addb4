"""Convection, other fields and the user's own matrices, from files in format 2."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve
from support.simplices import box
from support.stokes import staggered

import blockprec
from blockprec import System


def windy(A):
    return A + 0.4 * (sp.triu(A, 1) - sp.tril(A, -1))


def forced(grid, **rest):
    system, rng = System(grid, **rest), np.random.default_rng(0)
    system.rhs = {"u": rng.standard_normal(system.sizes["u"])}
    return system


def pair(change=lambda A: A, heat=False, **rest):
    blocks = staggered(12, outflow=True)
    A, B, M = change(blocks["A"]), blocks["B"], blocks["M"]
    grid, eye = {("u", "u"): A, ("p", "u"): B, ("u", "p"): B.T}, sp.eye_array(A.shape[0])
    if heat:
        grid |= {("T", "T"): A, ("u", "T"): 0.05 * eye, ("T", "u"): -0.01 * eye}
    return forced(grid, S=M, operators={"Fp": B @ B.T, "Ap": B @ B.T, "Mp": M}, **rest)


def hybridized(fields, wind=False):
    s = blockprec.generate("channel", mesh=box(2, 5))
    grid = {(r, c): s.block(r, c) for r in fields for c in fields if s.block(r, c).nnz}
    if wind:
        grid["u", "u"] = 0.9 * s.A_uu + 0.1 * windy(s.A_uu)
    return forced(grid)


SYSTEMS = {
    "stokes": pair,
    "oseen": lambda: pair(windy),
    "boussinesq": lambda: pair(windy, heat=True),
    "transport": lambda: forced({("u", "u"): windy(staggered(12)["A"])}),
    "hdg-wind": lambda: hybridized(blockprec.BlockSystem.FIELDS, wind=True),
    "hdg-diffusion": lambda: hybridized(("u", "ubar")),
}
SOLVES = [
    *((name, "iterative") for name in SYSTEMS),
    *(("stokes", f"upper:schur={schur}") for schur in ("given", "pcd", "lsc")),
    ("hdg-wind", "upper:schur=lsc,inner=direct"),
    ("hdg-wind", "direct"),
]
JOBS = {job: {} for job in sorted(SOLVES)}


@cache
def system(name):
    return SYSTEMS[name]()


@pytest.mark.parametrize(("name", "spec"), SOLVES)
def test_three_ranks_give_the_solution_of_a_direct_solver(solved, name, spec):
    result, s = solved(3)[name, spec], system(name)
    assert result.converged, result
    assert result.chosen.startswith("direct") == (spec == "direct")
    assert result.iterations <= 70
    exact = spsolve(s.matrix().tocsc(), np.concatenate(list(s.rhs.values())))
    for field, span in s.slices.items():
        error = np.linalg.norm(result.fields[field] - exact[span]) / np.linalg.norm(exact[span])
        assert error <= max(10 * result.error_estimate, 1e-10) <= 1e-4, field


def test_the_commutator_is_the_native_one(solved):
    job = "hdg-wind", "upper:schur=lsc,inner=direct"
    native = blockprec.solve(system(job[0]), job[1])
    assert abs(solved(3)[job].iterations - native.iterations) <= 3
