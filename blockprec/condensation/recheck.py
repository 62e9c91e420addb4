"""Whether what was found for an earlier matrix holds for this one. Each check is one pass."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from blockprec import _core
from blockprec.condensation.cells import Cells, Incidence, check_local
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.kernels.groups import Groups
from blockprec.kernels.vectors import largest_size
from blockprec.system import BlockSystem, System
from blockprec.system.model import Fields
from blockprec.system.scales import Role

_SEEN = 1e-5
_NULL, _SIGNIFICANT = 1e-11, 1e-10  # in natural units


def same_cells(system: BlockSystem, cells: Cells) -> bool:
    try:
        check_local(system.A_uu, "A_uu", cells.u, cells.u, cells.names)
        check_local(system.B_pu, "B_pu", cells.p, cells.u, cells.names)
    except InputError:
        return False
    return True


def same_incidence(
    couplings: list[sp.csr_array], cells: Groups, groups: Groups, incidence: Incidence
) -> bool:
    """Whether each row of `couplings` touches only the cells that its group did."""
    first = 0
    for G in couplings:
        group_of = groups.of[first : first + G.shape[0]]
        if not _core.touches_same_cells(G, group_of, cells.of, incidence):
            return False
        first += G.shape[0]
    return True


def same_pressure_modes(
    work: Workspace, null: Mapping[str, sp.csc_array], soft: Mapping[str, sp.csc_array],
    defect: float,
) -> bool:  # fmt: skip
    """Whether no velocity sees the modes, and the pressure blocks see only the soft ones."""
    system, scales = work.system, work.scales
    for basis in (null, soft):
        if not (count := max((Z.shape[1] for Z in basis.values()), default=0)):
            continue
        mix = np.random.default_rng(0).uniform(1, 2, count)
        z = {field: Z @ mix for field, Z in basis.items()}
        size = max(largest_size(z[field] * scales[field]) for field in z)
        images = {field: largest_size(_image(system, field, z) / scales[field]) for field in scales}
        if any(images[f] > max(_NULL, 10 * defect) * size for f in scales if f not in z):
            return False
        # The pressure blocks may be of any size, and so are their own measure.
        rows = (sum(abs(system.block(r, c)) @ (1 / scales[c]) for c in z) / scales[r] for r in z)
        seen = max(images[r] for r in z) > _SEEN * size * max(map(largest_size, rows))
        if seen != (basis is soft):
            return False
    return True


def gradient_entries(work: Workspace) -> int:
    """How many entries between pressures and other unknowns are more than round-off."""

    def count() -> int:
        system, total = work.system, 0
        for name in system.SIGNS.keys() & system.blocks.keys():
            (r, c), A = system.BLOCKS[name], system.blocks[name]
            rows, columns = (work.roles[field] is Role.PRESSURE for field in (r, c))
            if rows != columns and (columns or system.symmetric):
                total += _core.count_significant(A, work.scales[r], work.scales[c], _SIGNIFICANT)
        return total

    return work.once("gradient entries", "setup", count)


def annihilates(work: Workspace, vectors: Fields, rows: list[str]) -> bool:
    """Whether the equations of the fields `rows` vanish on some vectors, given as columns."""
    z = {f: V @ np.random.default_rng(0).uniform(1, 2, V.shape[1]) for f, V in vectors.items()}
    limit = _NULL * max(largest_size(z[field] * work.scales[field]) for field in z)
    return all(largest_size(_image(work.system, f, z) / work.scales[f]) <= limit for f in rows)


def _image(system: System, field: str, z: Fields) -> np.ndarray:
    """The rows of one field times z, with no block transposed."""
    image = np.zeros(system.sizes[field])
    for name in system.SIGNS.keys() & system.blocks.keys():
        (r, c), A, sign = system.BLOCKS[name], system.blocks[name], system.SIGNS[name]
        if r == field and c in z:
            image += sign * (A @ z[c])
        elif system.symmetric and c == field and r in z:
            image += sign * (A.T @ z[r])
    return image
