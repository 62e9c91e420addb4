"""The Python PC. As a script, this file checks it on every rank of mpiexec."""

import gc
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import blockprec
from blockprec.inner.petsc import PETSc, default_options
from blockprec.petsc import set_fields

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))

from support import pairs
from support.ranks import mpiexec
from support.simplices import box
from support.small_systems import changed
from support.stokes import staggered

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "petsc_pc.py"
OPTIONS = {"pc_type": "python", "pc_python_type": "blockprec.petsc.CondensationPC",
           "ksp_type": "fgmres", "ksp_rtol": 1e-10, "ksp_gmres_restart": 300}  # fmt: skip
if PETSc.Sys.getVersion() >= (3, 26):
    OPTIONS["ksp_orthogonalization"] = "mgs"
else:
    OPTIONS["ksp_gmres_modifiedgramschmidt"] = ""


def spread(A):
    mat = PETSc.Mat().createAIJ(A.shape, nnz=A.shape[1])
    rows = sp.csr_array(A)[slice(*mat.getOwnershipRange())]
    mat.setValuesCSR(*(a.astype(PETSc.IntType) for a in (rows.indptr, rows.indices)), rows.data)
    mat.assemble()
    return mat


def nested(system, change=lambda grid: None):
    grid = {}
    for name in system.SIGNS.keys() & system.blocks.keys():
        row, column = system.BLOCKS[name]
        grid[column, row], grid[row, column] = system.block(column, row), system.block(row, column)
    change(grid)
    return PETSc.Mat().createNest([[spread(grid[r, c]) if (r, c) in grid else None
                                    for c in system.FIELDS] for r in system.FIELDS])  # fmt: skip


def solve(A, system, spec="auto"):
    """The relative error on this rank, and the iteration count. `A` is laid out like a nest."""
    own = {f: slice(*PETSc.Vec().createMPI(n).getOwnershipRange()) for f, n in system.sizes.items()}
    b = PETSc.Vec().createWithArray(np.concatenate([system.rhs[f][own[f]] for f in own]))
    x, ksp = b.duplicate(), PETSc.KSP().create()
    ksp.setOptionsPrefix("flow_")
    ksp.setOperators(A)
    try:
        with default_options("flow_", OPTIONS | {"pc_blockprec_spec": spec}):
            ksp.setFromOptions()
        ksp.solve(b, x)
        assert ksp.getConvergedReason() > 0
        exact = blockprec.solve(system, "auto:inner=direct", rtol=1e-12).fields
        expected = np.concatenate([exact[f][own[f]] for f in own])
        return abs(x.array - expected).max() / abs(exact["p"]).max(), ksp.getIterationNumber()
    finally:
        ksp.destroy()


def check_nest_with_masses():
    system = blockprec.generate(mesh=box(2, 6), method="edg-hdg")
    A = nested(system)
    sets = dict(zip(system.FIELDS, A.getNestISs()[0], strict=True))
    set_fields(A, **sets, M=spread(system.M), Mbar=spread(system.Mbar))
    for spec in ("upper", "mbar", "3x3:inner=direct"):
        error, iterations = solve(A, system, spec)
        assert error < 1e-6
        assert iterations <= 1.3 * blockprec.solve(system, spec, rtol=1e-10).iterations


def check_nest_alone():
    system = blockprec.generate("channel", mesh=box(2, 6))
    assert solve(nested(system), system)[0] < 1e-6


def check_two_fields():
    blocks = staggered(8)
    system = blockprec.SaddleSystem(**blocks, C=0.1 * blocks["B"] @ blocks["B"].T)
    A = nested(system)
    set_fields(A, **dict(zip("up", A.getNestISs()[0], strict=True)), M=spread(system.M))
    assert solve(A, system)[0] < 1e-6


def check_a_users_recipe():
    runpy.run_path(str(Path(__file__).with_name("user_recipes.py")))
    system = blockprec.generate("channel", mesh=box(2, 6))
    assert solve(nested(system), system, "own-simple")[0] < 1e-6


def check_updates():
    """New values keep the partition. Entries that reach beyond a subdomain need a new one."""
    first, second = (blockprec.generate("channel", mesh=box(2, 6), viscosity=v) for v in (1, 0.01))
    chain = sp.diags_array([1.0, -1.0], offsets=[0, 97], shape=second.A_ubarubar.shape)
    third = changed(second, A_ubarubar=second.A_ubarubar + 1e-3 * chain.T @ chain)
    A, ksp, sizes = spread(first.matrix()), PETSc.KSP().create(), first.sizes
    A.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    own = np.arange(*A.getOwnershipRange(), dtype=PETSc.IntType)
    field = np.repeat(list(sizes), list(sizes.values()))[own]
    set_fields(A, **{name: PETSc.IS().createGeneral(own[field == name]) for name in sizes})
    ksp.setOperators(A)
    with default_options("", OPTIONS | {"pc_blockprec_spec": "direct"}):
        ksp.setFromOptions()
    x, b = A.createVecs()
    for system, partitions in ((first, 1), (second, 1), (third, min(A.comm.size, 2))):
        if system is not first:
            spread(system.matrix()).copy(A, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        b.array[:] = np.concatenate(list(system.rhs.values()))[own]
        ksp.solve(b, x)
        exact = spsolve(system.matrix().tocsc(), np.concatenate(list(system.rhs.values())))
        assert ksp.getIterationNumber() == 1  # so the factors are those of the new matrix
        np.testing.assert_allclose(x.array, exact[own], atol=1e-8 * abs(exact).max())
        assert ksp.getPC().getPythonContext()._partitions == partitions
    ksp.destroy()


def check_any_matrix():
    """Convection or none, a third field, a flipped divergence, and rows as zeroRows leaves them."""
    blocks, rng = staggered(8, outflow=True), np.random.default_rng(0)
    A, B = blocks["A"], blocks["B"]
    sizes = {"u": A.shape[0], "p": B.shape[0], "T": A.shape[0]}
    for wind, spec in ((0.0, "upper"), (0.3, "auto"), (0.3, "direct")):
        F, eye = A + wind * (sp.triu(A, 1) - sp.tril(A, -1)), 0.01 * sp.eye_array(A.shape[0])
        K = sp.block_array([[F, B.T, eye], [-B, None, None], [eye, None, F]], format="csr")
        mat, fixed = spread(K), [3, 17, K.shape[0] - 2]
        mat.zeroRows(fixed, -2.0)
        K = K.toarray()
        K[fixed], K[fixed, fixed] = 0.0, -2.0
        own = np.arange(*mat.getOwnershipRange(), dtype=PETSc.IntType)
        field = np.repeat(list(sizes), list(sizes.values()))[own]
        set_fields(mat, **{name: PETSc.IS().createGeneral(own[field == name]) for name in sizes})
        ksp, (x, b), rhs = PETSc.KSP().create(), mat.createVecs(), rng.standard_normal(len(K))
        ksp.setOperators(mat)
        b.array[:] = rhs[own]
        with default_options("", OPTIONS | {"pc_blockprec_spec": spec}):
            ksp.setFromOptions()
        runs = [("fgmres", ksp.solve, K), ("gmres", ksp.solveTranspose, K.T)]
        for method, run, X in runs + [("bicg", ksp.solve, K)] * (spec != "auto"):
            ksp.setType(method)
            ksp.setPCSide(PETSc.PC.Side.RIGHT if method == "fgmres" else PETSc.PC.Side.LEFT)
            run(b, x)
            exact = np.linalg.solve(X, rhs)
            assert 0 < ksp.getIterationNumber() <= (2 if spec == "direct" else 60)
            np.testing.assert_allclose(x.array, exact[own], atol=1e-6 * abs(exact).max())
        ksp.destroy()


def check_bubbles_and_thin_cells():
    """Both ways, and again for new values on the same partition."""
    thin = pairs.hybridized("channel", aspect=50, divisions=5)
    for p, spec in ((pairs.pair("mini", 12, walls="open"), "upper"), (thin, "lines")):
        mat, ksp = spread(p.K), PETSc.KSP().create()
        own = np.arange(*mat.getOwnershipRange(), dtype=PETSc.IntType)
        names = dict.fromkeys(map(str, p.fields))
        set_fields(mat, **{f: PETSc.IS().createGeneral(own[p.fields[own] == f]) for f in names})
        ksp.setOperators(mat)
        with default_options("", OPTIONS | {"pc_blockprec_spec": spec}):
            ksp.setFromOptions()
        (x, b), exact, pc = mat.createVecs(), spsolve(p.K.tocsc(), p.b), ksp.getPC()
        b.array[:] = p.b[own]
        for factor in (1.0, 2.0):
            mat.scale(factor)
            ksp.solve(b, x)
            np.testing.assert_allclose(factor * x.array, exact[own], atol=1e-6 * abs(exact).max())
        assert pc.getPythonContext()._partitions == 1
        y, z = mat.createVecs()
        pc.apply(b, y)
        pc.applyTranspose(x, z)
        assert x.dot(y) == pytest.approx(z.dot(b), rel=1e-4)
        ksp.destroy()


def refusal(A, system, spec="auto"):
    with pytest.raises((PETSc.Error, blockprec.InputError)) as caught:
        solve(A, system, spec)
    return str(caught.value.__cause__ or caught.value.__context__ or caught.value)


def check_refusals():
    system = blockprec.generate(mesh=box(2, 3))
    assert "needs the pressure mass Mbar" in refusal(nested(system), system, "mbar")
    A = nested(system)
    u, ubar, p, _ = A.getNestISs()[0]
    set_fields(A, u=u, ubar=ubar, p=p, pbar=p)
    assert "must hold each of its rows" in refusal(A, system)


@pytest.mark.parametrize("ranks", (1, 2))
def test_nests_masses_updates_and_refusals(ranks):
    run = mpiexec(ranks, sys.executable, "-m", "mpi4py", __file__)  # aborts all if one fails
    assert run.returncode == 0, run.stderr


def test_example():
    run = mpiexec(3, sys.executable, EXAMPLE, "-ksp_view")
    assert run.returncode == 0, run.stderr
    assert "static condensation, then auto" in run.stdout
    iterations, residual = re.search(
        r"(\d+) iterations, relative residual (\S+)", run.stdout
    ).groups()
    assert int(iterations) < 70
    assert float(residual) < 2e-8


def test_fields_must_be_index_sets():
    with pytest.raises(blockprec.InputError, match="u is a list. Give a PETSc.IS"):
        set_fields(PETSc.Mat(), u=[0], ubar=None, p=None, pbar=None)


if __name__ == "__main__":
    check_nest_with_masses()
    check_nest_alone()
    check_two_fields()
    check_a_users_recipe()
    check_updates()
    check_any_matrix()
    check_bubbles_and_thin_cells()
    check_refusals()
    gc.collect()  # the tracebacks hold Python PCs, which PETSc 3.18 cannot free after Python ends
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)
