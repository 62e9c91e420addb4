"""The reduced system: its operator, its right-hand sides, and the way back to all fields."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from blockprec.checks import as_vector
from blockprec.condensation import pieces
from blockprec.condensation.block import Block, sparse_block
from blockprec.condensation.elimination import Elimination
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, naming, unknown
from blockprec.kernels.groups import offsets
from blockprec.kernels.panels import Panels
from blockprec.kernels.vectors import dot
from blockprec.system import BlockSystem, SaddleSystem, System, as_system

Fields = dict[str, np.ndarray]

_WEAK = 1e-3  # the sum of squares beside the diagonal, in an equilibrated row


class _Mean(NamedTuple):
    """For null vectors Z on one field and a mass M: M Z, and a solve with Z^T M Z."""

    field: str
    MZ: sp.csc_array
    solve: Callable[[np.ndarray], np.ndarray]


def condense(system: System, eliminate: Iterable[str] = ("u", "p")) -> "ReducedSystem":
    """Eliminate u and p, which leaves (ubar, pbar), or u alone, which leaves (ubar, p, pbar).

    A SaddleSystem has nothing to eliminate, and keeps its fields (u, p).
    """
    fields = {eliminate} if isinstance(eliminate, str) else set(eliminate)
    if fields not in ({"u"}, {"u", "p"}):
        raise InputError(f"cannot eliminate {sorted(fields)}. Choose ('u', 'p') or ('u',).")
    with naming(as_system(system).path):
        return reduced_system(Workspace(system), keep_p="p" not in fields)


def reduced_system(work: Workspace, keep_p: bool = False) -> "ReducedSystem":
    return work.once(("reduced", keep_p), "condense", partial(ReducedSystem, work, keep_p), False)


class ReducedSystem:
    """[A B^T; B -C] on the fields that remain. Make one with `condense`.

    Attributes:
        operator: The matrix as a LinearOperator.
        slices: Where each remaining field lies in a vector. The velocity comes first.
        nullspace: A sparse matrix whose columns span the null space.
    """

    def __init__(self, work: Workspace, keep_p: bool) -> None:
        self.work, self.system = work, work.system
        self._local: Elimination | None = None
        if isinstance(self.system, SaddleSystem) and not keep_p:
            self.operator = pieces.whole(work)
            self._couplings: dict[str, sp.csr_array] = {}
            fields = ["u", "p"]
        else:
            self.operator, self._local = pieces.condensed(work, keep_p)
            fields = ["ubar", "p", "pbar"] if keep_p else ["ubar", "pbar"]
            names = {"ubar": "A_ubar", "p": "B_pu", "pbar": "B_pbar"}
            self._couplings = {field: self.system.blocks[names[field]] for field in fields}
        ends = offsets(np.array([self.system.sizes[field] for field in fields])).tolist()
        self.slices = {field: slice(*ends[i : i + 2]) for i, field in enumerate(fields)}
        self.size = ends[-1]
        self.velocity, self.pressure = slice(0, ends[1]), slice(ends[1], ends[-1])
        self._trace_pressure = fields[-1]
        self._mass = "Mbar" if self._couplings else "M"

        self._diagonal = self.operator.diagonal()
        self.A = self.operator.part("Ad" if "p" not in fields else "A", self.velocity)
        self.C = self.operator.part("C", self.pressure, -1.0)
        if not np.all(self._diagonal[self.velocity] > 0):
            raise pieces.not_positive_definite(self.A.name)
        self.weights = self._equilibration()
        self._null = self._null_space()
        self.null_defect = self._null.defect
        nothing = sp.csc_array((ends[1], self._null.basis["p"].shape[1]))
        self.nullspace = sp.vstack([nothing, *(self._null.basis[f] for f in fields[1:])]).tocsc()
        self._trace_mean = self._mean(fields[-1], self._trace_weight())

    def matrix(self) -> sp.csr_array:
        """The assembled matrix, which takes about four times the memory of `operator`."""
        return self.operator.matrix()

    def velocity_block(self, gamma: float = np.inf) -> Block:
        """A_gamma. The default, its limit, is the velocity block Ad of the two-field matrix."""
        if not gamma >= 0:
            raise InputError(f"gamma is {gamma}. Give a number that is zero or more.")
        if gamma == np.inf or (gamma == 0 and not self._couplings):
            return self.A if len(self.slices) == 2 else reduced_system(self.work).A
        return pieces.A_gamma(self.work, float(gamma))

    def bab_block(self) -> Block:
        """B_pbar A_uu^-1 B_pbar^T; for a SaddleSystem, B diag(A)^-1 B^T + C."""
        return pieces.BAB(self.work)

    def mass_block(self, field: str | None = None) -> Block:
        """The mass of the last pressure field (Mbar), or of `field`."""
        if field not in (None, "p", "pbar"):
            raise unknown("pressure field", field, ("p", "pbar"))
        name = {None: self._mass, "p": "M", "pbar": "Mbar"}[field]
        mass = pieces.required(self.system, name, "this preconditioner")
        return self.work.once(name, "setup", lambda: sparse_block(name, mass))

    def coupling(self, transposed: bool) -> Panels:
        """B or B^T, assembled in float32 for a preconditioner."""
        pressure = self.operator.part("-C", self.pressure)
        rows, columns = (self.A, pressure) if transposed else (pressure, self.A)
        key = ("coupling", self.size, transposed)
        return self.work.once(key, "setup", lambda: rows.coupling(columns, np.float32))

    def rhs(self, fields: Mapping[str, Any] | None = None) -> np.ndarray:
        """The reduced right-hand side for `fields`; by default, for the system's own."""
        given = self.full_rhs(fields)
        b = np.concatenate([given[field] for field in self.slices])
        if self._local is not None:
            u, _ = self._local.solve(given["u"], self._constraint(given))
            b -= np.concatenate([G @ u for G in self._couplings.values()])
        return b

    def recover(self, x: Any, fields: Mapping[str, Any] | None = None) -> Fields:
        """Every field, from a solution `x` for `rhs(fields)`. The pressure has zero mean."""
        x = as_vector(x, self.size, "the reduced solution")
        solution = {field: x[where] for field, where in self.slices.items()}
        if self._local is not None:
            given = self.full_rhs(fields)
            f = given["u"] - sum(G.T @ solution[field] for field, G in self._couplings.items())
            solution["u"], p = self._local.solve(f, self._constraint(given))
            solution.setdefault("p", p)
        means = [self._trace_mean]
        # A spurious mode may be round-off on p, and its mean there would be a ratio of noise.
        if self._couplings and "M" in self.system.blocks and not self._null.spurious:
            means.append(self._mean("p", self.system.blocks["M"]))
        for mean in means:
            amount = self._amount(mean, solution[mean.field])
            for field, basis in self._null.basis.items():
                solution[field] = solution[field] - basis @ amount
        return {field: solution[field] for field in self.system.FIELDS}

    def full_rhs(self, fields: Mapping[str, Any] | None) -> Fields:
        """`fields`, or else the system's own right-hand side, or else a seeded random force."""
        if fields is not None:
            return self.system.as_fields(fields)
        if self.system.rhs is not None:
            return self.system.rhs
        scale = np.sqrt(self.system.blocks["A_uu" if self._couplings else "A"].diagonal())
        return self.system.as_fields({"u": scale * self._noise()})

    def compatible(self, b: np.ndarray) -> np.ndarray:
        """`b` without its net flux, which is taken evenly from the last pressure field."""
        b = b.copy()
        flux = self._products(self.nullspace, b)
        mean = self._trace_mean
        b[self.slices[mean.field]] -= mean.MZ @ mean.solve(flux)
        return b

    def without_mean(self, x: np.ndarray) -> np.ndarray:
        """`x` without its part in the null space. This is the transpose of `compatible`."""
        mean = self._trace_mean
        return x - self.nullspace @ self._amount(mean, x[self.slices[mean.field]])

    def fixed(self) -> np.ndarray:
        """The velocities whose rows hold only a diagonal entry: Dirichlet unknowns."""
        s = self.system
        A, G, B = (s.A_ubarubar, s.A_ubar, s.B_pbarubar) if isinstance(s, BlockSystem) else (
            s.blocks["A"], None, s.blocks["B"])  # fmt: skip
        alone = np.diff(A.indptr) == 1
        if G is not None:
            alone &= np.diff(G.indptr) == 0
        if B is not None:
            alone[B.indices] = False
        return np.flatnonzero(alone)

    def dominant(self) -> np.ndarray:
        """The velocities whose diagonal entry dwarfs their row, as a Dirichlet penalty does."""
        blocks, squares = self.system.blocks, self.weights**2
        A = blocks["A_ubarubar" if self._couplings else "A"]
        B = blocks.get("B_pbarubar" if self._couplings else "B")
        own = squares[self.velocity]
        rows = np.flatnonzero(A.diagonal() * own < 1 + _WEAK)  # the cells take little from these
        row_squares = A[rows].power(2) @ own
        if B is not None:
            row_squares += (squares[self.slices[self._trace_pressure]] @ B.power(2))[rows]
        return rows[row_squares * own[rows] < 1 + _WEAK]

    # These four are what a system that is spread over MPI ranks does differently.

    def dot(self, x: np.ndarray, y: np.ndarray, span: slice = slice(None)) -> float:
        """The inner product of two reduced vectors, or of their parts on `span`."""
        return dot(x, y)

    def _products(self, Z: sp.csc_array, X: Any, field: str | None = None) -> Any:
        return Z.T @ X

    def _null_space(self) -> pieces.NullSpace:
        return pieces.null_space(self.work)

    def _noise(self) -> np.ndarray:
        return np.random.default_rng(0).standard_normal(self.system.sizes["u"])

    def _mean(self, field: str, mass: sp.csr_array) -> _Mean:
        Z = self._null.basis[field]
        MZ = (Z.T @ mass).T.tocsc()
        gram = self._products(Z, MZ, field).tocsc()
        diagonal = gram.diagonal()
        # A null vector may vanish on this field; it then has no mean to remove.
        gram = gram + sp.diags_array(np.where(diagonal == 0, 1.0, 1e-15 * diagonal))
        return _Mean(field, MZ, partial(spsolve, gram.tocsc()) if diagonal.size else np.copy)

    def _amount(self, mean: _Mean, pressure: np.ndarray) -> np.ndarray:
        """The coefficients of a pressure along the null vectors."""
        return mean.solve(self._products(mean.MZ, pressure, mean.field))

    def _constraint(self, given: Fields) -> np.ndarray:
        return np.empty(0) if "p" in self.slices else given["p"]

    def _equilibration(self) -> np.ndarray:
        """Weights that make a residual's norm independent of units and of the viscosity."""
        diagonal = abs(self._diagonal)
        B = self.system.blocks.get("B_pbarubar" if self._couplings else "B")
        if B is not None:
            diagonal[self.slices[self._trace_pressure]] += (B * B) @ (1 / diagonal[self.velocity])
        diagonal[diagonal == 0] = 1.0
        return 1 / np.sqrt(diagonal)

    def _trace_weight(self) -> sp.csr_array:
        mass = self.system.blocks.get(self._mass)
        if mass is None:
            return sp.diags_array(self.weights[self.slices[self._trace_pressure]] ** -2).tocsr()
        if np.any(mass.diagonal() < 0):
            raise pieces.not_positive_definite(self._mass)
        return mass

    def __repr__(self) -> str:
        sizes = ", ".join(f"{field}: {s.stop - s.start}" for field, s in self.slices.items())
        return f"<ReducedSystem {sizes}, nullity {self.nullspace.shape[1]}>"
