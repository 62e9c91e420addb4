"""The null space of a reduced system, and the projections that go with it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from blockprec.condensation import motions
from blockprec.condensation.condensed import Condensed
from blockprec.condensation.null_search import MAX_NULLITY
from blockprec.condensation.pressure_modes import Basis, PressureModes, pressure_modes
from blockprec.condensation.workspace import Workspace
from blockprec.errors import not_positive_definite
from blockprec.system.model import MASSES, Fields

EXACT = 1e-11  # a null vector with a larger defect comes from rounded entries


class _Mean(NamedTuple):
    """For null vectors Z on one field and a mass M: M Z, and a solve with Z^T M Z."""

    field: str
    MZ: sp.csc_array
    solve: Callable[[np.ndarray], np.ndarray]


class NullSpace:
    """Pressure modes, which are known from the start, and motions, which may be found later.

    Attributes:
        pressures: The null vectors that are pressures, as sparse columns of reduced vectors.
        soft: Likewise, those that only a pressure block holds.
        defect: How far from null the null vectors are.
        constant: The constant trace pressure of a hybridized system, even with an outflow.
    """

    _modes: PressureModes

    def __init__(
        self, work: Workspace, reduction: Condensed, weights: np.ndarray,
        modes: PressureModes, search: Callable[[Any], PressureModes] = pressure_modes,
    ) -> None:  # fmt: skip
        """`search` finds all modes of a workspace, should these have been only presumed."""
        self._work, self._reduction, self._weights, self._search = work, reduction, weights, search
        self._take(modes)
        if "motions" not in work.found and (Z := motions.given(work)):
            work.found["motions"] = motions.Motions(Z, Z)

    @property
    def presumed(self) -> bool:
        """Whether only the constant pressure has been tried, so that there may be more modes."""
        return self._modes.presumed

    def complete(self, searching: bool = True) -> bool:
        """Search for the pressure modes, if they were only presumed. Returns whether it found more.

        A caller that has shown that there are no more turns `searching` off.
        """
        if not (self.presumed and searching):
            self._modes = self._modes._replace(presumed=False)
            return False
        before = self.constants().shape[1]
        self._take(self._search(self._work))
        return bool(self.constants().shape[1] != before)

    def _take(self, modes: PressureModes) -> None:
        self._modes, reduction = modes, self._reduction
        self.defect, self.constant = modes.defect, modes.constant
        self.pressures, self.soft = self._restricted(modes.null), self._restricted(modes.soft)
        if self.soft.shape[1] > MAX_NULLITY:  # each would be stored in full
            self.soft = self.soft[:, :0]
        self._mean = self._trace_mean() if self.pressures.shape[1] else None
        self._motions: tuple[Any, Fields, np.ndarray] = (None, {}, np.empty((reduction.size, 0)))

    def columns(self) -> sp.csc_array:
        Z = self._moving()[1]
        return sp.csc_array(sp.hstack([self.pressures, Z])) if Z.size else self.pressures

    def on_all_fields(self) -> sp.csc_array:
        """The null vectors of the whole system, field after field."""
        count, moving = self.pressures.shape[1], self._moving()[0]
        rows = [
            sp.hstack([self._modes.null.get(f, sp.csc_array((n, count))),
                       sp.csc_array(moving.get(f, np.empty((n, 0))))])
            for f, n in self._work.system.sizes.items()
        ]  # fmt: skip
        return sp.csc_array(sp.vstack(rows))

    def constants(self) -> sp.csc_array:
        """The null and the soft pressures together, on the pressure part of a vector."""
        both = sp.csc_array(sp.hstack([self.pressures, self.soft]))
        return sp.csc_array(both[self._reduction.velocities :])

    def soft_images(self) -> np.ndarray:
        """K Z for the soft modes Z, from the pressure blocks alone. A product with all of K would
        drown it in round-off."""

        def make() -> np.ndarray:
            system, soft = self._work.system, self._modes.soft
            P = dict.fromkeys(soft)
            images = (system.submatrix(P, P) @ sp.vstack(list(soft.values()))).toarray()
            ends = np.cumsum([system.sizes[field] for field in soft])[:-1]
            columns = (dict(zip(soft, np.split(z, ends), strict=True)) for z in images.T)
            return np.column_stack([self._reduction.rhs(system.as_fields(z)) for z in columns])

        return self._work.once(("soft images", id(self._reduction)), "condense", make)

    def free_velocities(self, search: bool = False) -> np.ndarray:
        """The null vectors of the velocity block that are known; with `search`, all of them."""
        work, u = self._work, slice(0, self._reduction.velocities)
        if search and not work.found.get("searched"):
            work.found["searched"] = True
            work.found["motions"] = motions.search(work, self._reduction, self._weights)
        if "motions" not in work.found:
            return np.empty((u.stop, 0))
        V = self._reduction.restrict(work.found["motions"].free) / self._weights[:, None]
        lengths = np.linalg.norm(V, axis=0)
        U, values, _ = np.linalg.svd(V[u] / np.where(lengths, lengths, 1), full_matrices=False)
        return U[:, values > 1e-6] * self._weights[u, None]

    @property
    def left(self) -> sp.csc_array | None:
        """The pressures that the transpose annihilates, if they are not `pressures`."""
        return None if self._modes.left is None else self._restricted(self._modes.left)

    def compatible(self, b: np.ndarray) -> np.ndarray:
        """`b` without its net flux, which is taken evenly from the last pressure field, and
        without its net forces."""
        b = b.copy()
        if (W := self.left) is not None:
            D = sp.diags_array(self._weights**-2)
            b -= D @ W @ spsolve(sp.csc_array(W.T @ D @ W), W.T @ b) if W.shape[1] else 0.0
        elif mean := self._mean:
            flux = self._work.products(self.pressures, b, None)
            b[self._reduction.slices[mean.field]] -= mean.MZ @ mean.solve(flux)
        if (Z := self._moving()[1]).size:
            b -= Z @ (b @ Z) / self._weights**2
        return b

    def without_mean(self, x: np.ndarray) -> np.ndarray:
        """The transpose of `compatible`."""
        if (Z := self._moving()[1]).size:
            x = x - Z @ (x / self._weights**2 @ Z)
        if mean := self._mean:
            x = x - self.pressures @ self._amount(mean, x[self._reduction.slices[mean.field]])
        return x

    def centred(self, solution: Fields) -> Fields:
        """A solution without its mean motion, and with a pressure of zero mean."""
        moving, Z = self._moving()
        if Z.size:
            amount = self._reduction.restrict(solution) / self._weights**2 @ Z
            solution = {field: x - moving[field] @ amount for field, x in solution.items()}
        if not (mean := self._mean):
            return solution
        values = self._reduction.restrict(solution)[self._reduction.slices[mean.field]]
        solution = self._shifted(solution, self._amount(mean, values))
        # A spurious mode may be round-off on p, and its mean there would be a ratio of noise.
        whole = mean.field == "p" and self._reduction.kept["p"] is None
        if (M := self._work.system.M) is not None and not (whole or self._modes.spurious):
            mean = self._weighted("p", self._modes.null["p"], M)
            solution = self._shifted(solution, self._amount(mean, solution["p"]))
        return solution

    def _shifted(self, solution: Fields, amount: np.ndarray) -> Fields:
        return solution | {f: solution[f] - Z @ amount for f, Z in self._modes.null.items()}

    def _moving(self) -> tuple[Fields, np.ndarray]:
        """The null vectors beyond the pressures, on all fields and reduced. They are orthonormal
        in natural units, and have no mean pressure."""
        found = self._work.found.get("motions")
        if found is not self._motions[0]:
            assert found is not None
            Z, w = dict(found.null), self._weights[:, None]
            lengths = np.linalg.norm(self._reduction.restrict(Z) / w, axis=0)
            if self.pressures.shape[1] and lengths.size:
                P = sp.csc_array(self.pressures / w)
                amount = spsolve(sp.csc_array(P.T @ P), P.T @ (self._reduction.restrict(Z) / w))
                Z = self._shifted(Z, amount.reshape(-1, lengths.size))
            V = self._reduction.restrict(Z) / w / lengths
            _, values, rotation = np.linalg.svd(V, full_matrices=False)
            mix = rotation[values > 1e-6].T / values[values > 1e-6] / lengths[:, None]
            Z = {field: columns @ mix for field, columns in Z.items()}
            self._motions = found, Z, self._reduction.restrict(Z)
        return self._motions[1:]

    def _restricted(self, basis: Basis) -> sp.csc_array:
        reduction, count = self._reduction, max((Z.shape[1] for Z in basis.values()), default=0)
        rows = [sp.csc_array((reduction.velocities, count))]
        for field, index in reduction.kept.items():
            if field in basis:
                rows.append(basis[field] if index is None else basis[field][index])
        return sp.csc_array(sp.vstack(rows))

    def _trace_mean(self) -> _Mean | None:
        """By the mass of the last pressure field if there is one, and otherwise by the diagonal."""
        if not self._work.largest(self._reduction.size - self._reduction.velocities):
            return None
        field, span = list(self._reduction.slices.items())[-1]
        name = next((name for name in MASSES if MASSES[name] == field), "")
        mass = self._work.system.blocks.get(name) if self._reduction.kept[field] is None else None
        if mass is None:
            mass = sp.diags_array(self._weights[span] ** -2).tocsr()
        elif np.any(mass.diagonal() < 0):
            raise not_positive_definite(name)
        return self._weighted(field, sp.csc_array(self.pressures[span]), mass)

    def _weighted(self, field: str, Z: sp.csc_array, mass: sp.csr_array) -> _Mean:
        MZ = (Z.T @ mass).T.tocsc()
        gram = self._work.products(Z, MZ, field).tocsc()
        diagonal = gram.diagonal()
        # A null vector may vanish on this field; it then has no mean to remove.
        gram = gram + sp.diags_array(np.where(diagonal == 0, 1.0, 1e-15 * diagonal))
        return _Mean(field, MZ, partial(spsolve, gram.tocsc()))

    def _amount(self, mean: _Mean, pressure: np.ndarray) -> np.ndarray:
        """The coefficients of a pressure along the null vectors."""
        return mean.solve(self._work.products(mean.MZ, pressure, mean.field))
