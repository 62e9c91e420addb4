"""From a system to its reduced form, its blocks and its null space."""

from blockprec.condensation.reduced import ReducedSystem, condense

__all__ = ["ReducedSystem", "condense"]
