"""Block preconditioners around an approximation S of the Schur complement C + B A^-1 B^T."""

import math
from dataclasses import replace

from blockprec.preconditioners.kit import Built, Kit, Part
from blockprec.preconditioners.registry import BLOCK_OPTIONS, SCHUR, THETA, recipe


@recipe("cmbar", (*BLOCK_OPTIONS, THETA), symmetric=True, schur="cmbar")
def diagonal(kit: Kit) -> Built:
    """diag(A, C + theta Mbar), with theta measured."""
    A = kit.velocity()
    return kit.diagonal(A, _schur(kit, A))


@recipe("upper", (*BLOCK_OPTIONS, SCHUR, THETA), bubbles=True)
def upper(kit: Kit) -> Built:
    """The block triangular [A B^T; 0 -S]."""
    A = kit.velocity()
    return kit.triangular(A, _schur(kit, A))


@recipe("lower", (*BLOCK_OPTIONS, SCHUR, THETA), bubbles=True)
def lower(kit: Kit) -> Built:
    """The block triangular [A 0; B -S]."""
    A = kit.velocity()
    return kit.triangular(A, _schur(kit, A), lower=True)


def _schur(kit: Kit, A: Part) -> Part:
    """Unless A annihilates the constants it may hold a mass term, which cmbar alone cannot meet."""
    spec, found = kit.spec, A.inverse.near_null
    unsure = found is not None and found.spread == math.inf and kit.reduced.saddle
    if unsure and spec.schur == "cmbar" and not spec.given.keys() & {"schur", "theta"}:
        kit.spec = replace(spec, schur="permeability")
    return kit.schur(A)
