"""VTK's XML meshes, laid out as DOLFINx's VTKFile writes them."""

import numpy as np
import pytest
from support.simplices import box_arrays

from blockprec.assembly import Mesh
from blockprec.assembly.mesh_files import read_mesh
from blockprec.errors import InputError

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]])


def array(name, values, kind="Int64", more=""):
    text = " ".join(map(str, np.ravel(values).tolist()))
    return f'<DataArray type="{kind}" Name="{name}" {more} format="ascii">{text}</DataArray>'


def piece(points, cells, ids=True, ghost=0, cell_type=None):
    used, local = np.unique(cells, return_inverse=True)
    xyz = np.pad(points[used], [(0, 0), (0, 3 - points.shape[1])])
    count, width = cells.shape
    return f"""<Piece NumberOfPoints="{len(used)}" NumberOfCells="{count}">
    <Points>{array("x", xyz, "Float64", 'NumberOfComponents="3"')}</Points>
    <Cells>{array("connectivity", local)}{array("offsets", width * np.arange(1, count + 1))}
    {array("types", [cell_type or {3: 69, 4: 71}[width]] * count, "Int8")}</Cells>
    <PointData>{array("vtkGhostType", [ghost] * len(used), "UInt8")}
    {array("vtkOriginalPointIds", used) if ids else ""}</PointData></Piece>"""


def write(path, body, kind="UnstructuredGrid", version="2.2"):
    start = f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="{version}">'
    path.write_text(f"{start}\n<{kind}>{body}</{kind}>\n</VTKFile>\n")
    return path


def in_ranks(folder, pieces):
    """The series and the list of pieces."""
    names = [write(folder / f"m_p{k}.vtu", text).name for k, text in enumerate(pieces)]
    listed = "".join(f'<Piece Source="{name}" />' for name in names)
    times = '<DataSet timestep="0" file="m.pvtu" /><DataSet timestep="1" file="absent.pvtu" />'
    series = write(folder / "m.pvd", times, "Collection")
    return series, write(folder / "m.pvtu", listed, "PUnstructuredGrid")


def outline(mesh):
    centres = mesh.points[mesh.cells].mean(axis=1).round(12)
    return sorted(centres.tolist()), mesh.boundary.sum()


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("dim", [2, 3])
def test_whole_or_in_pieces(tmp_path, caplog, dim, ids):
    points, cells = box_arrays(dim, 2)
    # The ranks overlap by a ghost cell, and one of them has nothing.
    parts = [piece(points, part, ids, ghost=1) for part in (cells[:4], cells[:0], cells[3:])]
    whole = write(tmp_path / "whole.vtu", piece(points, cells, ids))
    for path in [whole, write(tmp_path / "all.vtu", "".join(parts)), *in_ranks(tmp_path, parts)]:
        assert outline(read_mesh(path)) == outline(Mesh(points, cells))
    assert "one rank's piece" not in caplog.text
    assert len(read_mesh(tmp_path / "m_p0.vtu").cells) == 4
    assert "one rank's piece" in caplog.text


def test_a_slit_between_ranks_stays_open(tmp_path):
    points, cells = np.tile(SQUARE[0], (2, 1)), SQUARE[1]
    series, _ = in_ranks(tmp_path, [piece(points, cells[:1]), piece(points, cells[1:] + 4)])
    assert read_mesh(series).boundary.sum() == 6


def test_raw_bytes_are_not_taken_for_text(tmp_path):
    points = np.pad(SQUARE[0], [(0, 0), (0, 1)])
    points[0, 0] = np.frombuffer(b"\r\n\r\0\0\0\xc0?", "<f8")[0]
    block = np.uint32(points.nbytes).tobytes() + points.tobytes()
    head, _, rest = piece(*SQUARE).partition("<Points>")
    stored = '<DataArray type="Float64" NumberOfComponents="3" format="appended" offset="0"/>'
    body = f"{head}{' ' * 2000}<Points>{stored}{rest[rest.index('</Points>') :]}"
    path = write(tmp_path / "m.vtu", body)
    tail = b'<AppendedData encoding="raw">_' + block + b"\n</AppendedData></VTKFile>"
    path.write_bytes(path.read_bytes().replace(b"</VTKFile>", tail))
    assert np.array_equal(read_mesh(path).points, points[:, :2])


def test_cells_of_higher_order_are_named(tmp_path):
    points = np.array([[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1.0]])
    path = write(tmp_path / "m.vtu", piece(points, np.arange(6)[None], cell_type=69))
    with pytest.raises(InputError, match="6-node triangle cells. Only first-order"):
        read_mesh(path)


def test_faults_of_a_list_of_pieces(tmp_path):
    series, listed = in_ranks(tmp_path, [piece(*SQUARE)] * 2)
    (tmp_path / "m_p1.vtu").unlink()
    with pytest.raises(InputError, match="m_p1.vtu: no such file"):
        read_mesh(series)
    listed.write_text(listed.read_text().partition('<Piece Source="m_p1')[0])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(series)
    listed.write_text(series.read_text())  # it lists itself
    with pytest.raises(InputError, match="no unstructured grid"):
        read_mesh(series)
