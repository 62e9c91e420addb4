"""The reduced system: its operator, its right-hand sides, and the way back to all fields."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_vector
from blockprec.condensation import paper_blocks
from blockprec.condensation.block import Block, sparse_block
from blockprec.condensation.condensed import Condensed, condensed
from blockprec.condensation.nullspace import NullSpace
from blockprec.condensation.pressure_modes import pressure_modes
from blockprec.condensation.workspace import T, Workspace
from blockprec.errors import InputError, naming, not_positive_definite, unknown
from blockprec.kernels import csr, vectors
from blockprec.kernels.panels import Panels
from blockprec.system import SaddleSystem, System, as_system, is_trace
from blockprec.system.model import MASSES, NEAR_NULL, Fields

_CANCELLED = 1e-7  # the root of a diagonal entry that elimination has left as round-off
_WEAK = 1e-3  # the sum of squares beside the diagonal, in an equilibrated row


def condense(system: System, eliminate: Iterable[str] = ("u", "p")) -> "ReducedSystem":
    """Eliminate the unknowns that are local to cells.

    Args:
        system: Any system. A SaddleSystem keeps its fields (u, p) whole.
        eliminate: ("u", "p") for all that is local, or ("u",) to keep the pressure.

    Returns:
        The reduced system. For the paper's system its fields are (ubar, pbar), or (ubar, p, pbar).

    Example:
        >>> list(condense(blockprec.generate()).slices)
        ['ubar', 'pbar']
    """
    fields = {eliminate} if isinstance(eliminate, str) else set(eliminate)
    if fields not in ({"u"}, {"u", "p"}):
        raise InputError(f"cannot eliminate {sorted(fields)}. Choose ('u', 'p') or ('u',).")
    with naming(as_system(system).path):
        return ReducedSystem(Workspace(system), keep_p="p" not in fields)


class ReducedSystem:
    """[A B^T; B -C] on the unknowns that remain. Make one with `condense`.

    Attributes:
        operator: The matrix as a LinearOperator.
        slices: Where each remaining field lies in a vector. Velocities come first.
        velocity, pressure: The two parts of a vector. One is empty if the matrix is definite.
        A, C: The diagonal blocks on those parts.
        weights: One over the natural size of each equation.
    """

    def __init__(
        self, work: Workspace, keep_p: bool = False, bubbles: bool = False, presume: bool = False
    ) -> None:
        """With `presume`, the null space may lack some modes until `null.complete()` is called."""
        self.work, self.system, self._presume = work, work.system, presume
        if keep_p and isinstance(self.system, SaddleSystem):
            raise InputError(
                "this two-field system has no cell fields. Use 'mbar', 'bab' or 'auto'."
            )
        self.condensed = reduction = self._condensed(keep_p, bubbles)
        self.operator, self.slices, self.size = reduction.operator, reduction.slices, reduction.size
        self.symmetric = self.system.symmetric
        self.velocity = slice(0, reduction.velocities)
        self.pressure = slice(reduction.velocities, self.size)
        # Whether only traces remain, so that the cells leave a pressure Laplacian in C.
        self.hybridized = all(map(is_trace, self.slices))
        self.A = self.operator.part("Ad" if self.hybridized else "A", self.velocity)
        self.C = self.operator.part("C", self.pressure, -1.0)
        self.weights = work.once(("weights", id(reduction)), "condense", self._equilibration)
        self.null = self._null_space()

    @property
    def nullspace(self) -> sp.csc_array:
        """A sparse matrix whose columns span the null space, as far as it has been found."""
        return self.null.columns()

    @property
    def saddle(self) -> bool:
        """Whether both velocities and pressures remain."""
        return 0 < self.velocity.stop < self.size

    def matrix(self) -> sp.csr_array:
        """The assembled matrix, which takes about four times the memory of `operator`."""
        return self.operator.matrix()

    def velocity_block(self, gamma: float = np.inf) -> Block:
        """A_gamma. The default, its limit, is the velocity block Ad of the two-field matrix."""
        if not gamma >= 0:
            raise InputError(f"gamma is {gamma}. Give a number that is zero or more.")
        paper = paper_blocks.has_paper_blocks(self.system)
        if gamma == np.inf and paper and not self.hybridized:
            return ReducedSystem(self.work).A
        if gamma == np.inf or (gamma == 0 and not paper):
            return self.A
        return paper_blocks.A_gamma(self.work, float(gamma))

    def bab_block(self) -> Block:
        """B_pbar A_uu^-1 B_pbar^T for the paper's system; otherwise B diag(A)^-1 B^T + C."""
        if paper_blocks.has_paper_blocks(self.system):
            return paper_blocks.BAB(self.work)

        def make() -> Block:
            X = through_diagonal(self.B, self.A.diagonal()) + self.C.matrix()
            return sparse_block("BAB", X if self.symmetric else sp.csr_array(0.5 * (X + X.T)))

        return self.once("BAB", make)

    def mass_block(self, field: str | None = None) -> Block:
        """The mass of the last pressure field (Mbar, or else M), or of `field`."""
        if field not in (None, *MASSES.values()):
            raise unknown("pressure field", field, MASSES.values())
        name = {None: self.mass_name, "p": "M", "pbar": "Mbar"}[field]
        paper_blocks.required(self.system, name, "this preconditioner")
        return self.once(name, lambda: sparse_block(name, self.mass(name)))

    @property
    def mass_name(self) -> str:
        return "Mbar" if "pbar" in self.system.FIELDS else "M"

    def mass(self, name: str) -> sp.csr_array:
        """The mass M or Mbar, on the unknowns of its field that remain, if any do."""
        return self.on_kept(self.system.blocks[name], MASSES[name])

    def on_kept(self, X: sp.csr_array, field: str) -> sp.csr_array:
        """A matrix on one field, without the unknowns that were eliminated from that field."""
        index = self.condensed.kept.get(field)
        return X if index is None else X[index][:, index]

    @cached_property
    def B(self) -> sp.csr_array:
        """The divergence block, assembled."""
        return self.operator.part("-C", self.pressure).coupling(self.A).tocsr()

    @cached_property
    def B_direct(self) -> sp.csr_array:
        """The part of B that passes through no cell. In the paper's system, outflows give it."""
        return self.operator.sparse(self.pressure, self.velocity)

    def coupling(self, transposed: bool) -> Panels:
        """B or B^T, assembled in float32 for a preconditioner."""
        pressure = self.operator.part("-C", self.pressure)
        rows, columns = (self.A, pressure) if transposed else (pressure, self.A)
        return self.once(("coupling", transposed), lambda: rows.coupling(columns, np.float32))

    def components(self) -> np.ndarray:
        """A label for each velocity, which is the same for those that viscosity connects."""
        return self.lasting("components", self.condensed.components)

    def given_near_null(self) -> np.ndarray | None:
        """The user's near-null vectors as columns, if they cover the velocities that remain."""
        parts = []
        for field, span in self.slices.items():
            if span.start < self.velocity.stop:
                V, index = self.system.operators.get(NEAR_NULL + field), self.condensed.kept[field]
                if V is None or V.shape[0] != self.system.sizes[field]:
                    return None
                parts.append((V if index is None else V[index]).toarray())
        return np.vstack(parts) if len({V.shape[1] for V in parts}) == 1 else None

    def once(self, key: Any, make: Callable[[], T]) -> T:
        """A piece of set-up that all solvers of this reduced system share."""
        return self.work.once((key, id(self.condensed)), "setup", make)

    def lasting(self, key: Any, make: Any) -> Any:
        """Such a piece that depends on the structure alone, and so outlasts an update."""
        return self.work.lasting((key, self.condensed.key), "setup", make)

    def rhs(self, fields: Mapping[str, Any] | None = None) -> np.ndarray:
        """The reduced right-hand side for `fields`; by default, for the system's own."""
        return self.condensed.rhs(self.work.right_hand_side(fields))

    def recover(self, x: Any, fields: Mapping[str, Any] | None = None) -> Fields:
        """Every field, from a solution `x` for `rhs(fields)`. The pressure has zero mean."""
        x = as_vector(x, self.size, "the reduced solution")
        return self.expand(x, self.work.right_hand_side(fields))

    def expand(self, x: np.ndarray, given: Fields) -> Fields:
        """`recover`, for arguments that have been checked."""
        return self.null.centred(self.condensed.recover(self.refreshed(x), given))

    def compatible(self, b: np.ndarray) -> np.ndarray:
        """`b` without its part along the null vectors, such as a net flux."""
        return self.null.compatible(b)

    def without_mean(self, x: np.ndarray) -> np.ndarray:
        """`x` without its part in the null space. This is the transpose of `compatible`."""
        return self.null.without_mean(x)

    def fixed(self) -> np.ndarray:
        """The velocities whose rows hold only a diagonal entry: Dirichlet unknowns."""
        return np.flatnonzero(self.operator.uncoupled()[self.velocity])

    @cached_property
    def dominant(self) -> np.ndarray:
        """The velocities whose diagonal entry dwarfs their row, as a Dirichlet penalty does."""
        K, w = self.operator.sparse(), self.weights
        u = self.velocity
        alone = (csr.row_norms(K, 1 / w)[u] * w[u]) ** 2 < 1 + _WEAK
        return np.flatnonzero(alone & (abs(csr.diagonal(K, u) * w[u] ** 2 - 1) < _WEAK))

    # These are what a system that is spread over MPI ranks does differently.

    def count(self, rows: slice | np.ndarray = slice(None)) -> int:
        """The number of unknowns, or of those among `rows`."""
        return len(range(self.size)[rows] if isinstance(rows, slice) else rows)

    def dot(self, x: np.ndarray, y: np.ndarray, span: slice = slice(None)) -> float:
        """The inner product of two reduced vectors, or of their parts on `span`."""
        return vectors.dot(x, y)

    def refreshed(self, x: np.ndarray, span: slice = slice(None)) -> np.ndarray:
        """A reduced vector, or its part on `span`, with its copies of other ranks' entries new."""
        return x

    def refreshed_by_cell(self, values: np.ndarray) -> np.ndarray:
        """The same, for a value on each cell of a hybridized system."""
        return values

    def copied_groups(self) -> np.ndarray:
        """Marks the groups of the matrix that hold a copy of another rank's unknown."""
        return np.zeros(self.operator.groups.sizes.size, bool)

    def _condensed(self, keep_p: bool, bubbles: bool) -> Condensed:
        return condensed(self.work, keep_p, bubbles)

    def _null_space(self) -> NullSpace:
        modes = pressure_modes(self.work, self.condensed.kept if self._presume else None)
        return NullSpace(self.work, self.condensed, self.weights, modes)

    def _equilibration(self) -> np.ndarray:
        """Weights that make a residual's norm independent of units and of the viscosity."""
        root = np.sqrt(abs(self.operator.diagonal()))
        through_A = csr.row_norms(self.B_direct, root[self.velocity])
        if through_A.any():
            root[self.pressure] = np.hypot(root[self.pressure], through_A)
        natural = self.condensed.restrict(self.work.scales)
        return 1 / np.where(root > _CANCELLED * natural, root, natural)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{field}: {s.stop - s.start}" for field, s in self.slices.items())
        return f"<ReducedSystem {sizes}, nullity {self.nullspace.shape[1]}>"


def through_diagonal(B: sp.csr_array, diagonal: np.ndarray) -> sp.csr_array:
    """B diag^-1 B^T."""
    if not np.all(diagonal != 0):
        raise not_positive_definite("A")
    if not B.nnz:
        return sp.csr_array((B.shape[0],) * 2)
    return sp.csr_array(B @ sp.diags_array(1 / abs(diagonal)) @ B.T)
