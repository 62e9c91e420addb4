"""The numbers that decide when a solve is done, and when it moves on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Accuracy:
    """What "converged" asks."""

    error: float = 200.0  # times rtol; the estimate is seldom below half of the true error
    backward_error: float = 100.0  # times rtol, as it is the largest of any row
    least_rtol: float = 1e-16  # double precision cannot meet a smaller one
    round_off: float = 1e-13  # no smaller error is asked for, and none smaller is told from zero
    faint: float = 1e-6  # the floor of a field's equations, beside the terms of the largest field


@dataclass(frozen=True)
class Corrections:
    """How far each correction reduces its residual (its gain), and how many there may be."""

    most: int = 12
    shallowest: float = 0.5
    for_unit_pace: float = 3.0  # over the square of the iterations for each digit
    even: float = 30.0  # a ratio of scales that hides nothing; a hierarchical basis gives 25
    balanced: float = 10.0  # an entry this large in natural units calls for no deeper correction
    unbalanced: float = 1e4  # one this large, for a scaling of rows and columns apart
    deepest: float = 1e-8
    deep: float = 1e-4  # after such a gain, a correction that has not shrunk shows a failure
    spare_iterations: int = 30  # for an estimate, once `maxiter` has been used up
    unknown_pace: float = 10.0  # iterations for each digit, until a solve has measured that


@dataclass(frozen=True)
class NullVectors:
    """When a vector counts as null, and what a right-hand side may have along it."""

    exact: float = 1e-11  # |K z| beside |K| |z|, in every row
    floor: float = 1e-3  # of those terms, beside the largest in any row
    rounded: float = 100.0  # times the rounding of printed entries, which sums and solves add to
    negligible: float = 1e-9  # a share of the right-hand side that is removed without a word
    most_alone: int = 8  # vectors that are tested one by one, and not as a random mixture
    most_corrected: int = 64  # nearly null vectors, each of which takes a solve


ACCURACY, CORRECTIONS, NULL_VECTORS = Accuracy(), Corrections(), NullVectors()
