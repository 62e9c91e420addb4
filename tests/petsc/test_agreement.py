"""The distributed solution is the native one, on any number of ranks."""

from functools import cache

import numpy as np
import pytest
from support import variants
from support.direct import direct_solution
from support.simplices import box
from support.small_systems import changed
from support.tensor_mesh import tensor_cavity

import blockprec

RANKS = (1, 3)
METHODS = [f"{problem}-{method}" for problem in ("cavity", "channel")
           for method in ("hdg", "edg", "edg-hdg")]  # fmt: skip
EXACT = ("mbar:inner=direct", "bab:inner=direct", "3x3:inner=direct", "upper:inner=direct")
OTHERS = ("lower", "cmbar", "upper:schur=mbar", "upper:schur=bab,velocity=agamma", "bab:gamma=0.1",
          "auto:inner=boomeramg", "mbar:inner=boomeramg,cycles=4", "mbar:cycles=2",
          "mbar:krylov=gmres,inner=direct", "upper:krylov=fgmres", "auto:krylov=minres",
          "3x3:velocity=ad")  # fmt: skip


def small(problem="cavity", method="hdg", n=6):
    return blockprec.generate(problem, method=method, mesh=box(2, n))


SPECIAL = {
    "cube": lambda: blockprec.generate(mesh=box(3, 3), alpha=40),
    "cube-edg": lambda: blockprec.generate(mesh=box(3, 3), alpha=40, method="edg"),
    "quadrilaterals": lambda: tensor_cavity(n=9),
    "two-cells": lambda: blockprec.generate("manufactured", mesh=box(2, 1), alpha=40),
    "three-pieces": lambda: variants.side_by_side(small(), small("channel", n=4), small(n=3)),
    "dirichlet-rows": lambda: variants.with_dirichlet_rows(small()),
    "bare": lambda: changed(small(), rhs=None, M=None, Mbar=None),
    "thin-fluid": lambda: blockprec.generate("manufactured", mesh=box(2, 6), viscosity=1e-6),
    "rescaled": lambda: variants.rescaled(variants.permuted(small("channel"))),
}
SOLVES = [
    *((name, spec) for name in METHODS for spec in (*EXACT, "auto")),
    *((name, spec) for name in METHODS[::4] for spec in ("mbar", "bab", "3x3")),
    *((name, spec) for name in METHODS[1:2] for spec in OTHERS),
    *((name, spec) for name in SPECIAL for spec in ("auto", "bab:inner=direct", "direct")),
]
# Here the true residual, which MINRES does not minimise, touches the tolerance at step 171 and
# rises again, so round-off decides between 171 and 178 steps. Counts are compared in MINRES's norm.
GRAZING, TWIN = ("channel-edg-hdg", "3x3:inner=direct"), "3x3:inner=direct,gamma=0"
JOBS = {job: {} for job in sorted(SOLVES)} | {(GRAZING[0], TWIN): {"norm": "preconditioned"}}


@cache
def system(name):
    return SPECIAL[name]() if name in SPECIAL else small(*name.split("-", 1))


@cache
def native(name):
    return blockprec.solve(system(name), "auto:inner=direct", rtol=1e-12)


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), SOLVES)
def test_solution_is_the_native_one(solved, ranks, name, spec):
    result, reference = solved(ranks)[name, spec], native(name)
    assert result.converged
    assert result.residual <= 1e-8
    assert result.backward_error <= 1e-5
    assert result.nullity == reference.nullity
    assert result.unknowns == reference.unknowns + spec.startswith("3x3") * reference.p.size
    for field, exact in reference.fields.items():
        assert np.linalg.norm(result.fields[field] - exact) <= 2e-5 * np.linalg.norm(exact), field


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), [job for job in SOLVES if "=direct" in job[1]])
def test_exact_blocks_give_the_native_iteration_count(solved, ranks, name, spec):
    spec = TWIN if (name, spec) == GRAZING else spec
    result = solved(ranks)[name, spec]
    reference = blockprec.solve(system(name), spec, **JOBS[name, spec])
    restarts = 0.05 * reference.iterations * (result.method == "GMRES")  # they fall differently
    assert abs(result.iterations - reference.iterations) <= max(3, restarts)
    assert (result.method, result.notes) == (reference.method, reference.notes)
    if result.method == "MINRES":
        np.testing.assert_allclose(result.residuals[:10], reference.residuals[:10], rtol=1e-6)


@pytest.mark.parametrize("ranks", RANKS)
def test_solution_is_that_of_a_direct_solver(solved, ranks):
    result = solved(ranks)["channel-hdg", "auto"]
    for field, exact in direct_solution(system("channel-hdg")).items():
        np.testing.assert_allclose(result.fields[field], exact, atol=1e-5 * abs(exact).max())
