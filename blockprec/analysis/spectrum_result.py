"""What `spectrum` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blockprec.analysis.estimates import Estimate, Range
from blockprec.analysis.modes import Mode
from blockprec.analysis.non_normal import Pseudospectra
from blockprec.display import html_table
from blockprec.system import System

_EQUIVALENCES = ("schur_vs_mbar", "schur_vs_bab", "ad_vs_a0")


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenvalues of a preconditioned reduced system, off its null space.

    Attributes:
        file, description: Where the system came from, and what it says of itself.
        preconditioner, chosen: The name as given, and with every choice filled in.
        method: "dense", "lanczos" or "arnoldi".
        steps: Lanczos or Arnoldi steps on the whole system.
        unknowns, nullity, fixed: The reduced size, and the null vectors and Dirichlet unknowns
            that were set aside.
        negative, positive: [-C1, -C2] and [C3, C4]; None unless the matrix and the
            preconditioner are symmetric. A definite matrix, of either sign, has only `positive`.
        modulus: The smallest and the largest size of an eigenvalue.
        eigenvalues: All of them if `method` is "dense", or else Ritz values. They are complex
            unless both are symmetric.
        errors, weights: For each of those, its residual, and its share of a random residual.
        equivalence: Ranges by key, such as "schur_vs_mbar", for the blocks that the system has.
        inner: For each block of the preconditioner, its range against its inner solver.
        rtol: The residual reduction that the bounds and the iterations refer to.
        bound, textbook_bound: MINRES or CG iterations that suffice in the preconditioned norm.
        iterations: Those observed, by norm; None where the solve did not converge.
        verdict: What the spectrum shows, in a sentence or two.
        krylov: The method whose iterations were observed.
        labels: What each equivalence compares, in words.
        symmetric_matrix: Whether the system is symmetric.
        constraints: The constraint rows that were set aside, as the solver does.
        detours: The restarts and corrections of the observed solve, in words.
        keys: Those that were given in the preconditioner's name.
        real_extent: Where the field of values of K P^-1 meets the real axis, if K or P is not
            symmetric. With Arnoldi's method, this and the next two are estimates from inside.
        field_of_values, pseudospectra: Points of its boundary; and a grid of singular values.
        modes: An eigenvector at each end, with the `system` that they belong to.
    """

    file: str
    description: str
    preconditioner: str
    chosen: str
    method: str
    steps: int
    unknowns: int
    nullity: int
    fixed: int
    negative: Range | None
    positive: Range | None
    modulus: Range
    eigenvalues: np.ndarray = field(repr=False)
    errors: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    equivalence: dict[str, Range]
    inner: dict[str, Range]
    rtol: float
    bound: int | None
    textbook_bound: int | None
    iterations: dict[str, int | None]
    verdict: str
    seconds: float
    krylov: str = "MINRES"
    labels: dict[str, str] = field(default_factory=dict, repr=False)
    symmetric_matrix: bool = True
    constraints: int = 0
    detours: str = ""
    keys: dict[str, Any] = field(default_factory=dict, repr=False)
    real_extent: tuple[float, float] | None = None
    field_of_values: np.ndarray | None = field(default=None, repr=False)
    pseudospectra: Pseudospectra | None = field(default=None, repr=False)
    modes: list[Mode] = field(default_factory=list, repr=False)
    system: System | None = field(default=None, repr=False)

    @property
    def symmetric(self) -> bool:
        return self.positive is not None

    @property
    def condition(self) -> Estimate:
        """The largest size of an eigenvalue over the smallest."""
        (low, high), ratio = self.modulus, self.modulus.ratio
        least = low.value - low.error
        error = (high.value + high.error) / least - ratio if least > 0 else math.inf
        return Estimate(ratio, error, self.modulus.converged)

    @property
    def inf_sup(self) -> Estimate | None:
        """The root of the Schur complement's smallest eigenvalue against the pressure mass."""
        if "schur_vs_mbar" not in self.equivalence:
            return None
        low = self.equivalence["schur_vs_mbar"].min
        value, least = (math.sqrt(max(x, 0.0)) for x in (low.value, low.value - low.error))
        return Estimate(value, value - least, low.converged)

    @property
    def converged(self) -> bool:
        """Whether every real range has converged. Complex Ritz values speak for themselves."""
        ranges = [self.negative, self.positive, *self.equivalence.values(), *self.inner.values()]
        return all(found.converged for found in ranges if found is not None)

    def ranges(self) -> dict[str, Range]:
        """Every range that was found, under the words that the tables use."""
        if self.negative and self.positive:
            ranges = {"negative, [-C1, -C2]": self.negative, "positive, [C3, C4]": self.positive}
        elif self.positive:
            ranges = {"all, which have one sign": self.positive}
        else:
            kind = "eigenvalues" if self.method == "dense" else "Ritz values"
            ranges = {f"modulus of the complex {kind}": self.modulus}
        ranges |= {self.labels.get(key, key): found for key, found in self.equivalence.items()}
        return ranges | {f"{name} against its inner solver": r for name, r in self.inner.items()}

    def _repr_html_(self) -> str:
        rows = [
            [label, *(f"{end.value:.6g}" for end in found), f"{found.ratio:.3g}",
             "" if found.converged else "not converged"]
            for label, found in self.ranges().items()
        ]  # fmt: skip
        observed = self.iterations["true"]
        facts = [
            ("reduced system", f"{self.unknowns:,} unknowns, nullity {self.nullity}"),
            ("method", self.method),
            (f"{self.krylov} iterations", "no convergence" if observed is None else observed),
            ("verdict", self.verdict),
        ]
        header = ["eigenvalues", "min", "max", "ratio", ""]
        return html_table(f"{self.file} with {self.chosen}", rows, header) + html_table("", facts)

    def summary(self) -> dict[str, Any]:
        """Plain values: what `blockprec spectrum --json` prints.

        "errors" and "within_tolerance" repeat the layout of the estimates.
        """
        document = {
            "file": self.file,
            "preconditioner": self.preconditioner,
            "chosen": self.chosen,
            "method": self.method,
            "steps": self.steps,
            "symmetric": self.symmetric,
            "unknowns": self.unknowns,
            "nullity": self.nullity,
            "fixed": self.fixed,
            "constraints": self.constraints,
            **self._estimates("value"),
            "converged": self.converged,
            "errors": self._estimates("error"),
            "within_tolerance": self._estimates("converged"),
            "rtol": self.rtol,
            "bound": self.bound,
            "textbook_bound": self.textbook_bound,
            "krylov": self.krylov,
            "iterations": self.iterations,
            "detours": self.detours,
            "real_extent": self.real_extent and list(self.real_extent),
            "verdict": self.verdict,
            "seconds": self.seconds,
        }
        if (z := self.field_of_values) is not None:
            document["field_of_values"] = {"real": z.real.tolist(), "imag": z.imag.tolist()}
        if self.pseudospectra is not None:
            document["pseudospectra"] = {k: x.tolist() for k, x in vars(self.pseudospectra).items()}
        if self.modes:
            document["modes"] = [
                {"end": m.end, "real": float(m.value.real), "imag": float(m.value.imag),
                 "residual": m.residual, "shares": m.shares}
                for m in self.modes
            ]  # fmt: skip
        if self.method == "arnoldi":
            values = self.eigenvalues
            parts = {"real": values.real, "imag": values.imag, "residual": self.errors}
            document["ritz_values"] = {key: part.tolist() for key, part in parts.items()}
        return document

    def _estimates(self, part: str) -> dict[str, Any]:
        def plain(item: Any) -> Any:
            if isinstance(item, dict):
                return {key: plain(value) for key, value in item.items()}
            if isinstance(item, Range):
                return [plain(end) for end in item]
            return None if item is None else getattr(item, part)

        names = ("negative", "positive", "modulus", "condition", "inf_sup", "inner")
        equivalence = {**dict.fromkeys(_EQUIVALENCES), **self.equivalence}
        return plain({**{name: getattr(self, name) for name in names}, "equivalence": equivalence})
