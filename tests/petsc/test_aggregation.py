"""Large HDG systems run on the native kernels, and take about the native iterations."""

from functools import cache

import numpy as np
import pytest
from support import variants

import blockprec
from blockprec.inner.petsc import MPI, default_options
from blockprec.petsc.aggregation import Aggregation
from blockprec.petsc.kit import PetscKit
from blockprec.petsc.reading import read_slabs
from blockprec.petsc.sharing import shared_out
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
    ("options", "ours"),
    [({"ksp_type": "gcr"}, True), ({"fieldsplit_pbar_pc_type": "jacobi"}, False)],
)
def test_an_option_for_a_block_hands_the_blocks_to_petsc(tmp_path, options, ours):
    blockprec.save(system("cavity"), path := tmp_path / "cavity.h5")
    with default_options("", options):
        work = shared_out(lambda: read_slabs(MPI.COMM_WORLD, path))
        kit = PetscKit(work, parse_spec("iterative"))
        built = kit.build()
    assert isinstance(built.parts[0].inverse, Aggregation) == ours
    assert built.spec.schur == ("cmbar" if ours else "permeability")
