"""Compiled building blocks that know nothing of Stokes. None of this is public."""

from blockprec.kernels.processor import configure

configure()
