"""The preconditioner behind each name."""

from dataclasses import dataclass, replace

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.block import Block
from blockprec.condensation.reduced import reduced_system
from blockprec.condensation.workspace import Workspace
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.composition import BlockDiagonal, BlockTriangular
from blockprec.preconditioners.parts import pressure_solver, schur_block, velocity_solver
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
    reduced = reduced_system(work, keep_p=spec.name == "3x3")
    masses = [reduced.mass_block("p")] if spec.name == "3x3" else []
    if spec.schur == "mbar":
        masses.append(reduced.mass_block())  # a missing one should not wait for the multigrid

    gamma = np.inf if spec.velocity == "ad" else spec.gamma
    A_inverse = velocity_solver(reduced, gamma, spec.inner, spec.cycles)
    pressures = masses if spec.name == "3x3" else [
        schur_block(reduced, spec.schur, A_inverse, scale=spec.triangular)]  # fmt: skip
    inverses = [A_inverse, *(pressure_solver(block, spec.inner) for block in pressures)]
    inverse = (
        BlockTriangular(reduced, inverses[0], inverses[1], lower=spec.name == "lower")
        if spec.triangular
        else BlockDiagonal(*inverses)
    )
    blocks = [reduced.velocity_block(gamma), *pressures]
    return Named(spec, reduced, inverse, list(zip(blocks, inverses, strict=True)))
