"""Large HDG systems run on the native kernels, and take about the native iterations."""

from functools import cache

import numpy as np
import pytest
from support import variants

import blockprec
from blockprec.mpi.runtime import MPI, default_options
from blockprec.petsc.gmres import Gmres
from blockprec.petsc.kit import PetscKit
from blockprec.petsc.krylov import Krylov
from blockprec.petsc.slabs import read_slabs
from blockprec.petsc.subdomain import shared_out
from blockprec.spec import parse_spec

SYSTEMS = {
    "cavity": lambda: blockprec.generate(refine=2),
    "channel": lambda: variants.permuted(blockprec.generate("channel", divisions=36, length=1)),
}
JOBS = {("cavity", "iterative"): {}, ("channel", "lower"): {}}


@cache
def system(name):
    return SYSTEMS[name]()


@pytest.mark.parametrize(("name", "spec"), JOBS)
def test_three_ranks_match_the_native_solver(solved, name, spec):
    result, native = solved(3)[name, spec], blockprec.solve(system(name), spec)
    assert result.converged
    assert result.iterations <= native.iterations + 3
    assert result.residuals[-1] == pytest.approx(result.residual)
    for field, x in native.fields.items():
        assert np.linalg.norm(result.fields[field] - x) <= 1e-5 * np.linalg.norm(x), field


@pytest.mark.parametrize(
    ("options", "method"),
    [({}, Gmres), ({"ksp_type": "gcr"}, Krylov), ({"fieldsplit_pbar_pc_type": "jacobi"}, Krylov)],
)
def test_an_option_hands_the_solve_to_petsc(tmp_path, options, method):
    blockprec.save(system("cavity"), path := tmp_path / "cavity.h5")
    with default_options("", options):
        kit = PetscKit(shared_out(read_slabs(MPI.COMM_WORLD, path)), parse_spec("iterative"))
        inverse = kit.build().inverse
    assert type(kit.method("gmres", kit.reduced.operator.apply, inverse)) is method
