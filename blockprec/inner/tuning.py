"""The numbers that shape the symmetric multigrid. They decide its speed, and never an answer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Nodes:
    """When unknowns with different patterns are taken as one group."""

    sample: int = 300  # rows on which a layout is tested
    fill: float = 0.4  # zeros stored for each entry, and for each component beyond the first
    alike: float = 2 / 3  # shared columns over all; two nodes of a quadratic hexahedron have 0.6
    largest: int = 12  # unknowns of a node


@dataclass(frozen=True)
class Aggregation:
    """How a level is coarsened. A strength is relative to the strongest link of a group."""

    strength: float = 0.25  # with no threshold, continuous traces converge much more slowly
    unsmoothed_strength: float = 0.45  # smaller aggregates, which follow flat cells too
    light: float = 0.25  # a level with this share of the finest one's entries is always smoothed
    heavy: float = 0.7  # a level with this share of the entries of the one above is visited once
    dependent: float = 1e-10  # a pivot of N^T N on an aggregate, relative to its diagonal entry
    sample: int = 2000  # rows on which the spectral radius is estimated
    lanczos_steps: int = 10


@dataclass(frozen=True)
class Guesses:
    """When the matrix confirms a guess at the constant vector."""

    sample: int = 5000  # groups on which it is tested
    confirmed: float = 0.2  # share of them that must annihilate it; those near a wall cannot
    noise: float = 1e-9  # an entry of a computed constant, beside the largest, that stands for zero
    certain: float = 0.7  # a share that no accident explains; those gave up to 0.57


@dataclass(frozen=True)
class Search:
    """How near-null vectors are found where no guess holds. `low` is the least eigenvalue of a
    preconditioned matrix, and an energy is a Rayleigh quotient against the diagonal."""

    like_a_mass: float = 0.2  # a `low` of the smoother alone that needs no coarse level
    # Chebyshev polynomials: a degree, and the `low` from which they damp.
    sweeps: tuple[int, float] = (10, 0.1)  # on random vectors
    cycles: tuple[int, float] = (8, 0.03)  # in each step of inverse iteration
    aligning: tuple[int, float] = (14, 0.125)  # signs agree only once rough modes are all gone

    # For separate components: one constant each.
    samples: int = 7  # enough smooth vectors that they never all vanish in one place
    samples_if_even: int = 4
    alignments: int = 4  # rounds of relaxation, at most
    agreed: float = 0.9  # the cosine between neighbours at which they end
    walls: float = 20.0  # energy times squared unknowns across: walls gave 5 to 16, a mass more

    # For coupled components.
    few: int = 6  # the linear velocities in 2D, and the rigid motions in 3D
    many: int = 12  # the linear velocities in 3D
    roomy: float = 120.0  # unknowns of an aggregate, from which `many` cost a cycle little
    cramped: float = 25.0  # and below which they would cost too much
    rounds: int = 6
    good: float = 0.07  # a `low` that ends the search
    poor: float = 0.04  # and one that calls for `many`
    progress: float = 1.5  # a round that lowers the energy by less is the last


@dataclass(frozen=True)
class Cycles:
    """The smoother, the number of cycles and the precision."""

    omega: float = 1.1  # slight over-relaxation saves a few per cent of the iterations in 3D
    usual: int = 2
    most: int = 5  # a cycle that seems to need more has outliers, which GMRES removes more cheaply
    unsmoothed: float = 0.15  # the most that is believed of such a cycle, or the counts grow
    enough: float = 0.3  # a least eigenvalue at which components that share a cycle take only one
    even: float = 10.0  # the spread of the diagonal on an ordinary mesh, with one viscosity
    contrast: float = 1e3  # a spread that is too much for float32
    energy_for_32_bits: float = 3e-7  # the least that this precision resolves
    energy_for_16_bits: float = 1e-4
    large: int = 500_000  # bytes of a level that outgrow the cache of a core, and so take 16 bits
    singular: float = 2e-14  # an energy that is round-off


NODES, AGGREGATION, GUESSES, SEARCH, CYCLES = Nodes(), Aggregation(), Guesses(), Search(), Cycles()
