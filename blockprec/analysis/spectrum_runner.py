"""The spectrum of a preconditioned system, from the ends to the verdict."""

import logging
from numbers import Integral, Real

import numpy as np

from blockprec.analysis import block_pencils, defaults, dense, non_normal
from blockprec.analysis.arnoldi import arnoldi
from blockprec.analysis.estimates import Eigenvalues, Estimate, Range
from blockprec.analysis.iteration_bounds import cg_bound, minres_bound, textbook_bound
from blockprec.analysis.lanczos import lanczos
from blockprec.analysis.modes import modes
from blockprec.analysis.pencil import Pencil, whole_pencil
from blockprec.analysis.repeated_warnings import each_warning_once
from blockprec.analysis.sources import Source, system_of, trace_count
from blockprec.analysis.spectrum_result import Spectrum
from blockprec.analysis.variants import Variant, name_and_keys, one_variant
from blockprec.analysis.verdict import verdict
from blockprec.condensation import ReducedSystem
from blockprec.condensation.paper_blocks import has_paper_blocks
from blockprec.condensation.workspace import Workspace
from blockprec.errors import InputError, naming, unknown
from blockprec.kernels.clock import clock
from blockprec.krylov.stopping import NORMS, StoppingRule
from blockprec.preconditioners.spec import parse_spec
from blockprec.solver import Preconditioner, Solver
from blockprec.system import SaddleSystem, System, is_trace
from blockprec.system.model import PRESSURES

log = logging.getLogger(__name__)

_METHODS = ("auto", "dense", "lanczos")
_DENSE_UP_TO = {True: 4000, False: 1200}  # by symmetry; either takes a few seconds
_SEARCHED_SIZE = 30_000  # for rigid motions; on a larger system, the inner solver finds them
_MAX_STEPS = 20_000  # the Ritz vectors of the Lanczos matrix then take 3 GB


def spectrum(
    system: Source,
    preconditioner: Preconditioner | None = None,
    *,
    method: str = "auto",
    tol: float = 0.01,
    steps: int = 5000,
    rtol: float = 1e-8,
    ends_only: bool = False,
    eigenvectors: bool = False,
    field_of_values: bool = False,
    pseudospectra: bool = False,
) -> Spectrum:
    """Analyse a system, or the file at a path, under one preconditioner.

    Args:
        system: A system, or the path of one.
        preconditioner: As for `solve`. By default "mbar" for the paper's system, another block
            method for another saddle point, and otherwise "iterative", which "auto" means too.
        method: "dense" finds every eigenvalue, and "lanczos" the ends without a dense matrix.
        tol: The relative error at which an estimate counts as converged.
        steps: The limit on Lanczos steps, for each range.
        rtol: The residual reduction for the bound and the iterations observed.
        ends_only: Leave out the equivalences and the inner solvers.
        eigenvectors: Find one at each end of the spectrum, as `modes`.
        field_of_values, pseudospectra: Find these too, unless the eigenvalues are real.

    Returns:
        The eigenvalues, off the null space and without any constraint rows.

    Example:
        >>> found = spectrum(blockprec.generate(), "mbar:inner=direct", method="lanczos")
        >>> found.negative.max.value < 0 < found.positive.min.value
        True
    """
    _check_options(method, tol, steps, rtol)
    chosen = None if preconditioner is None else one_variant(preconditioner)
    system = system_of(system)
    name, start, work = system.path or "system", clock(), Workspace(system)
    with naming(system.path), each_warning_once():
        if method == "dense":  # before any work; the reduced system may prove larger below
            dense.check_size(_least_size(system, chosen[1] if chosen else None))
        label, given = chosen or one_variant(defaults.to_analyse(work))
        if given == "auto":  # it might factorise, which leaves no spectrum to see
            given = "iterative"
        solver = Solver(work, given)
        built, reduced = solver.built, solver.built.reduced
        named = built if isinstance(given, str) and block_pencils.is_blockwise(built) else None
        reduced.null.free_velocities(search=0 < reduced.velocity.stop <= _SEARCHED_SIZE)
        whole = whole_pencil(reduced, built.inverse)
        symmetric = whole.symmetric
        if method == "auto":
            method = "dense" if reduced.size <= _DENSE_UP_TO[symmetric] else "lanczos"
        if method == "dense":
            dense.check_size(reduced.size)
        talk = log.info if reduced.size > 20_000 else log.debug

        def solve(what: str, pencil: Pencil, vectors: bool = False) -> Eigenvalues:
            talk("%s: eigenvalues of %s", name, what)
            if method == "dense":
                return dense.dense(pencil, tol, vectors)
            return (lanczos if pencil.symmetric else arnoldi)(pencil, tol, steps, vectors)

        found = solve("the whole system", whole, eigenvectors)
        extent = boundary = sets = None
        if not symmetric and (field_of_values or pseudospectra or not ends_only):
            talk("%s: the field of values", name)
            null = reduced.nullspace.toarray() if method == "dense" else None
            T = non_normal.projection(whole, null, steps)
            extent = non_normal.real_extent(T)
            boundary = non_normal.field_of_values(T) if field_of_values else None
            sets = non_normal.pseudospectra(T, found.values) if pseudospectra else None
        elif field_of_values or pseudospectra:
            log.info("%s: %s is symmetric, so its eigenvalues tell all", name, label)
        equivalence, labels, inner = {}, {}, {}
        if reduced.saddle and reduced.symmetric and not ends_only:
            keeps_p = has_paper_blocks(reduced.system) and not reduced.hybridized
            two_field = ReducedSystem(reduced.work) if keeps_p else reduced
            for key, text, pencil in block_pencils.equivalences(
                two_field, named, method == "dense"
            ):
                equivalence[key], labels[key] = solve(key, pencil).ranges[0], text
            for block, pencil in block_pencils.inner_solvers(named) if named else ():
                inner[block] = solve(f"the inner solver on {block}", pencil).ranges[0]
        bound, textbook = _bounds(found.ranges, rtol) if symmetric else (None, None)
        krylov, iterations, detours = _observed(solver, rtol, bound, symmetric)

    indefinite = len(found.ranges) == 2
    return Spectrum(
        file=name,
        description=system.description,
        preconditioner=label,
        chosen=str(built.spec) if isinstance(given, str) else label,
        method=method if symmetric or method == "dense" else "arnoldi",
        steps=found.steps,
        unknowns=reduced.size,
        nullity=reduced.nullspace.shape[1],
        fixed=reduced.fixed().size,
        negative=found.ranges[0] if indefinite else None,
        positive=found.ranges[-1] if symmetric else None,
        modulus=_modulus(*found.ranges) if indefinite else found.ranges[0],
        eigenvalues=found.values,
        errors=found.errors,
        weights=found.weights,
        equivalence=equivalence,
        inner=inner,
        rtol=rtol,
        bound=bound,
        textbook_bound=textbook,
        iterations=iterations,
        verdict=verdict(reduced, found.ranges, found.values, extent, method == "dense"),
        seconds=clock() - start,
        krylov=krylov,
        labels=labels,
        symmetric_matrix=reduced.symmetric,
        constraints=sum(system.sizes.values()) - sum(reduced.system.sizes.values()),
        detours=detours,
        keys=name_and_keys(Variant(label, given))[1],
        real_extent=extent,
        field_of_values=boundary,
        pseudospectra=sets,
        modes=modes(reduced, whole, found) if eigenvectors else [],
        system=system if eigenvectors else None,
    )


def inf_sup(system: System, tol: float) -> float | None:
    """The inf-sup constant alone, if the system has one and the estimate converges."""
    reduced = ReducedSystem(defaults.core_of(Workspace(system))[0])
    if not (reduced.saddle and reduced.symmetric and defaults.has_mass(reduced)):
        return None
    reduced.null.free_velocities(search=reduced.velocity.stop <= _SEARCHED_SIZE)
    key, _, pencil = next(block_pencils.equivalences(reduced, None, False), ("", "", None))
    if key != "schur_vs_mbar" or pencil is None:
        return None
    low = lanczos(pencil, tol, _MAX_STEPS).ranges[0].min
    return max(low.value, 0.0) ** 0.5 if low.converged else None


def _check_options(method: str, tol: float, steps: int, rtol: float) -> None:
    StoppingRule(rtol)
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if not (isinstance(tol, Real) and 1e-5 <= float(tol) < 1):
        raise InputError(
            f"tol is {tol}. Give a number from 1e-5 to below 1, such as 0.01; for more digits, "
            "use method='dense'."
        )
    if not (isinstance(steps, Integral) and 1 <= int(steps) <= _MAX_STEPS):
        raise InputError(f"steps is {steps}. Give a whole number from 1 to {_MAX_STEPS}.")


def _least_size(system: System, given: Preconditioner | None) -> int:
    """A size that the reduced system has at least."""
    spec = parse_spec(given) if isinstance(given, str) else None
    if isinstance(system, SaddleSystem) and not (spec and spec.recipe.bubbles):
        return sum(system.sizes.values())
    cell_pressures = (system.sizes.get(field, 0) for field in PRESSURES if not is_trace(field))
    return trace_count(system.sizes) + (sum(cell_pressures) if spec and spec.recipe.keep_p else 0)


def _modulus(negative: Range, positive: Range) -> Range:
    def extreme(index: int) -> Estimate:
        ends = positive[index], negative[1 - index]
        sign = 2 * index - 1  # the direction in which the true end may lie
        value = sign * float(np.max([sign * abs(end.value) for end in ends]))
        farthest = max(sign * abs(end.value) + end.error for end in ends)
        converged = all(end.converged for end in ends)
        return Estimate(value, farthest - sign * value, converged)

    return Range(extreme(0), extreme(1))


def _bounds(ends: list[Range], rtol: float) -> tuple[int | None, int | None]:
    """The bounds for the intervals widened by their errors, if all ends have converged."""
    if not all(found.converged for found in ends):
        return None, None
    if len(ends) == 1:
        low, high = ends[0]
        bound = cg_bound(low.value - low.error, high.value + high.error, rtol)
        return bound, bound
    signed = zip((*ends[0], *ends[1]), (1, -1, -1, 1), strict=True)
    C1, C2, C3, C4 = (abs(end.value) + sign * end.error for end, sign in signed)
    return minres_bound(C1, C2, C3, C4, rtol), textbook_bound(C1, C2, C3, C4, rtol)


def _observed(
    solver: Solver, rtol: float, bound: int | None, symmetric: bool
) -> tuple[str, dict[str, int | None], str]:
    """The Krylov method, its iterations on the system's right-hand side by norm, and detours."""
    maxiter, built = min(max(1000, 2 * (bound or 0)), _MAX_STEPS), solver.built
    results = []
    for norm in NORMS if symmetric else NORMS[:1]:
        result = solver.solve(rtol=rtol, norm=norm, maxiter=maxiter, project_rhs=True)
        # If auto moved on to a stronger method, the count is not that of these eigenvalues.
        results.append((result, result.converged and solver.built.inverse is built.inverse))
    counts = {r.norm: r.iterations if ours else None for r, ours in results}
    return results[0][0].method, counts, results[0][0].detours
