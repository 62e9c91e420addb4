"""What meshio lacks for VTK's XML meshes: versions from 2.0, collections, and pieces."""

import html
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from blockprec.assembly.mesh import number_rows
from blockprec.errors import InputError
from blockprec.io.formats.detect import reading
from blockprec.io.formats.source import Source

log = logging.getLogger(__name__)

_KINDS = (b"Collection", b"PUnstructuredGrid", b"UnstructuredGrid")  # each may list later ones
_KIND = re.compile(rb"<VTKFile\b[^>]*\btype\s*=\s*[\"'](\w+)")
# Version 2 renumbers the nodes of hexahedra and rearranges polyhedra, but leaves simplices alone.
_VERSION_2 = re.compile(rb"(<VTKFile\b[^>]*\bversion\s*=\s*[\"'])2\.\d+")
_NO_CELLS = re.compile(rb"<Piece\b[^>]*\bNumberOfCells\s*=\s*[\"']0[\"']")  # an idle rank's
_RAW = re.compile(rb"<AppendedData\b[^>]*raw")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(["'])(.*?)\2""")
_GHOST = "vtkGhostType"  # its lowest bit marks what another piece owns
_HEAD = 2**16


def content(source: Source) -> bytes:
    """A mesh file's plain text, or its bytes if some are binary, as XML's appended data may be."""
    if source.is_text and not (_kind(source.head) and _RAW.search(source.data)):
        return source.text
    return source.data


def is_vtu(data: bytes) -> bool:
    """Whether this is a .vtu file, or a .pvtu or .pvd file that lists some."""
    return _kind(data) in _KINDS


def pieces(path: Path, data: bytes, kinds: tuple[bytes, ...] = _KINDS) -> Iterator[bytes]:
    """Each piece of the mesh, as a file that meshio reads. A series gives its first time."""
    if (kind := _kind(data)) not in kinds:
        raise InputError("this is no unstructured grid. Save the mesh as a .vtu file.")
    if kind == b"UnstructuredGrid":
        found = _split(_VERSION_2.sub(rb"\g<1>1.0", data, 1))
        yield from (piece for piece in found if not _NO_CELLS.search(piece, 0, _HEAD))
        return
    for name in _listed(data):
        with reading(path.parent / name) as source:
            yield from pieces(source.path, content(source), _KINDS[_KINDS.index(kind) + 1 :])


def joined(parts: list[Any]) -> Any:
    """One meshio mesh from its pieces, with the points that they share merged."""
    import meshio

    if not parts:
        raise InputError("the mesh has no cells. Give triangles or tetrahedra.")
    if len(parts) == 1:
        marks = [parts[0].point_data.get(_GHOST, 0), *parts[0].cell_data.get(_GHOST, ())]
        if any(np.any(np.asarray(mark, int) & 1) for mark in marks):
            log.warning(
                "this is one rank's piece of a mesh, and its cuts become boundary. For the whole "
                "mesh, give the .pvtu or .pvd file."
            )
        return parts[0]
    points = keys = np.vstack([part.points for part in parts])
    # Numbers tell the two sides of a slit apart, which places alone do not.
    for name in ("GlobalPointIds", "GlobalNodeId", "vtkOriginalPointIds"):
        if all(name in part.point_data for part in parts):
            ids = np.concatenate([part.point_data[name].ravel() for part in parts])
            numbers, first = number_rows(ids[:, None])
            if np.allclose(points[first][numbers], points, 0, 1e-12 * abs(points).max()):
                keys = ids[:, None]
                break
    numbers, first = number_rows(keys)
    cells = []
    own_numbers = np.split(numbers, np.cumsum([len(part.points) for part in parts[:-1]]))
    for part, own in zip(parts, own_numbers, strict=True):
        cells += [(block.type, own[block.data]) for block in part.cells]
    common = set.intersection(*(set(part.cell_data) for part in parts))
    data = {name: [a for part in parts for a in part.cell_data[name]] for name in common}
    return meshio.Mesh(points[first], cells, cell_data=data, field_data=parts[0].field_data)


def _kind(data: bytes) -> bytes:
    return found[1] if (found := _KIND.search(data, 0, _HEAD)) else b""


def _listed(data: bytes) -> list[str]:
    text = re.sub(r"<!--.*?(-->|\Z)", "", data.decode(errors="replace"), flags=re.DOTALL)
    entries = [
        {key: html.unescape(value) for key, _, value in _ATTRIBUTE.findall(tag)}
        for tag in re.findall(r"<(?:DataSet|Piece)\b[^<>]*>", text)
    ]
    names = [
        entry.get("file") or entry.get("Source", "")
        for entry in entries
        if entry.get("timestep") == entries[0].get("timestep")
    ]
    if not (names and all(names) and "</VTKFile>" in text):
        raise InputError("its list of files is empty or cut short. Write it again, and close it.")
    return names


def _split(data: bytes) -> Iterator[bytes]:
    """Of several pieces in one file, meshio would keep the cells of the last alone."""
    end = data.find(b"</UnstructuredGrid")
    starts = [found.start() for found in re.finditer(rb"<Piece\b", data[: max(end, 0)])]
    if len(starts) < 2:
        yield data
        return
    for start, stop in zip(starts, [*starts[1:], end], strict=True):
        yield data[: starts[0]] + data[start:stop] + data[end:]
