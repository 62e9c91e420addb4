"""Telling the format of a file from its content."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike
from blockprec.io.formats import (
    deal_ii,
    harwell_boeing,
    hdf5_tree,
    hypre,
    hypre_binary,
    matlab,
    matrix_market,
    numpy_files,
    octave_text,
    petsc_binary,
    petsc_text,
    printouts,
    tables,
)
from blockprec.io.formats.loaded import Loaders, damaged
from blockprec.io.formats.source import Source
from blockprec.io.hdf5 import opened
from blockprec.io.hdf5_trial import check_structure

_TEXT_HEAD = 2**13
_NOT_READ = {
    b"$MeshFormat": "this is a Gmsh mesh. Make a system of it: blockprec generate --mesh FILE.",
    b"Octave-1-": "Octave's binary format is not read. Save with -v7, -hdf5 or -text.",
    b"\xfd7zXZ": "xz compression is not read. Unpack the file first.",
    b"\x28\xb5\x2f\xfd": "Zstandard compression is not read. Unpack the file first.",
    b"\x80\x04\x95": "a pickle can run any code, and is not read. Use scipy.sparse.save_npz.",
    b"\x80\x05\x95": "a pickle can run any code, and is not read. Use scipy.sparse.save_npz.",
}


@contextmanager
def reading(path: PathLike) -> Iterator[Source]:
    """The file at `path`. Errors raised inside name it."""
    with naming(path):
        try:
            yield Source(hypre.first_file(Path(path)))
        except OSError as error:
            raise InputError(
                f"cannot read it ({error.strerror or error}). Check the path and permissions."
            ) from error


@contextmanager
def scanned(path: PathLike, vector: bool = False) -> Iterator[tuple[str, Loaders]]:
    """The name of the file's format, and a loader for each object in it."""
    with reading(path) as source, ExitStack() as stack:
        if hdf5_tree.is_hdf5(source.head):
            name, loaders = _scan_hdf5(source, stack)
        else:
            name, loaders = _scan_binary(source) or _scan_text(source, vector)
        if not loaders:
            raise InputError(f"this {name} file holds no matrix or vector. Export it again.")
        yield name, loaders


def _scan_hdf5(source: Source, stack: ExitStack) -> tuple[str, Loaders]:
    path = source.path
    if source.packed:
        data = source.data
        try:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "unpacked.h5"
            path.write_bytes(data)
        except OSError as error:
            raise InputError(
                f"cannot unpack it into a temporary file ({error.strerror}). Unpack it yourself, "
                "or set TMPDIR to a folder with room."
            ) from error
    check_structure(path)
    file = stack.enter_context(opened(path))
    name = "MATLAB v7.3" if source.head.startswith(b"MATLAB") else "HDF5"
    return name, hdf5_tree.scan(file, source)


def _scan_binary(source: Source) -> tuple[str, Loaders] | None:
    head = source.head
    if head.startswith(b"\x93NUMPY"):
        return "NumPy .npy", numpy_files.scan_npy(source.data)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "NumPy .npz", numpy_files.scan_npz(source)
    if petsc_binary.index_type(head):
        return "PETSc binary", petsc_binary.scan(source.data)
    if hypre_binary.is_field_map(source):
        return "hypre field map", hypre_binary.scan_field_map(source)
    if hypre_binary.is_ij(source):
        return "hypre binary IJ", hypre_binary.scan_ij(source)
    if matlab.v5_order(head):
        return "MATLAB v5", matlab.scan_v5(source)
    if matlab.v4_order(head):
        return "MATLAB v4", matlab.scan_v4(source.data)
    if head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")):
        raise damaged("the MATLAB header is incomplete")
    for magic, message in _NOT_READ.items():
        if head.startswith(magic):
            raise InputError(message)
    if not source.is_text:
        raise InputError(
            "not a matrix file of any known format, or damaged at its start. Export it as Matrix "
            "Market, PETSc binary (with its header), MATLAB, HDF5 or NumPy."
        )
    return None


def _scan_text(source: Source, vector: bool) -> tuple[str, Loaders]:
    text = source.text
    head = text[:_TEXT_HEAD]
    if harwell_boeing.HEADER.search(head):
        return "Harwell-Boeing", harwell_boeing.scan(text)
    if matrix_market.BANNER.search(head):
        return "Matrix Market", matrix_market.scan(text)
    if octave_text.VARIABLE.search(head):
        return "Octave text", octave_text.scan(text)
    if petsc_text.SCRIPT.search(head):
        return "PETSc MATLAB text", petsc_text.scan_script(text)
    if petsc_text.VIEW.search(head):
        return "PETSc text", petsc_text.scan_view(text)
    if printouts.ROWS.search(head):
        return "text rows", printouts.scan_rows(text)
    if deal_ii.ENTRIES.search(head):
        return "deal.II text", deal_ii.scan_entries(text)
    if deal_ii.COMPONENTS.search(head):
        return "deal.II text", deal_ii.scan_components(text)
    if hypre.is_ij(source):
        return "hypre IJ", hypre.scan_ij(source)
    if hypre.is_par_vector(source):
        return "hypre ParVector", hypre.scan_par_vector(source)
    if hypre.is_field_map(source):
        return "hypre field map", hypre.scan_field_map(source)
    return "text", tables.scan(text, vector)
