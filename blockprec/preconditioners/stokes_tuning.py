"""The numbers of the Schur approximations for Stokes flow. They decide only the speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mass:
    """For C + theta Mbar, where theta is measured on a random pressure."""

    # B A^-1 B^T is larger on smooth pressures, where C does not help. The best factor on theta was
    # 1.2 to 2 for HDG, EDG and EDG-HDG in 2D and 3D, and the optimum is flat.
    factor: float = 1.5
    factor_under_upper: float = 1.05  # a method that repeats its steps would diverge with this
    misfit: float = 0.32  # deviation of log(C_ii / Mbar_ii); well-shaped cells gave 0.05 to 0.31
    short: float = 10.0  # a facet with a larger boost says nothing of theta
    lift: float = 1e-4  # keeps a block of C definite when a null vector lies within one group


@dataclass(frozen=True)
class Permeability:
    """How it is measured, and what stands for the mass in a hierarchical basis."""

    probes: int = 2  # smooth pressures, so that they do not all level off in one place
    smoothings: int = 2  # inverse iterations that make each
    steps: int = 3  # of the velocity solve for each
    present: float = 0.05  # a function with this share of its neighbours' constant has low degree
    lumped: float = 0.2  # the weight of a mass on those functions, beside the Laplacian


@dataclass(frozen=True)
class Lines:
    """Each pressure of a line is in two patches and in the mass, which share its weight."""

    patches: float = 0.3
    mass: float = 0.3


MASS, PERMEABILITY, LINES = Mass(), Permeability(), Lines()
