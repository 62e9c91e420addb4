"""Systems and solutions, written for other codes."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import is_complex
from blockprec.errors import InputError, naming
from blockprec.io.atomic import HDF5_SUFFIXES, PathLike, exists
from blockprec.io.convert import names
from blockprec.io.convert.sources import named_files
from blockprec.io.formats.writers import write_files, write_matrices
from blockprec.system import BlockSystem, SaddleSystem, System, as_system, solution_field
from blockprec.system.ordering import Ordering

log = logging.getLogger(__name__)

FORMATS = {".mat": "mat", ".npy": "npy", ".mtx": "mtx", ".mm": "mtx"}
FORMATS |= dict.fromkeys((".petsc", ".dat", ".bin"), "petsc")


def solution_format(path: PathLike) -> str:
    """The format that the name of a solution file asks for."""
    if format := FORMATS.get(Path(path).suffix.lower()):
        return format
    raise InputError(
        f"{path}: the name does not tell the format of the solution. End it in .mat, .npy or .mtx, "
        "for PETSc binary in .petsc, .dat or .bin, or with `blockprec solve -o` in .h5."
    )


def write_solution(system: System, solution: Any, path: PathLike) -> None:
    """Write a result, or its fields, as one vector in the format that the suffix of `path` names.

    Its order is that of the original matrix if one is on record, and otherwise field after field.
    A .mat file holds it as x, and each field too.

    Args:
        system: The system that was solved.
        solution: A result, or a mapping from fields to vectors.
        path: A name that ends in .npy, .mtx, .mat, or for PETSc .petsc, .dat or .bin.

    Example:
        >>> system = blockprec.generate()
        >>> result = blockprec.solve(system)
        >>> write_solution(system, result, "x.npy")
        >>> np.array_equal(np.load("x.npy"), result.x)
        True
    """
    solution_format(path)
    if is_complex(getattr(solution, "x", None)):
        write_vector(solution.x, solution.fields, path, [as_system(system).path])
        return
    parts = {field: solution_field(system, solution, field) for field in as_system(system).FIELDS}
    with naming(system.path):
        x = Ordering(system).vector(parts)
    write_vector(x, parts, path, [system.path])


def write_vector(x: np.ndarray, parts: Mapping[Any, Any], path: PathLike, inputs: list) -> None:
    """A solution; and in a .mat file, those of its fields whose names MATLAB can take."""
    format = solution_format(path)
    named = {f: values for f, values in parts.items() if str(f).isidentifier() and f != "x"}
    write_matrices(path, {"x": x} | (named if format == "mat" else {}), format, inputs)


def system_format(path: PathLike, format: str | None) -> str:
    """The format in which `export` writes to `path`."""
    suffix = Path(path).suffix.lower()
    by_suffix = FORMATS.get(suffix)
    if by_suffix in ("mtx", "npy") or suffix in (*HDF5_SUFFIXES, ".npz", ".txt"):
        raise InputError(
            f"{path}: give a .mat file, a PETSc file (.petsc, .dat or .bin), or a folder, which "
            "gets a Matrix Market or PETSc file for each block."
        )
    if by_suffix and format not in (None, by_suffix):
        raise InputError(f"{path}: this is no name for the format {format}. Leave out --format.")
    return by_suffix or format or "mtx"


def export(
    system: System, path: PathLike, format: str | None = None, *, monolithic: bool = False
) -> dict[str, str]:
    """Write a system under the names that `convert` reads, and tell where each part went.

    A path whose suffix names a format is one file. Any other is a folder with a file for each part.
    """
    chosen = system_format(path, format)
    base, blocks = int(chosen != "petsc"), None if monolithic else _named_blocks(system)
    if blocks is not None:
        arrays = blocks | {f"rhs_{field}": b for field, b in (system.rhs or {}).items()}
        arrays |= _optional_parts(system, base)
    else:
        if not monolithic:
            log.info("the blocks of this system have no names: writing one matrix, with index sets")
        arrays = monolithic_parts(system, base)
    if chosen == "mat":
        arrays = {name: A.astype(np.float64) for name, A in arrays.items()}
    if Path(path).suffix.lower() in FORMATS:
        write_matrices(path, arrays, chosen, [system.path])
        return {n: f"{path}:{n if chosen == 'mat' else f'#{k}'}" for k, n in enumerate(arrays)}

    files = {name: Path(path) / f"{name}.{chosen}" for name in arrays}
    with _folder(Path(path), {file.name for file in files.values()}, system.path):
        write_files({files[n]: {n: A} for n, A in arrays.items()}, chosen, [system.path], path)
    return {name: str(file) for name, file in files.items()}


def monolithic_parts(system: System, base: int) -> dict[str, Any]:
    """A system as one matrix, with index sets that count from `base`."""
    parts: dict[str, Any] = {"matrix": system.matrix()}
    parts |= {"rhs": np.concatenate(list(system.rhs.values()))} if system.rhs else {}
    parts |= {f"rows_{f}": np.arange(s.start, s.stop) + base for f, s in system.slices.items()}
    return parts | _optional_parts(system, base)


def given_parts(system: System) -> list[str]:
    """The names of what a system has beyond its blocks, masses, cells and right-hand side."""
    given = [name for name in names.OPTIONAL if getattr(system, name) is not None]
    return given + [f"operator_{name}" for name in system.operators]


def _named_blocks(system: System) -> dict[str, Any] | None:
    """The blocks under the names of `convert`, if it has one for each."""
    if isinstance(system, BlockSystem | SaddleSystem):
        return dict(system.blocks)
    kind = BlockSystem if system.FIELDS == BlockSystem.FIELDS else SaddleSystem
    named = {n: at for n, at in names.BLOCKS.items() if n.removesuffix("_T") in kind.SIGNS}
    places = {system.BLOCKS[name] for name in system.SIGNS if system.blocks[name].nnz}
    if system.FIELDS != kind.FIELDS or not places.issubset(named.values()):
        return None
    if any(((r, c) in places) != ((c, r) in places) for r, c in places) or system.cells:
        return None  # a block that is left out would be taken for the transpose of the other
    wanted = (name for name, at in named.items() if at in places or name in kind.REQUIRED)
    return {name: kind.SIGNS.get(name, 1) * system.block(*named[name]) for name in wanted}


def _optional_parts(system: System, base: int) -> dict[str, Any]:
    parts: dict[str, Any] = {name: A for name, A in system.blocks.items() if name in names.MASSES}
    parts |= {f"cells_{field}": cells + base for field, cells in (system.cells or {}).items()}
    parts |= {} if system.S is None else {"S": system.S}
    if system.nullspace is not None and system.nullspace.size:
        parts["nullspace"] = sp.csr_array(system.nullspace)
    if system.local is not None:
        parts["local"] = np.concatenate(list(system.local.values())).astype(np.float64)
    return parts | {f"operator_{name}": A for name, A in system.operators.items()}


@contextmanager
def _folder(folder: Path, files: set[str], source: str | None) -> Iterator[None]:
    """A folder that is fit to take `files`. A new one goes again if it stays empty."""
    is_new = not exists(folder)
    if source and not is_new and folder.samefile(source):
        raise InputError(f"{folder}: this would overwrite an input. Choose another output name.")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot make this folder ({error.strerror}). Choose another name."
        ) from error
    stale = [file for file in named_files(folder) if file not in files]
    if stale:
        raise InputError(
            f"{folder}: {', '.join(stale)} would be mistaken for part of this system. "
            "Remove them, or choose another folder."
        )
    try:
        yield
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise
