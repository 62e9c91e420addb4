"""Multigrid does as well in any basis and ordering, and on any number of ranks."""

from functools import cache

import pytest
from support import variants
from support.simplices import box
from support.tensor_mesh import tensor_cavity

import blockprec

CHANGES = {
    "nodal": lambda system: system,
    "permuted": variants.permuted,
    "rescaled": lambda system: variants.rescaled(variants.permuted(system)),
    "rotated": variants.rotated,
}
JOBS = {(name, spec): {} for name in (*CHANGES, "modal", "modal-rescaled")
        for spec in ("auto", "upper:velocity=agamma")}  # fmt: skip


@cache
def system(name):
    if name.startswith("modal"):
        return CHANGES["rescaled" if "-" in name else "nodal"](tensor_cavity(n=24))
    return CHANGES[name](blockprec.generate(mesh=box(2, 24)))


@pytest.mark.parametrize("ranks", (1, 4))
@pytest.mark.parametrize("spec", ("auto", "upper:velocity=agamma"))
@pytest.mark.parametrize(
    ("name", "plain", "found", "slack"),
    [
        ("nodal", "nodal", "nodal basis", 1.15),
        ("permuted", "nodal", "nodal basis", 1.15),
        ("rescaled", "nodal", "relaxation", 1.3),
        ("rotated", "nodal", "coupled", 2.0),
        ("modal", "modal", "modal basis", 1.15),
        ("modal-rescaled", "modal", "relaxation", 1.4),  # 1.23 on PETSc 3.18, 1.31 on 3.26
    ],
)
def test_iterations_are_those_of_the_plain_basis(solved, ranks, spec, name, plain, found, slack):
    result = solved(ranks)[name, spec]
    assert result.converged
    assert found in result.notes[-1]
    assert result.iterations <= slack * solved(1)[plain, spec].iterations


@pytest.mark.parametrize("name", ("nodal", "modal"))
def test_multigrid_is_close_to_exact(solved, name):
    exact = blockprec.solve(system(name), "auto:inner=direct")
    assert solved(1)[name, "auto"].iterations <= 2.5 * exact.iterations
