"""Files in every layout are read in shares, and a fault on one rank is the error of all."""

from functools import cache

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from support.simplices import box
from support.small_systems import changed

import blockprec

RANKS = (1, 3)


@cache
def base():
    return blockprec.generate("cavity", mesh=box(2, 6))


def replace(file, name, values):
    del file[name]
    file[name] = values


def store(file, layout):
    """Every block in `layout`; triplets come shuffled, in two halves, and as columns."""
    for name, A in base().blocks.items():
        if layout == "csc":
            A = A.tocsc()
            arrays = {"data": A.data, "indices": A.indices.astype("u8"), "indptr": A.indptr}
        else:
            A, order = A.tocoo(), np.random.default_rng(0).permutation(2 * A.nnz)
            arrays = {"data": A.data / 2, "row": A.row, "col": A.col}
            arrays = {key: np.tile(values, 2)[order, None] for key, values in arrays.items()}
        file[name].clear()
        file[name].update(arrays)
        file[name].attrs["format"] = layout


def last(name, value):
    return lambda file: file[name].__setitem__(-1, value)


def rename_cells(file):
    for field in "up":
        replace(file, f"cells/{field}", 7 - 1000 * file[f"cells/{field}"][()].astype("i8") ** 3)


def scaled_cell(block, factor):
    """`block` with the rows of the last cell's unknowns scaled."""
    cells = base().cells[base().BLOCKS[block][0]]
    scale = sp.diags_array(np.where(cells == cells.max(), factor, 1.0))
    return changed(base(), cells=base().cells, **{block: scale @ base().blocks[block]})


def rounded():
    blocks = {name: A.copy() for name, A in base().blocks.items()}
    for A in blocks.values():
        A.data = np.char.mod("%.6e", A.data).astype(float)
    return changed(base(), **blocks)


def with_flux():
    return changed(base(), rhs=base().rhs | {"pbar": base().rhs["pbar"] + 1e-3})


LAYOUTS = {
    "csc": lambda file: store(file, "csc"),
    "coo": lambda file: store(file, "coo"),
    "no-cells": lambda file: file.pop("cells"),
    "odd-cell-numbers": rename_cells,
}
EDITS = LAYOUTS | {
    "nan": last("A_ubar/data", np.nan),
    "infinite-rhs": last("rhs/ubar", np.inf),
    "bad-index": last("B_pbar/indices", 10**6),
    "bad-pointer": last("B_pu/indptr", 5),
    "wrong-cell": last("cells/u", 0),
    "missing-block": lambda file: file.pop("B_pu"),
    "wrong-shape": lambda file: file["A_ubar"].attrs.__setitem__("shape", (7, 7)),
    "short-rhs": lambda file: replace(file, "rhs/p", [1.0]),
    "misspelt-rhs": lambda file: file.move("rhs/ubar", "rhs/ubr"),
    "asymmetric": lambda file: file["A_ubarubar/data"].__setitem__(-2, 5.0),
}
SYSTEMS = {
    "indefinite-cell": lambda: scaled_cell("A_uu", -1.0),
    "singular-cell": lambda: scaled_cell("B_pu", 0.0),
    "small-penalty": lambda: changed(base(), A_ubarubar=0.93 * base().A_ubarubar),
    "no-mass": lambda: changed(base(), Mbar=None),
    "with-schur": lambda: changed(base(), S=base().Mbar),
    "flux": with_flux,
    "projected": with_flux,
    "rounded": rounded,
    "no-force": lambda: changed(base(), rhs={"u": np.zeros(base().sizes["u"])}),
}
REFUSED = {
    ("nan", "auto"): "A_ubar.* holds NaN",
    ("infinite-rhs", "auto"): "rhs/ubar.* holds NaN or infinity",
    ("bad-index", "auto"): "B_pbar: column indices out of range",
    ("bad-pointer", "auto"): "B_pu: indptr must rise",
    ("wrong-cell", "auto"): "A_uu contradicts the partition into cells",
    ("missing-block", "auto"): "block B_pu is missing",
    ("wrong-shape", "auto"): r"A_ubar has shape \(7, 7\)",
    ("short-rhs", "auto"): "rhs/p has 1 entries",
    ("misspelt-rhs", "auto"): "Did you mean 'ubar'",
    ("asymmetric", "auto"): "A_ubarubar is not symmetric",
    ("indefinite-cell", "iterative"): "A_uu is not positive definite on cell 71",
    ("singular-cell", "iterative"): "cell 71 is singular",
    ("small-penalty", "mbar"): "A_0 is not positive definite",
    ("small-penalty", "mbar:inner=direct"): "A_0 is not positive definite",
    ("no-mass", "mbar"): "needs the pressure mass Mbar",
    ("plain", "upper:schur=given"): "needs your matrix S",
    ("plain", "al"): "cannot take the preconditioner al.*Use --backend native",
    ("flux", "auto"): "incompatible with the pressure null space",
    ("truncated", "auto"): "truncated or damaged",
}
JOBS = {
    **{job: {} for job in REFUSED},
    **{(name, "auto"): {} for name in (*LAYOUTS, "matlab", "with-schur", "rounded", "no-force")},
    ("projected", "auto"): {"project_rhs": True},
    ("with-schur", "upper:schur=given"): {},
    ("plain", "mbar"): {"maxiter": 5},
    ("plain", "auto"): {"rtol": 1e-30},
    ("plain", "bab:inner=direct"): {"norm": "preconditioned", "rtol": 1e-5},
}


def write(name, path):
    if name == "matlab":
        rhs = {f"rhs_{field}": b for field, b in base().rhs.items()}
        scipy.io.savemat(path, base().blocks | rhs, appendmat=False)
        return
    blockprec.save(SYSTEMS.get(name, base)(), path)
    if name == "truncated":
        path.write_bytes(path.read_bytes()[:20000])
    elif name in EDITS:
        with h5py.File(path, "r+") as file:
            EDITS[name](file)


def assert_same(result, reference):
    assert result.converged, result
    for field, exact in reference.fields.items():
        np.testing.assert_allclose(result.fields[field], exact, atol=1e-5 * abs(exact).max())


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("name", [*LAYOUTS, "matlab", "with-schur"])
def test_every_layout_gives_the_same_solution(solved, ranks, name):
    assert_same(solved(ranks)[name, "auto"], blockprec.solve(base()))


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "spec"), REFUSED)
def test_a_fault_is_named_with_its_file(solved, ranks, name, spec):
    with pytest.raises(blockprec.InputError, match=f"{name}.h5: .*{REFUSED[name, spec]}"):
        raise blockprec.InputError(solved(ranks)[name, spec])


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize(("name", "note"), [("projected", "net flux"), ("rounded", "rounded")])
def test_what_is_mended_is_said(solved, ranks, name, note):
    result = solved(ranks)[name, "auto"]
    assert_same(result, blockprec.solve(SYSTEMS[name](), project_rhs=True))
    assert any(note in text for text in result.notes)


@pytest.mark.parametrize("ranks", RANKS)
def test_stopping_rules_are_the_native_ones(solved, ranks):
    results = solved(ranks)
    cut = results["plain", "mbar"]
    assert (cut.reason, cut.iterations) == (blockprec.StopReason.MAXITER, 5)
    assert results["plain", "auto"].reason is blockprec.StopReason.STAGNATED
    at_rest = results["no-force", "auto"]
    assert at_rest.converged
    assert at_rest.iterations == 0
    assert not at_rest.u.any()
    native = blockprec.solve(base(), "bab:inner=direct", **JOBS["plain", "bab:inner=direct"])
    residuals = results["plain", "bab:inner=direct"].residuals
    np.testing.assert_allclose(residuals, native.residuals, rtol=1e-2)
