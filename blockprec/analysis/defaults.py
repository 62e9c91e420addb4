"""The preconditioners that `compare`, `spectrum` and `diagnose` take when none is named."""

import logging

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.paper_blocks import has_paper_blocks
from blockprec.condensation.workspace import Workspace
from blockprec.kernels.vectors import dot
from blockprec.solver.constraints import Border, constraint_rows
from blockprec.system import BlockSystem, SaddleSystem

log = logging.getLogger(__name__)

_OURS = ["auto", "iterative"]
_DIAGONAL = [n + keys for n in ("mbar", "bab") for keys in (":velocity=ad", "", ":gamma=0.1")]
PAPER, PAIR = [*_DIAGONAL, "3x3", *_OURS], ["mbar", "bab", *_OURS]

_AFFORDABLE = 2e8  # entries of a factor by `factor_entries`, which a 2D one stays far below


def core_of(work: Workspace) -> tuple[Workspace, Border | None]:
    """What the solver preconditions: the system without its constraint rows; and those."""
    masks = constraint_rows(work)
    border = None if masks is None else Border(work, masks)
    return border.core if border else work, border


def factor_entries(block: Block) -> float:
    """About the size of a block's Cholesky factor, if the mesh is three-dimensional."""
    sizes = block.groups.sizes.astype(np.float64)
    return dot(sizes, block.graph(block).tocsr().astype(bool) @ sizes) * sizes.size ** (1 / 3)


def to_compare(work: Workspace) -> list[str]:
    """Those that suit the system; and `direct` as the baseline, if that is affordable."""
    reduced = ReducedSystem(core_of(work)[0], bubbles=True)
    system = reduced.system
    if not reduced.symmetric:
        names = ["upper:inner=direct"] * reduced.saddle + _OURS
    elif not reduced.saddle:
        names = ["amg:cycles=1", "amg:cycles=4", *_OURS]
    elif has_paper_blocks(system):
        names = PAPER
    elif isinstance(system, SaddleSystem):
        names = PAIR
    else:
        names = ["mbar"] * has_mass(reduced) + ["bab", "cmbar", *_OURS]
    given = ["upper:schur=given"] * (system.S is not None and reduced.saddle and reduced.symmetric)
    affordable = factor_entries(reduced.operator) <= _AFFORDABLE
    return [*names, *given, *["direct"] * affordable]


def to_diagnose(work: Workspace) -> str:
    """Our best that has a block for each field."""
    return "iterative" if work.system.symmetric else "upper:schur=lsc"


def to_analyse(work: Workspace) -> str:
    """A symmetric one where there is one, since its eigenvalues bound the iterations."""
    reduced = ReducedSystem(core_of(work)[0])
    if not reduced.saddle:
        return "iterative"
    if not reduced.symmetric:
        return "upper:inner=direct"
    if has_mass(reduced):
        return "mbar"
    if not isinstance(reduced.system, BlockSystem | SaddleSystem):
        return "cmbar"
    name = work.system.path or "the system"
    log.warning("%s has no pressure mass, which mbar needs; using bab", name)
    return "bab"


def has_mass(reduced: ReducedSystem) -> bool:
    """Whether the system has a mass for all the pressures that remain."""
    name = reduced.mass_name
    return name in reduced.system.blocks and reduced.mass(name).shape == reduced.C.shape
