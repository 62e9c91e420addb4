"""A system spread over ranks in ranges of rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from blockprec.inner.petsc import MPI
from blockprec.petsc.exchange import transposed
from blockprec.system import System
from blockprec.system.model import MASSES

Vectors = dict[str, np.ndarray]
Place = tuple[str, str]  # the fields of a block's rows and columns

OPERATORS = "operators/"


def outline_of(sizes: Mapping[str, int], symmetric: bool, description: str = "") -> System:
    """A system without its entries."""
    outline = System({(f, f): np.empty((0, 0)) for f in sizes}, description=description)
    outline.sizes, outline.symmetric = {f: sizes[f] for f in outline.FIELDS}, symmetric
    return outline


@dataclass
class Slabs:
    """Rank r has the unknowns bounds[field][r]..bounds[field][r + 1], and their rows.

    Attributes:
        blocks: Those of the matrix, which are the lower ones if it is symmetric, and the masses,
            S and operators. Each has the name that its file gives it.
        places: Where each of them acts.
        remainder: Each field's rows of `System.remainder`.
    """

    comm: MPI.Comm
    outline: System
    bounds: Vectors
    blocks: dict[str, sp.csr_array] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)
    cells: Vectors | None = None
    rhs: Vectors | None = None
    remainder: dict[str, sp.csr_array] | None = None

    def of_the_matrix(self) -> dict[str, Place]:
        others = (*MASSES, "S")
        return {
            name: place
            for name, place in self.places.items()
            if name not in others and not name.startswith(OPERATORS)
        }

    def sides(self, names: Iterable[str]) -> list[tuple[str, str, sp.csr_array]]:
        """The fields and the rows of some blocks, and of the transposes that no block holds."""
        places = {name: self.places[name] for name in names}
        sides = [(*place, self.blocks[name]) for name, place in places.items()]
        missing = {name: (c, r) for name, (r, c) in places.items() if (c, r) not in places.values()}
        return sides + [(*place, self.transposed(name)) for name, place in missing.items()]

    def transposed(self, name: str) -> sp.csr_array:
        """This rank's rows of the transpose of a block."""
        rows, columns = (self.bounds[field] for field in self.places[name])
        return transposed(self.comm, self.blocks[name], rows, columns)
