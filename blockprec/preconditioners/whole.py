"""Preconditioners that treat the reduced matrix as one block."""

from dataclasses import replace

from blockprec.errors import InputError
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.registry import CYCLES, INNER, Option, recipe

_PRECISION = Option(
    "precision", "of the factors: float32 where that serves, or float64", None, ("mixed", "double")
)


@recipe("direct", (_PRECISION,), saddle=False, bubbles=True)
def direct(kit: Kit) -> Built:
    """A sparse factorisation of the whole reduced matrix, with scaling and refinement."""
    return kit.direct()


@recipe("amg", (INNER, CYCLES), symmetric=True, saddle=False, bubbles=True, krylov="cg")
def amg(kit: Kit) -> Built:
    """Multigrid, for a reduced matrix that is definite, as with Darcy flow or diffusion."""
    reduced = kit.reduced
    if reduced.saddle:
        raise InputError(
            "amg is for a definite matrix, and this reduced system is a saddle point. Use 'auto'."
        )
    if kit.spec.inner == "amg" and kit.spec.cycles is None:
        kit.spec = replace(kit.spec, cycles=2)
    if reduced.work.largest(reduced.velocity.stop):
        return kit.diagonal(kit.velocity())
    return kit.diagonal(kit.like_a_laplacian(reduced.C, kit.spec.cycles or 1))
