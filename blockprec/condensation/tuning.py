"""The numbers of the search for null vectors. All are for a matrix in natural units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NullSearch:
    """The solver confirms each vector against the user's matrix, whatever these let through."""

    shift: float = 1e-12  # makes the matrix of inverse iteration regular
    candidate: float = 1e-7  # an eigenvalue whose vector is put to the proof
    round_off: float = 1e-10  # of a row of B^T; such a row would fail the proof
    stabilising: float = 1e-3  # a C that has this share of its rows is no mere regularisation

    # The constant pressure, which is tried before any search.
    few: int = 2000  # pressures among which a search takes no time
    leak: float = 1e-3  # what it leaves of a row at an outflow, at least
    rim: float = 0.1  # and the share of such rows, at most
    recovered: float = 1e-3  # of a random vector: the chance that a further mode goes unseen

    # Rigid motions.
    free: float = 2e-14  # a singular value of the velocity block; round-off gives a tenth of this
    unseen: float = 1e-9  # what the pressure's rows may leave of a null vector


NULL_SEARCH = NullSearch()
