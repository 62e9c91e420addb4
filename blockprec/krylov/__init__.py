"""Krylov methods that stop on a recomputed residual."""
