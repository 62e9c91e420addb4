"""The part of a system file that is particular to format 2: any fields, and any blocks."""

import re
from collections.abc import Collection
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_csr, check_shape, real_values, symmetrized, whole_numbers
from blockprec.errors import InputError, unknown
from blockprec.io.groups import block_items, children, read_blocks, read_vectors
from blockprec.io.hdf5 import plain
from blockprec.io.sparse import check_filled
from blockprec.system import SaddleSystem, System, simplest
from blockprec.system.model import MASSES, STOKES, checked_name

NAMES = ["blocks", *MASSES, "S", "operators", "nullspace", "local", "cells", "rhs"]

Grid = dict[tuple[str, str], sp.csr_array]


def read(file: h5py.File, **rest: Any) -> System:
    """The system in an open file. `rest` holds what both formats store alike."""
    sizes, symmetric = field_sizes(file), is_symmetric(file)
    places = block_places(file)
    operators = {name: f"operators/{name}" for name in children(file, "operators")}
    stored = read_blocks(file, [*places, *MASSES, "S", *operators.values()])
    check_filled(sum(sizes.values()), sum(A.nnz for A in stored.values()))
    if lost := {*places, *operators.values()}.difference(stored):
        raise InputError(f"{min(lost)} is a link to nothing. Export the system again.")
    grid = {at: fitted(stored.pop(path), path, at, sizes) for path, at in places.items()}
    rest |= {name: stored.get(name) for name in (*MASSES, "S")}
    rest |= {"operators": {name: stored[path] for name, path in operators.items()}}
    rest |= {"nullspace": _nullspace(file, sizes), "local": read_vectors(file, "local")}
    rest["cells"] = None if tuple(sizes) == SaddleSystem.FIELDS else read_vectors(file, "cells")

    grid, remainder = _lower_part(grid, sizes) if symmetric else (grid, None)
    system = simplest(sizes, grid, symmetric, **rest)
    system.remainder = remainder
    return system


def contents(system: System) -> tuple[dict[str, Any], dict[str, Any]]:
    """The root attributes, and the groups by path."""
    attributes = {
        "fields": " ".join(system.FIELDS),
        "sizes": list(system.sizes.values()),
        "symmetric": int(system.symmetric),
    }
    places = (system.BLOCKS[name] for name in system.blocks if name in system.SIGNS)
    matrices: dict[str, Any] = {f"blocks/{r}/{c}": system.block(r, c) for r, c in places}
    matrices |= {name: system.blocks.get(name) for name in MASSES} | {"S": system.S}
    for name, A in system.operators.items():
        if not (isinstance(name, str) and re.fullmatch(r"\w+", name)):
            raise InputError(
                f"an operator named {name!r} cannot be stored. Use letters, digits and underscores."
            )
        matrices[f"operators/{name}"] = A
    groups = {path: block_items(A) for path, A in matrices.items() if A is not None}
    if (Z := system.nullspace) is not None:
        groups["nullspace"] = {field: Z[span] for field, span in system.slices.items()}
    if system.local is not None:
        groups["local"] = {field: np.flatnonzero(mask) for field, mask in system.local.items()}
    return attributes, groups


def block_places(file: h5py.File) -> dict[str, tuple[str, str]]:
    """The row and column fields of each block, by its path."""
    places = {
        f"blocks/{r}/{c}": (r, c)
        for r in children(file, "blocks")
        for c in children(file, f"blocks/{r}")
    }
    if not places:
        raise InputError("there is no block. Store each as the group blocks/ROW/COLUMN.")
    return places


def check_one_side(places: Collection[tuple[str, str]]) -> None:
    """Refuse a symmetric matrix that has a block and its mirror image."""
    for r, c in places:
        if r != c and (c, r) in places:
            raise InputError(
                f"both blocks/{r}/{c} and blocks/{c}/{r} are there. Store one of them, or set "
                "symmetric=0."
            )


def field_sizes(file: h5py.File) -> dict[str, int]:
    """The size of each field, in the order that every system has."""
    text = plain(file.attrs.get("fields"))
    if not isinstance(text, str) or "sizes" not in file.attrs:
        raise InputError(
            "format 2 needs the root attributes fields, one string such as 'L u ubar p', and "
            "sizes. Set them; or set version=1, if the blocks have names such as A_uu."
        )
    names = [checked_name(word) for word in text.replace(",", " ").split()]
    counts = whole_numbers(file.attrs["sizes"], "the attribute sizes").tolist()
    if not names or not len(set(names)) == len(names) == len(counts):
        raise InputError(
            f"the attribute fields is '{text}', and sizes has {len(counts)} entries. Name each "
            "field once, and give each one size."
        )
    check_shape((min(counts), sum(counts)), "the attribute sizes")
    order = [*(name for name in names if name not in STOKES), *(f for f in STOKES if f in names)]
    return {name: counts[names.index(name)] for name in order}


def is_symmetric(file: h5py.File) -> bool:
    value = plain(file.attrs.get("symmetric", 0))
    if not (isinstance(value, int | float) and value in (0, 1)):
        raise InputError(f"the attribute symmetric is {value!r}. Give the number 0 or 1.")
    return bool(value)


def fitted(A: sp.csr_array, path: str, at: tuple[str, str], sizes: dict[str, int]) -> sp.csr_array:
    for field in at:
        if field not in sizes:
            raise unknown(f"field in {path}:", field, sizes)
    if A.shape != (shape := (sizes[at[0]], sizes[at[1]])):
        remedy = "It looks transposed." if A.shape == shape[::-1] else "Check both."
        raise InputError(f"{path} has shape {A.shape}, and the sizes make it {shape}. {remedy}")
    return A


def _lower_part(grid: Grid, sizes: dict[str, int]) -> tuple[Grid, sp.csr_array | None]:
    """The blocks of a symmetric matrix on and below the diagonal, and its rounding."""
    check_one_side(grid)
    lower, skew, place = {}, {}, list(sizes).index
    for (r, c), A in grid.items():
        path = f"blocks/{r}/{c}"
        if r == c:
            lower[r, c], defect = symmetrized(A, path, strict=False)
            if lower[r, c] is not A:
                skew[r] = A - lower[r, c]
            elif defect > 1e-13:
                raise InputError(
                    f"{path} is not symmetric (relative defect {defect:.1e}). Store both of its "
                    "triangles; or set symmetric=0, and store the blocks above the diagonal too."
                )
        elif place(r) > place(c):
            lower[r, c] = A
        else:
            lower[c, r] = as_csr(A.T, path)
    parts = [skew.get(field, sp.csr_array((n, n))) for field, n in sizes.items()]
    return lower, sp.csr_array(sp.block_diag(parts)) if skew else None


def _nullspace(file: h5py.File, sizes: dict[str, int]) -> np.ndarray | None:
    if not (given := read_vectors(file, "nullspace")):
        return None
    parts: dict[str, np.ndarray] = {}
    for field, values in given.items():
        if field not in sizes:
            raise unknown("field of nullspace", field, sizes)
        Z = real_values(values, f"nullspace/{field}")
        parts[field] = Z = Z[:, None] if Z.ndim == 1 else Z
        first = next(iter(parts.values()))
        if Z.ndim != 2 or Z.shape != (sizes[field], first.shape[1]):
            raise InputError(
                f"nullspace/{field} has shape {values.shape}, and {field} has {sizes[field]} "
                "unknowns. Give a row for each, and in every field a column for each null vector."
            )
    return np.vstack([parts.get(f, np.zeros((n, first.shape[1]))) for f, n in sizes.items()])
