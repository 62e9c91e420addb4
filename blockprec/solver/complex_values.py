"""Complex vectors, on their way into a solver that is real and out of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import is_complex
from blockprec.errors import unknown
from blockprec.result import Arrangement, Result
from blockprec.solver.problem import Problem
from blockprec.system import real_form

Solve = Callable[[Any, Any], Result]  # of a real right-hand side and a real first guess, or None


def in_real_form(solve: Solve, problem: Problem, rhs: Any, x0: Any, transpose: bool) -> Result:
    """For a complex matrix. Its form transposed is K^H, and K^T y = g is K^H conj(y) = conj(g)."""
    rows = {field: own[own % 2 == 0] // 2 for field, own in problem.rows().items()}
    sign = np.array([1.0, -1.0 if transpose else 1.0])

    def paired(values: Any, size: int, name: str) -> np.ndarray:
        return (real_form.vector(values, size, name).reshape(-1, 2) * sign).ravel()

    def inward(given: Any, name: str) -> Any:
        if not isinstance(given, Mapping):
            return None if given is None else paired(given, problem.size // 2, name)
        sizes = {str(field): own.size for field, own in rows.items()}
        for field in (field for field in given if str(field) not in sizes):
            raise unknown(f"field of {name}", field, sizes)
        return {f: paired(values, sizes[str(f)], f"{name}/{f}") for f, values in given.items()}

    guess = x0.x if isinstance(x0, Result) else x0
    result = solve(inward(rhs, "the right-hand side"), inward(guess, "x0"))
    x = (result.x.reshape(-1, 2) * sign).view(np.complex128).ravel()
    return replace(
        result, fields={field: x[own] for field, own in rows.items()}, ordering=_Rows(rows, x),
        unknowns=result.unknowns // 2, nullity=-(-result.nullity // 2),
    )  # fmt: skip


def by_parts(solve: Solve, rhs: Any, x0: Any) -> Result:
    """For a real matrix: one solve for each part of a complex right-hand side.

    It is first turned so that both parts have one size. A part that was only round-off would be
    solved for in vain, and refused by a singular matrix.
    """
    x0 = x0.x if isinstance(x0, Result) else x0
    values = np.concatenate([np.ravel(_dense(part)) for part in _values(rhs)])
    if not (values.imag.any() and np.isfinite(values).all()):  # a real solve reports the latter
        real = solve(_mapped(rhs, lambda v: v.real + v.imag), _mapped(x0, np.real))
        assert real.ordering is not None
        fields = {field: x + 0j for field, x in real.fields.items()}
        return replace(real, fields=fields, ordering=_Turned(real.ordering, None, 1.0))

    turn = np.exp(0.5j * np.angle(np.square(values / abs(values).max()).sum()) + 0.25j * np.pi)
    real, imaginary = (
        solve(*(_mapped(given, lambda v: (v / phase).real) for given in (rhs, x0)))  # noqa: B023
        for phase in (turn, 1j * turn)
    )
    assert real.ordering is not None
    worse = imaginary if real.converged else real
    return replace(
        worse,
        fields={f: turn * (x + 1j * imaginary.fields[f]) for f, x in real.fields.items()},
        ordering=_Turned(real.ordering, imaginary.ordering, turn),
        residuals=np.append(real.residuals, imaginary.residuals[1:]),
        times=np.append(real.times, real.times[-1] + imaginary.times[1:]),
        seconds=real.seconds | {
            phase: real.seconds.get(phase, 0.0) + imaginary.seconds.get(phase, 0.0)
            for phase in ("solve", "recover")
        },
        notes=tuple(dict.fromkeys(real.notes + imaginary.notes)),
        residual=max(real.residual, imaginary.residual),
        backward_error=max(real.backward_error, imaginary.backward_error),
        error_estimate=max(real.error_estimate, imaginary.error_estimate),
        extra_iterations=real.extra_iterations + imaginary.extra_iterations,
    )  # fmt: skip


def has_complex_values(given: Any) -> bool:
    """For a vector, or a mapping from fields to vectors."""
    return any(map(is_complex, _values(given)))


@dataclass(frozen=True)
class _Rows:
    """The rows of the fields in `x`, which also holds the unknowns that are in none."""

    rows: dict[Any, np.ndarray]
    x: np.ndarray

    def vector(self, fields: Mapping[Any, np.ndarray]) -> np.ndarray:
        x = self.x.copy()
        for field, values in fields.items():
            x[self.rows[field]] = values
        return x


@dataclass(frozen=True)
class _Turned:
    """The arrangements of the two parts, whose fixed unknowns differ."""

    real: Arrangement
    imaginary: Arrangement | None
    turn: complex

    def vector(self, fields: Mapping[Any, np.ndarray]) -> np.ndarray:
        x = self.real.vector(_mapped(fields, lambda v: (v / self.turn).real)) + 0j
        if self.imaginary is not None:
            x += 1j * self.imaginary.vector(_mapped(fields, lambda v: (v / self.turn).imag))
        return self.turn * x


def _values(given: Any) -> list[Any]:
    return [v for v in given.values() if v is not None] if isinstance(given, Mapping) else [given]


def _dense(values: Any) -> np.ndarray:
    return np.asarray(values.toarray() if sp.issparse(values) else values)


def _mapped(given: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    if isinstance(given, Mapping):
        return {field: _mapped(values, change) for field, values in given.items()}
    return None if given is None else change(_dense(given))
