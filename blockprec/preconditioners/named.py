"""The preconditioner behind each name."""

from dataclasses import dataclass, replace

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.reduced import reduced_system
from blockprec.condensation.workspace import Workspace
from blockprec.inner.constants import GUESSED
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.composition import BlockDiagonal, BlockTriangular
from blockprec.preconditioners.parts import (
    GMRES_CYCLES,
    MINRES_CYCLES,
    SWEEPS,
    pressure_solver,
    velocity_solver,
)
from blockprec.preconditioners.schur import schur_block, with_inertia
from blockprec.spec import Spec


@dataclass(frozen=True)
class Named:
    """A preconditioner with what it is made of: each block, velocity first, and its inverse."""

    spec: Spec
    reduced: ReducedSystem
    inverse: Operator
    parts: list[tuple[Block, Operator]]


def build(work: Workspace, spec: Spec) -> Named:
    if spec.name == "auto":
        spec = replace(spec, name="upper")
    if spec.inner == "amg" and spec.cycles is None:
        spec = replace(spec, cycles=GMRES_CYCLES if spec.triangular else MINRES_CYCLES)
    reduced = reduced_system(work, keep_p=spec.name == "3x3")
    pressures = [reduced.mass_block("p")] if spec.name == "3x3" else []
    if spec.schur == "mbar":
        reduced.mass_block()  # a missing mass should not wait for the multigrid

    A_inverse = velocity_solver(reduced, spec.weight, spec.inner, spec.cycles)
    pressures.append(schur_block(reduced, spec.schur, A_inverse, scale=spec.triangular))
    sweeps = 1 if reduced.C.is_facetwise() else SWEEPS
    inverses = [A_inverse, *(pressure_solver(block, spec.inner, sweeps) for block in pressures)]
    # Constants that A annihilates show that it holds no mass term.
    if spec.schur == "cmbar" and spec.inner != "direct" and A_inverse.note not in GUESSED:
        inverses[1] = with_inertia(reduced, A_inverse, inverses[1])

    inverse = (
        BlockTriangular(reduced, inverses[0], inverses[1], lower=spec.name == "lower")
        if spec.triangular
        else BlockDiagonal(*inverses)
    )
    blocks = [reduced.velocity_block(spec.weight), *pressures]
    return Named(spec, reduced, inverse, list(zip(blocks, inverses, strict=True)))
