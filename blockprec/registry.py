"""The options that recipes share, under their released import path."""

from blockprec.preconditioners.registry import (
    BLOCK_OPTIONS,
    CYCLES,
    GAMMA,
    INNER,
    KRYLOV,
    SCHUR,
    VELOCITY,
    Option,
    recipe,
    recipes,
    schur,
    schur_approximations,
)

__all__ = [
    "BLOCK_OPTIONS", "CYCLES", "GAMMA", "INNER", "KRYLOV", "SCHUR", "VELOCITY", "Option", "recipe",
    "recipes", "schur", "schur_approximations",
]  # fmt: skip
