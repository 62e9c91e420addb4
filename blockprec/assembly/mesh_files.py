"""Meshes from files: the two built-in ones, Gmsh's, and whatever meshio reads."""

import codecs
import io
import logging
import re
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from blockprec.assembly import vtu_input
from blockprec.assembly.gmsh import read_gmsh
from blockprec.assembly.mesh import Mesh, number_rows
from blockprec.errors import InputError, naming
from blockprec.io.atomic import PathLike
from blockprec.io.formats.detect import reading

log = logging.getLogger(__name__)

BUILT_IN = {2: "square", 3: "cube"}

_HEAD = 2**16
_SIMPLEX = {1: "line", 2: "triangle", 3: "tetra"}
_LAGRANGE = {
    ("VTK_LAGRANGE_CURVE", 2): "line",
    ("VTK_LAGRANGE_TRIANGLE", 3): "triangle",
    ("VTK_LAGRANGE_TETRAHEDRON", 4): "tetra",
}
_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "netgen:index", "su2:tag")
_LOST_CELLS = ("not closed by", "cannot handle")  # meshio only warns, and returns part of the mesh
# meshio goes by the suffix, which several formats share and users change.
_SIGNATURES = {
    "vtk": rb"\A# vtk DataFile",
    "xdmf": rb"<Xdmf",
    "medit": rb"^\s*MeshVersionFormatted",
    "netgen": rb"^mesh3d\s",
    "su2": rb"^\s*NDIME\s*=",
    "abaqus": rb"(?i)^\*node\s*(,|$)",
}


def built_in_mesh(dim: int) -> Mesh:
    """The square [-1, 1]^2 or the cube [0, 1]^3, as tools/generate_meshes.py made them."""
    with files(__package__).joinpath(f"{BUILT_IN[dim]}.npz").open("rb") as file:
        arrays = np.load(file)
        return Mesh(arrays["points"], arrays["cells"])


def read_mesh(path: PathLike) -> Mesh:
    """A mesh of triangles or tetrahedra, with its boundary tags by name and by number."""
    with naming(path):
        if not Path(path).is_file():
            raise InputError("no such mesh file. Check the path.")
        with reading(path) as source:
            if not source.head:
                raise InputError("the mesh file is empty. Write it again.")
            data = vtu_input.content(source)
        if b"$MeshFormat" in data[:_HEAD]:
            points, cells, tags = read_gmsh(data)
        else:
            raw = _through_meshio(Path(path), data)
            points, cells = raw.points, _cells(raw)
            tags = _tags(raw, cells.shape[1] - 2)
        if cells.shape[1] < 3:
            raise _no_cells()
        # Gmsh 2.2 lists a cell once for each physical group that it is in.
        distinct = number_rows(np.sort(cells, axis=1))[1]
        if len(distinct) < len(cells):
            log.info("dropped %d repeated cells", len(cells) - len(distinct))
        return Mesh(_coordinates(points, cells.shape[1] - 1), cells[distinct], tags)


def _through_meshio(path: Path, data: bytes) -> Any:
    if vtu_input.is_vtu(data):
        pieces = vtu_input.pieces(path, data)
        return vtu_input.joined([_parse_copy(piece, "piece.vtu", "vtu") for piece in pieces])
    format = _format(data[:_HEAD])
    with path.open("rb") as file:
        start = file.read(3)
    # Windows editors and shells leave these marks.
    if start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return _parse_copy(data, path.name, format)
    return _parse(path, format)


def _parse_copy(data: bytes, name: str, format: str | None) -> Any:
    try:
        with TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(data)
            return _parse(Path(folder, name), format)
    except OSError as error:
        raise InputError(
            f"cannot make a temporary copy of it ({error.strerror}). Set TMPDIR to a folder with "
            "room."
        ) from error


def _format(head: bytes) -> str | None:
    if head.startswith(b"MFEM "):
        raise InputError("MFEM's own mesh format is not read. Save the mesh with PrintVTK.")
    found = (name for name, sign in _SIGNATURES.items() if re.search(sign, head, re.MULTILINE))
    return next(found, None)


def _parse(path: Path, format: str | None) -> Any:
    import meshio  # slow to import, and not needed for the built-in meshes

    # meshio prints its complaints and exits, and its readers raise whatever they run into.
    printed = io.StringIO()
    try:
        with (
            redirect_stdout(printed),
            redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            raw = meshio.read(path, format)
    except SystemExit as error:
        raise _unreadable(printed.getvalue()) from error
    except Exception as error:
        raise _unreadable(str(error) or type(error).__name__) from error
    remarks = " ".join(printed.getvalue().split())
    if any(sign in remarks for sign in _LOST_CELLS):
        raise _unreadable(remarks)
    if remarks:
        log.warning("%s: meshio says: %s", path.name, remarks)
    for block in raw.cells:
        if block.type.startswith("VTK_LAGRANGE"):  # of any order, which the count of nodes tells
            block.type = _LAGRANGE.get((block.type, block.data.shape[1]), block.type)
    return raw


def _unreadable(cause: str) -> InputError:
    return InputError(
        f"meshio cannot read this mesh ({' '.join(cause.split())}). Check that the file is whole, "
        "that its extension names its format, and that lines end in LF or CRLF."
    )


def _cells(raw: Any) -> np.ndarray:
    dim = max((block.dim for block in raw.cells if len(block)), default=0)
    if dim < 2:
        raise _no_cells()
    blocks = [block for block in raw.cells if block.dim == dim and len(block)]
    if others := sorted(set(map(_cell_name, blocks)) - {_SIMPLEX[dim]}):
        raise InputError(
            f"the mesh has {' and '.join(others)} cells. Only first-order simplicial meshes are "
            "supported: make it of 3-node triangles or 4-node tetrahedra."
        )
    return np.vstack([block.data for block in blocks])


def _cell_name(block: Any) -> str:
    shape = block.type.removeprefix("VTK_LAGRANGE_")
    return shape if shape == block.type else f"{block.data.shape[1]}-node {shape.lower()}"


def _no_cells() -> InputError:
    return InputError(
        "the file holds no triangles or tetrahedra. In Gmsh, mesh the domain and put it in a "
        "physical group: once there is any group, cells outside groups are not saved."
    )


def _coordinates(points: np.ndarray, dim: int) -> np.ndarray:
    extent = np.ptp(points, axis=0)
    if np.any(extent[dim:] > 1e-12 * extent.max()):
        raise InputError(
            "the triangles do not lie in a plane of constant z. Move a 2D mesh there; for a 3D "
            "domain, mesh the volume (in Gmsh, put it in a physical group too)."
        )
    return points[:, :dim]


def _tags(raw: Any, facet_dim: int) -> dict[str, np.ndarray]:
    names = {
        int(entry[0]): name
        for name, entry in raw.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == facet_dim
    }
    parts = defaultdict(list)
    for index, block in enumerate(raw.cells):
        if block.type != _SIMPLEX[facet_dim]:
            continue
        for numbers in (raw.cell_data[key][index] for key in _TAG_ARRAYS if key in raw.cell_data):
            for number in np.unique(numbers[numbers != 0]).astype(int).tolist():
                for tag in (names.get(number), str(number)):
                    parts[tag].append(block.data[numbers == number])
        for name, members in raw.cell_sets.items():
            if not name.startswith("gmsh:") and members[index] is not None and len(members[index]):
                parts[name].append(block.data[members[index]])
    return {tag: np.vstack(rows) for tag, rows in parts.items() if tag}
