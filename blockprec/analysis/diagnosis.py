"""Why a block preconditioner is slow: the count with each block made exact in turn."""

import logging
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from blockprec.analysis import defaults
from blockprec.analysis.arnoldi import arnoldi
from blockprec.analysis.block_form import BlockForm, block_form, exact_inverses
from blockprec.analysis.estimates import Range
from blockprec.analysis.lanczos import lanczos
from blockprec.analysis.pencil import schur_pencil, velocity_pencil
from blockprec.analysis.repeated_warnings import each_warning_once
from blockprec.analysis.sources import Source, system_of
from blockprec.analysis.variants import one_variant
from blockprec.condensation import ReducedSystem
from blockprec.condensation.workspace import Workspace
from blockprec.display import html_table
from blockprec.errors import InputError, naming
from blockprec.kernels.operator import Operator
from blockprec.krylov import methods
from blockprec.krylov.driver import Method, iterate
from blockprec.krylov.gmres import textbook_gmres
from blockprec.krylov.stopping import StoppingRule, StopReason
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.registry import RESTART
from blockprec.preconditioners.spec import parse_spec
from blockprec.solver import Preconditioner, Solver

log = logging.getLogger(__name__)


class _Tuning(NamedTuple):
    alike: float = 1.1  # counts within this factor of each other tell no block apart
    gain: float = 0.9  # an alternative must leave at most this share of the iterations
    tol: float = 0.02  # for the ranges, which are a guide
    steps: int = 400


_TUNING = _Tuning()


@dataclass(frozen=True)
class Count:
    """The iterations of one run, and the relative residual at which it ended."""

    iterations: int
    converged: bool
    residual: float
    krylov: str
    restarts: int = 0

    def __str__(self) -> str:
        return str(self.iterations) if self.converged else f"over {self.iterations}"

    def needed(self, rtol: float) -> float:
        """The iterations to reach just `rtol`, at the run's mean rate."""
        digits = -math.log(max(self.residual, 1e-300))
        rate = self.iterations / digits if digits > 0 else math.inf
        if self.converged:  # the last step only breaks a tie
            return self.iterations - 0.5 * (1 + math.log(rtol) / digits) if digits else 0.0
        return max(rate * -math.log(rtol), self.iterations + 1)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Which block of a preconditioner limits convergence.

    Attributes:
        file, description, preconditioner, chosen: As for a `Spectrum`.
        shape: How its blocks are joined, in words.
        counts: Under "given", "exact_velocity", "exact_pressure" and "exact_both".
        limited_by: "velocity" or "pressure": the block whose exact form saves more iterations.
        blocks: For each of those, the eigenvalues of A, or of the Schur complement, against what
            stands for it; their moduli, if it is among `complex_blocks`.
        alternatives: The count of each named preconditioner that was tried in its place.
        rtol: The relative 2-norm of the reduced residual at which every count ends.
    """

    file: str
    description: str
    preconditioner: str
    chosen: str
    shape: str
    counts: dict[str, Count]
    limited_by: str
    blocks: dict[str, Range]
    complex_blocks: tuple[str, ...]
    alternatives: dict[str, Count]
    rtol: float

    @property
    def converged(self) -> bool:
        """Whether a run with one exact block converged. If not, `limited_by` rests on rates."""
        return any(self.counts[f"exact_{block}"].converged for block in ("velocity", "pressure"))

    @property
    def verdict(self) -> str:
        given, u, p = (self.counts[key] for key in ("given", "exact_velocity", "exact_pressure"))
        facts = (
            f"of {given} iterations, an exact velocity block leaves {u} and an exact Schur "
            f"complement {p}."
        )
        fewer, more = sorted(count.needed(self.rtol) for count in (u, p))
        if fewer > _TUNING.gain * given.needed(self.rtol):
            return f"Neither block alone limits convergence: {facts}"
        if more <= _TUNING.alike * fewer:
            return f"Both blocks matter about equally, the {self.limited_by} a little more: {facts}"
        return f"The {self.limited_by} block limits convergence: {facts}"

    @property
    def advice(self) -> str:
        """What to try next."""
        limit = _TUNING.gain * self.counts["given"].needed(self.rtol)
        better = [(n, c) for n, c in self.alternatives.items() if c.converged]
        better = sorted(better, key=lambda item: item[1].iterations)
        names = [f"{name} ({count})" for name, count in better if count.iterations <= limit]
        aim = {
            "velocity": "a closer inverse of the velocity block",
            "pressure": "a closer approximation of the Schur complement",
        }[self.limited_by]
        if not names:
            return f"Try next: {aim}. No alternative that was tried saves a tenth of the steps."
        return (
            f"Try next: {aim}. These took fewer iterations: {'; '.join(names)}. An iteration may "
            "cost more, so compare their times."
        )

    def summary(self) -> dict[str, Any]:
        """Plain values: what `blockprec diagnose --json` prints."""
        names = ("file", "preconditioner", "chosen", "shape", "limited_by", "rtol", "converged")
        return {
            **{name: getattr(self, name) for name in names},
            "iterations": {key: count.iterations for key, count in self.counts.items()},
            "counts": {key: asdict(count) for key, count in self.counts.items()},
            "blocks": {
                block: {
                    "range": list(found.values),
                    "moduli": block in self.complex_blocks,
                    "converged": found.converged,
                }
                for block, found in self.blocks.items()
            },
            "alternatives": {name: asdict(count) for name, count in self.alternatives.items()},
            "verdict": self.verdict,
            "advice": self.advice,
        }

    def _repr_html_(self) -> str:
        rows = [(key.replace("_", " "), str(count)) for key, count in self.counts.items()]
        words = [("verdict", self.verdict), ("advice", self.advice)]
        return html_table(f"{self.file} with {self.chosen}", [*rows, *words])


def diagnose(
    system: Source,
    preconditioner: Preconditioner | None = None,
    *,
    rtol: float = 1e-8,
    maxiter: int = 1000,
) -> Diagnosis:
    """Count the iterations with each block of a preconditioner made exact in turn.

    This factorises the reduced matrix, so use a mesh on which "direct" is affordable.

    Args:
        system: A saddle-point system, symmetric or not, or the path of one.
        preconditioner: A block preconditioner, in any form that `solve` takes. The default is
            "iterative", or "upper:schur=lsc" if the system is not symmetric.
        rtol, maxiter: Where each count ends.

    Returns:
        The counts, the block that limits convergence, and what to try next.

    Example:
        >>> diagnose(blockprec.generate(degree=1), "mbar:velocity=ad,inner=direct").limited_by
        'pressure'
    """
    rule = StoppingRule(rtol, maxiter=maxiter)
    if not maxiter:
        raise InputError("maxiter is 0, which leaves nothing to count. Raise maxiter.")
    chosen = None if preconditioner is None else one_variant(preconditioner)
    system = system_of(system)
    name, work = system.path or "system", Workspace(system)
    with naming(system.path), each_warning_once(), np.errstate(all="ignore"):
        label, given = chosen or one_variant(defaults.to_diagnose(work))
        if isinstance(given, str) and given.lower() == "auto":  # a factorisation has no blocks
            given = "iterative"
        built = Solver(work, given).built
        reduced, spec = built.reduced, str(built.spec) if isinstance(given, str) else label
        if not reduced.saddle:
            raise InputError(
                "the reduced system is no saddle point, so it has no velocity and pressure blocks "
                "to weigh. Use spectrum."
            )
        talk = log.info if reduced.size > 20_000 else log.debug
        talk("%s: factorising the blocks", name)
        A_inverse, S_inverse = exact_inverses(reduced)
        if (form := block_form(built, S_inverse)) is None:
            raise InputError(
                f"{spec} has no separate blocks for the velocity and the pressure. Give a block "
                "diagonal or triangular preconditioner, such as upper, or use spectrum."
            )
        counts = {"given": _count(built, rule)}
        for key, blocks in {
            "exact_velocity": (A_inverse, form.pressure),
            "exact_pressure": (form.velocity, S_inverse),
            "exact_both": (A_inverse, S_inverse),
        }.items():
            talk("%s: counting with %s", name, key.replace("_", " "))
            counts[key] = _count(built, rule, form.joined(*blocks))
        limit = min(("velocity", "pressure"), key=lambda b: counts[f"exact_{b}"].needed(rtol))
        ranges, complex_blocks = _ranges(reduced, form, A_inverse)
        talk("%s: trying alternatives", name)
        alternatives = dict(_tried(built, limit, rule))
    return Diagnosis(name, system.description, label, spec, form.shape, counts, limit, ranges,
                     complex_blocks, alternatives, rtol)  # fmt: skip


def _count(built: Built, rule: StoppingRule, inverse: Operator | None = None) -> Count:
    """MINRES or textbook GMRES from zero, as `built` calls for, with `inverse` in its place."""
    reduced, spec, inverse = built.reduced, built.spec, inverse or built.inverse

    def A(x: np.ndarray) -> np.ndarray:
        return reduced.compatible(reduced.operator.apply(x))

    name = methods.choose(spec.krylov, reduced.symmetric, True, built.inverse)
    method: Method
    if "gmres" in name:
        method = textbook_gmres(A, inverse.overwrite, reduced.size, spec.get(RESTART) or "none")
    else:
        method = methods.native_method(name, A, inverse, reduced.weights)
    _, history = iterate(A, _load(reduced), method, rule)
    converged = history.reason is StopReason.CONVERGED
    return Count(history.iterations, converged, history.residual, method.name, history.restarts)


def _load(reduced: ReducedSystem) -> np.ndarray:
    """The system's right-hand side with its Dirichlet rows solved, or else a random one."""
    b, known, rows = reduced.rhs(), np.zeros(reduced.size), reduced.dominant
    known[rows] = b[rows] / reduced.operator.diagonal()[rows]
    b = b - reduced.operator.apply(known)
    b[rows] = 0.0
    if not b.any():
        b = reduced.operator.apply(reduced.weights * np.random.default_rng(0).normal(size=b.size))
    return reduced.compatible(b / abs(b).max())


def _ranges(
    reduced: ReducedSystem, form: BlockForm, A_inverse: Operator
) -> tuple[dict[str, Range], tuple[str, ...]]:
    pencils = {
        "velocity": velocity_pencil(reduced, reduced.A, form.velocity),
        "pressure": schur_pencil(reduced, A_inverse, form.pressure),
    }
    ranges, complex_blocks = {}, []
    for block, pencil in pencils.items():
        solver = lanczos if pencil.symmetric else arnoldi
        try:
            found = solver(pencil, _TUNING.tol, _TUNING.steps)
        except InputError:  # a block of a triangular preconditioner need not be definite
            found = arnoldi(pencil, _TUNING.tol, _TUNING.steps)
        ranges[block] = found.ranges[0]
        complex_blocks += [block] * np.iscomplexobj(found.values)
    return ranges, tuple(complex_blocks)


def _tried(built: Built, block: str, rule: StoppingRule) -> Iterator[tuple[str, Count]]:
    seen = {str(built.spec)}
    for name in _candidates(built, block):
        try:
            other = Kit(built.reduced.work, parse_spec(name)).build()
            if str(other.spec) not in seen:
                seen.add(str(other.spec))
                yield name, _count(other, replace(rule, maxiter=min(rule.maxiter, 300)))
        except (InputError, np.linalg.LinAlgError):
            log.debug("%s does not suit this system", name, exc_info=True)


def _candidates(built: Built, block: str) -> list[str]:
    """The same method with one key of that block changed, and then our own best."""
    spec = built.spec
    changes: list[dict[str, Any]]
    if block == "velocity":
        changes = [{"velocity": "ad", "gamma": None}] * (spec.velocity != "ad")
        changes += [{"cycles": 2 * spec.cycles}] if spec.cycles else []
        exact = {"inner": "direct", "cycles": None, "pressure_inner": spec.pressure_inner}
        changes += [exact] * (spec.inner != "direct")
    else:
        others = ("cmbar", "permeability") if built.reduced.symmetric else ("lsc", "pcd")
        changes = [{"schur": other, "theta": None} for other in others if other != spec.schur]
        changes += [{"pressure_inner": "direct"}] * (spec.pressure_inner != "direct")
    names, options = [], spec.recipe.options
    kept = {key: value for key, value in spec.given.items() if key != "velocity_inner"}
    kept |= {"inner": spec.inner} if "velocity_inner" in spec.given else {}
    kept |= {"schur": spec.schur} if "schur" in options else {}
    for change in () if spec.recipe.function else changes:
        keys = {key: value for key, value in (kept | change).items() if value is not None}
        if keys.keys() - kept.keys() <= options.keys():
            names.append(f"{spec.name}:{','.join(f'{k}={v}' for k, v in keys.items())}")
    if block == "pressure" and built.inverse.symmetric:
        names.append("cmbar")
    return [*names, "iterative", *["al"] * (not built.reduced.symmetric)]
