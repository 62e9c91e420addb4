"""A system from blocks that were written one by one."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import SYMMETRY_TOLERANCE, as_csr, as_vector, asymmetry
from blockprec.errors import InputError, unknown
from blockprec.io.convert import names
from blockprec.io.convert.incomplete import warn_if_incomplete
from blockprec.io.convert.shapes import fitted
from blockprec.structure.mend import diagonal, diagonal_only, mirrored
from blockprec.structure.monolithic import from_monolithic, is_vector
from blockprec.system import System

log = logging.getLogger(__name__)

Grid = dict[tuple[str, str], sp.csr_array]

IDENTITY_ROWS = ("dirichlet", "coupled")


def from_blocks(
    blocks: Mapping[str, Any], *, undeclared: Collection[str] = (), identity_rows: str | None = None
) -> System:
    """Build a system from named matrices and vectors, mending what has one meaning.

    Args:
        blocks: The parts, under the names of `blockprec convert`.
        undeclared: The blocks whose shape is only the extent of their entries.
        identity_rows: "dirichlet" or "coupled", as for the command's --identity-rows.

    Returns:
        The simplest kind of system that holds the blocks.

    Example:
        >>> A, B = 4 * np.eye(3) - 1, np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]])
        >>> from_blocks({"A": A, "B": B, "rhs_u": np.array([1.0, 0.0, 0.0])})
        <SaddleSystem u: 3, p: 2>
    """
    if not isinstance(blocks, Mapping):
        raise InputError("the blocks have no names. Give a mapping, as {'A': A, 'B': B}.")
    if identity_rows not in (None, *IDENTITY_ROWS):
        raise unknown("meaning of identity rows", identity_rows, IDENTITY_ROWS)
    # MATLAB users write [] for what is absent.
    present = [(w, v) for w, v in blocks.items() if v is not None]
    given = names.renamed([(w, v) for w, v in present if w == "local" or all(np.shape(v))])
    kind = names.kind_of_blocks(given)
    matrices = {
        name: as_csr(value, name)
        for name, value in given.items()
        if name.removesuffix("_T") in kind.SIGNS
    }
    if "B" in given and not sp.issparse(given["B"]) and is_vector(given["B"]):
        raise InputError(
            "B is a vector, and must be the divergence matrix. If A is the whole matrix and this "
            "its right-hand side, use `blockprec convert` with --matrix, --fields and --rhs."
        )
    for name in list(matrices):
        if matrices[name].nnz == 0 and name.removesuffix("_T") not in kind.REQUIRED:
            del matrices[name]
    grid, sizes = fitted(matrices, _lengths(given, undeclared), undeclared)
    sizes = {field: sizes[field] for field in kind.FIELDS}
    for name in matrices.keys() & kind.SIGNS.keys():
        if (at := kind.BLOCKS[name])[0] == at[1]:
            grid[at] = mirrored(grid[at], name)
    if ("p", "p") in grid:
        grid["p", "p"] = _pressure_block(grid)
    _warn_of_implied_convection(grid)
    _fill_in_transposes(grid, identity_rows)

    K = sp.block_array(
        [[grid.get((r, c), sp.csr_array((sizes[r], sizes[c]))) for c in sizes] for r in sizes]
    )
    ends = np.cumsum(list(sizes.values()))
    rows = dict(zip(sizes, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    system = from_monolithic(K, rows, whole_rhs(given, rows), **optional_parts(given))
    if system.sizes == sizes:
        # There is no original order to record. No row has moved or gone, so `repair` still holds.
        system.extras.clear()
    warn_if_incomplete(system)
    return system


def optional_parts(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `from_monolithic` among named items."""
    parts = {name: given.get(name) for name in (*names.MASSES, *names.OPTIONAL)}
    cells, operators = names.by_suffix(given, "cells"), names.by_suffix(given, "operator")
    return parts | {"cells": cells, "operators": operators}


def whole_rhs(given: Mapping[str, Any], rows: Mapping[str, np.ndarray]) -> Any:
    """The right-hand side in the order of the matrix, whether it is given whole or by field."""
    parts = {f"rhs_{field}": field for field in names.by_suffix(given, "rhs")}
    if not parts:
        return given.get("rhs")
    if "rhs" in given:
        raise InputError(f"both rhs and {', '.join(parts)} are given. Give one or the other.")
    b = np.zeros(sum(len(index) for index in rows.values()))
    for name, field in parts.items():
        if field not in rows:
            valid = " and ".join(f"rhs_{field}" for field in rows)
            raise InputError(f"this system has no {name}. Name its parts {valid}.")
        b[rows[field]] = as_vector(given[name], len(rows[field]), name)
    return b


def _lengths(given: Mapping[str, Any], undeclared: Collection[str]) -> dict[str, tuple[str, int]]:
    """The field sizes that vectors and masses bear witness to."""
    fields = names.RHS | names.CELLS | names.MASSES
    return {
        name: (fields[name], max(np.shape(value), default=1))
        for name, value in given.items()
        if name in fields and name not in undeclared
    }


def _pressure_block(grid: Grid) -> sp.csr_array:
    """The (p, p) block, which is -C unless the sign of C shows it to be that block itself."""
    C, B = grid["p", "p"], grid.get(("p", "u"))
    sign = np.sign(grid["u", "u"].diagonal()).sum()
    if B is not None and ("u", "p") in grid:
        sign *= np.sign(B.multiply(grid["u", "p"].T).sum())
    coupled = abs(grid["u", "p"].T if B is None else B).sum(axis=1) > 0
    if sign * np.sign(C.diagonal()[coupled]).sum() >= 0:
        return -C
    log.info("by its sign, C is the (p, p) block itself and not minus that block: took it so")
    return C


def _warn_of_implied_convection(grid: Grid) -> None:
    """Convection also makes the couplings of u and ubar differ, so one cannot stand for both."""
    lone = (("u", "ubar") in grid) != (("ubar", "u") in grid)
    if lone and asymmetry(grid["u", "u"]) > SYMMETRY_TOLERANCE:
        log.warning(
            "A_uu is not symmetric, and A_ubar_T is taken to be the transpose of A_ubar. With "
            "convection it is not: give both."
        )


def _fill_in_transposes(grid: Grid, identity_rows: str | None) -> None:
    """Add the blocks that symmetry implies, leaving Dirichlet rows empty in them."""
    implied = {(c, r): sp.csr_array(A.T) for (r, c), A in grid.items() if (c, r) not in grid}
    for field in names.VELOCITIES:
        places = [at for at in implied if at[0] == field]
        if not places:
            continue
        coupled = np.any([np.diff(implied[at].indptr) for at in places], axis=0)
        dirichlet = _dirichlet_rows(grid, field, coupled, identity_rows)
        for at in places:
            implied[at] = diagonal(~dirichlet) @ implied[at]
    grid |= implied


def _dirichlet_rows(
    grid: Grid, field: str, coupled: np.ndarray, identity_rows: str | None
) -> np.ndarray:
    """Marks the rows of a velocity's diagonal block that were replaced to fix their unknown."""
    A = grid[field, field]
    alone = diagonal_only(A)
    replaced = alone & ~diagonal_only(sp.csr_array(A.T))
    if field == "ubar" and ("u", "ubar") not in grid:
        # Every true ubar equation involves u.
        cut_off = alone & (np.diff(grid["ubar", "u"].indptr) == 0)
        if np.any(cut_off & (replaced | coupled)):
            log.warning(
                "A_ubar has no entries for the Dirichlet unknowns, whose columns are left in other "
                "blocks: rhs_u must already hold their values' part. If not, give A_ubar_T too."
            )
        replaced |= cut_off & coupled
    doubtful = alone & (A.diagonal() == 1) & coupled & ~replaced
    if identity_rows:
        return replaced | (doubtful & (identity_rows == "dirichlet"))
    if doubtful.any() and not replaced.any() and not np.all(A.diagonal() == 1):
        raise InputError(
            f"{doubtful.sum()} rows of the ({field}, {field}) block are rows of the identity, yet "
            "other blocks have entries for those unknowns. If they are Dirichlet unknowns whose "
            "columns were left in, use `blockprec convert --identity-rows dirichlet`; if the "
            "blocks are right as they stand, `--identity-rows coupled`."
        )
    return replaced | (doubtful & replaced.any())
