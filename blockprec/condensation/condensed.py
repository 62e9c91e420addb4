"""A system with its local unknowns eliminated: the matrix, and the way there and back."""

from copy import copy

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import locality, recheck
from blockprec.condensation.block import Block, embedded, sparse_block
from blockprec.condensation.cell_terms import no_cells
from blockprec.condensation.cells import Cells, find_cells, find_incidence
from blockprec.condensation.elimination import Elimination
from blockprec.condensation.joining import joined
from blockprec.condensation.pivoted import PivotedElimination, SingularCellError, touching
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError
from blockprec.kernels import csr
from blockprec.kernels.groups import Groups, components, offsets
from blockprec.limits import MAX_CELL_UNKNOWNS
from blockprec.system import BlockSystem, SaddleSystem, System, is_trace
from blockprec.system.model import Fields, Selection
from blockprec.system.scales import Role

_NAME = "the reduced matrix"


class Condensed:
    """What every condensation offers. This one eliminates nothing.

    Attributes:
        kept: The unknowns that remain, by field; velocities come before pressures.
        slices: Where each of those fields lies in a reduced vector.
        velocities: How many of the remaining unknowns are not pressures.
        operator: The reduced matrix.
        key: Tells it from the other condensations of its system, and of later matrices.
    """

    operator: Block

    def __init__(self, work: Workspace, kept: Selection) -> None:
        self.system, self._scales, roles = work.system, work.scales, work.roles
        self.kept = {f: kept[f] for f in sorted(kept, key=lambda f: roles[f] is Role.PRESSURE)}
        sizes = {field: self.system.count({field: index}) for field, index in self.kept.items()}
        ends = offsets(np.array(list(sizes.values()), np.int64)).tolist()
        self.slices = {field: slice(*ends[i : i + 2]) for i, field in enumerate(sizes)}
        self.size, self.key = ends[-1], (type(self).__name__, *sizes.items())
        self.velocities = sum(n for f, n in sizes.items() if roles[f] is not Role.PRESSURE)

    def restrict(self, fields: Fields) -> np.ndarray:
        """The entries of a vector, or the rows of several, that remain."""
        return _gathered(fields, self.kept)

    def extend(self, x: np.ndarray) -> Fields:
        """A reduced vector on all fields, with zeros for what is eliminated."""
        fields = {field: np.zeros(size) for field, size in self.system.sizes.items()}
        return _scattered(x, self.kept, fields)

    def rhs(self, given: Fields) -> np.ndarray:
        return self.restrict(given)

    def recover(self, x: np.ndarray, given: Fields) -> Fields:
        return self.extend(x)

    def components(self) -> np.ndarray:
        """Label the remaining velocities that the viscous terms connect."""
        A = self.operator.part("A", slice(0, self.velocities)).matrix()  # a copy
        return locality.connected_parts(A)

    def cell_coupling(self, field: str) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        """How a trace field couples to the cells' unknowns; and the cell and scale of each."""
        raise NotImplementedError

    def _assembled(self, work: Workspace, K: sp.csr_array) -> Block:
        def find() -> Groups:
            sizes = [self.velocities, self.size - self.velocities]
            return sparse_block(_NAME, K, sizes).groups

        # Any groups are valid, so they need no check.
        terms = work.lasting(("groups", self.key), "condense", lambda: no_cells(find()))
        return Block(_NAME, K, terms, 1.0, symmetric=self.system.symmetric)


class StokesCells(Condensed):
    """The paper's system without u, and unless `keep_p` without p."""

    def __init__(self, work: Workspace, keep_p: bool) -> None:
        s = work.system
        assert isinstance(s, BlockSystem)
        self._G = {"ubar": s.A_ubar, **({"p": s.B_pu} if keep_p else {}), "pbar": s.B_pbar}
        super().__init__(work, dict.fromkeys(self._G))
        B, G, cells = None if keep_p else s.B_pu, list(self._G.values()), stokes_cells(work)
        incidence = work.lasting(
            ("incidence", self.key), "condense", lambda: find_incidence(G, cells.u),
            lambda found: recheck.same_incidence(G, cells.u, *found),
        )  # fmt: skip
        self.local = Elimination(s.A_uu, B, G, cells, touching=incidence)
        K = embedded(s.A_ubarubar, 0, 0, self.size)
        if s.B_pbarubar is not None:
            B = embedded(s.B_pbarubar, self.size - s.sizes["pbar"], 0, self.size)
            K = (K + B + B.T).tocsr()
        self.operator = Block(_NAME, K, self.local.terms, -1.0)

    def rhs(self, given: Fields) -> np.ndarray:
        u, _ = self.local.solve(given["u"], self._constraint(given))
        b = self.restrict(given)
        for field, G in self._G.items():
            csr.subtract_product(G, u, b[self.slices[field]])
        return b

    def recover(self, x: np.ndarray, given: Fields) -> Fields:
        solution = {field: x[where] for field, where in self.slices.items()}
        f = given["u"].copy()
        for field, G in self._G.items():
            csr.subtract_transposed(G, np.ascontiguousarray(solution[field]), f)
        solution["u"], p = self.local.solve(f, self._constraint(given))
        solution.setdefault("p", p)
        return {field: solution[field] for field in self.system.FIELDS}

    def components(self) -> np.ndarray:
        return viscous_components(self.system)[self.system.sizes["u"] :]

    def cell_coupling(self, field: str) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        return self._G[field], self.local.cells.u.of, self._scales["u"]

    def _constraint(self, given: Fields) -> np.ndarray:
        return np.empty(0) if "p" in self.slices else given["p"]


class AnyCells(Condensed):
    """Any system without the unknowns that `masks` mark, which may be none."""

    def __init__(self, work: Workspace, masks: Fields) -> None:
        super().__init__(work, work.remaining(locality.selection(masks, False)))
        s, kept = self.system, self.kept
        self.eliminated = local = locality.selection(masks)
        K = joined(s, kept, kept)
        if not local:
            self.operator = self._assembled(work, K)
            return
        E, self._G = joined(s, local, local), joined(s, kept, local)
        self._H = self._G.T if s.symmetric else joined(s, local, kept)
        # The elimination itself notices entries that stray from inherited cells.
        self.cells = work.lasting(("cells", self.key), "condense", lambda: locality.cells_in(E))
        if (largest := self.cells.sizes.max()) > MAX_CELL_UNKNOWNS:
            raise InputError(
                f"{largest} of the unknowns named as local are coupled to each other, and a cell "
                f"may have {MAX_CELL_UNKNOWNS}. Name only those inside cells, or leave `local` out."
            )
        H = None if s.symmetric else self._H
        spans = [slice(0, self.velocities), slice(self.velocities, self.size)]
        incidence = work.lasting(
            ("incidence", self.key), "condense", lambda: touching(self._G, H, self.cells, spans)
        )
        try:
            scale = 1 / _gathered(work.scales, local)
            self._local = PivotedElimination(E, self._G, H, self.cells, scale, *incidence)
        except SingularCellError as error:
            raise self._singular(*error.args) from None
        self.operator = Block(_NAME, K, self._local.terms, -1.0, symmetric=s.symmetric)
        if not all(map(is_trace, kept)):  # K is a full matrix already, and cells do not group it
            self.operator = self._assembled(work, self.operator.matrix())

    def rhs(self, given: Fields) -> np.ndarray:
        if not self.eliminated:
            return self.restrict(given)
        return self.restrict(given) - self._G @ self._local.solve(_gathered(given, self.eliminated))

    def recover(self, x: np.ndarray, given: Fields) -> Fields:
        if not self.eliminated:
            return self.extend(x)
        inside = self._local.solve(_gathered(given, self.eliminated) - self._H @ x)
        return _scattered(inside, self.eliminated, self.extend(x))

    def cell_coupling(self, field: str) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
        return self._G[self.slices[field]], self.cells.of, _gathered(self._scales, self.eliminated)

    def transposed(self) -> "AnyCells":
        """The same elimination, for the transposed matrix."""
        other = copy(self)
        other.operator = self.operator.transposed
        if self.eliminated:
            other._G, other._H, other._local = self._H.T, self._G.T, self._local.transposed()
        return other

    def _singular(self, unknown: int) -> InputError:
        marks = {field: np.zeros(size) for field, size in self.system.sizes.items()}
        _scattered(1.0 * (np.arange(self.cells.of.size) == unknown), self.eliminated, marks)
        field = next(field for field, mark in marks.items() if mark.any())
        return InputError(
            f"the block of the cell that holds unknown {marks[field].argmax()} of {field} is "
            "singular, so it cannot be eliminated. Check that cell's rows, or name the unknowns to "
            "eliminate with `local`; `local=[]` eliminates none."
        )


def condensed(work: Workspace, keep_p: bool = False, bubbles: bool = False) -> Condensed:
    """Eliminate what is local; with `keep_p`, no pressure.

    A SaddleSystem keeps its fields whole unless `bubbles` is set, since users build on its blocks.
    """
    s = work.system
    if isinstance(s, BlockSystem) and s.local is None:
        return work.once(("condensed", keep_p), "condense", lambda: StokesCells(work, keep_p))
    if isinstance(s, SaddleSystem) and s.local is None and not bubbles:
        masks = {field: np.zeros(size, bool) for field, size in s.sizes.items()}
    else:
        masks = s.local or work.lasting(
            "local", "condense", lambda: locality.find_local(s, work.roles, work.scales)
        )
    if keep_p:
        masks = {f: mask & (work.roles[f] is not Role.PRESSURE) for f, mask in masks.items()}
    key = "condensed", keep_p, tuple(int(mask.sum()) for mask in masks.values())
    return work.once(key, "condense", lambda: AnyCells(work, masks))


def stokes_cells(work: Workspace) -> Cells:
    system = work.system
    assert isinstance(system, BlockSystem)
    return work.lasting(
        "cells", "condense", lambda: find_cells(system), lambda c: recheck.same_cells(system, c)
    )


def viscous_components(s: System) -> np.ndarray:
    """Label the u, and after them the ubar, that the viscous blocks of a BlockSystem connect."""
    n, A = s.sizes["u"], s.blocks
    links = [(A["A_uu"], 0, 0), (A["A_ubar"], n, 0), (A["A_ubarubar"], n, n)]
    return components(n + s.sizes["ubar"], links)


def _gathered(fields: Fields, chosen: Selection) -> np.ndarray:
    parts = [fields[f] if index is None else fields[f][index] for f, index in chosen.items()]
    return np.concatenate(parts) if parts else next(iter(fields.values()))[:0]


def _scattered(x: np.ndarray, chosen: Selection, fields: Fields) -> Fields:
    start = 0
    for field, index in chosen.items():
        size = fields[field].size if index is None else index.size
        fields[field][slice(None) if index is None else index] = x[start : start + size]
        start += size
    return fields
