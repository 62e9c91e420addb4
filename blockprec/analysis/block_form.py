"""A block preconditioner taken apart, so that either block can be replaced by its exact form.

P^-1 is a black box here, so this serves the user's own operators as well as ours. Whether P is
block diagonal or triangular shows in what it does to a residual of one field alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.errors import InputError
from blockprec.inner.solvers import WholeDirect
from blockprec.kernels.operator import Operator
from blockprec.kernels.vectors import dot, norm
from blockprec.krylov.driver import Apply
from blockprec.preconditioners.kit import Built, Function, Kit, Part
from blockprec.preconditioners.parts import velocity_inverse

_NEGLIGIBLE = 1e-3  # relative; a preconditioner may work in float32 or less


@dataclass(frozen=True)
class BlockForm:
    """The inverses that stand for those of A and S, and how to make P^-1 of any two."""

    shape: str
    velocity: Operator
    pressure: Operator
    joined: Callable[[Operator, Operator], Operator]


def exact_inverses(reduced: ReducedSystem) -> tuple[Operator, Operator]:
    """Of A, and of S = C + B A^-1 B^T. That of S is a corner of the inverse of the whole."""
    three_field = reduced.velocity_block(np.inf) is not reduced.A
    A_inverse = velocity_inverse(reduced, 0.0 if three_field else np.inf, "direct", None)
    whole = WholeDirect(reduced, exact=True)
    corner = _corner(reduced, whole.apply, reduced.pressure, -1.0)
    return A_inverse, Function(corner, reduced.C.shape[0], reduced.symmetric)


def block_form(built: Built, S_inverse: Operator | None = None) -> BlockForm | None:
    """None if P has no block of its own for each field. `S_inverse` tells the sign of P's."""
    return _probed(built, S_inverse) or _from_recipe(built)


def _probed(built: Built, S_inverse: Operator | None) -> BlockForm | None:
    reduced, P = built.reduced, built.inverse.apply
    u, p, K, weights = reduced.velocity, reduced.pressure, reduced.operator.apply, reduced.weights
    r, other = np.random.default_rng(0).standard_normal((2, reduced.size)) / weights
    r, other = reduced.compatible(r), reduced.compatible(other)
    x = P(r)
    if not np.isfinite(x).all():
        raise InputError("the preconditioner returns values that are not finite. Check its blocks.")
    sign = np.sign(dot(r[p], _corner(reduced, P, p)(r[p])))
    if S_inverse is not None:
        sign *= np.sign(dot(r[p], S_inverse.apply(r[p])))

    def part(span: slice, factor: float) -> Operator:
        apply, y, z = _corner(reduced, P, span, factor), r[span], other[span]
        Py, Pz = apply(y), apply(z)
        even = abs(dot(z, Py) - dot(y, Pz)) <= 1e-5 * abs(dot(y, Py) * dot(z, Pz)) ** 0.5
        return Function(apply, y.size, built.inverse.symmetric or even)

    def joining(first: slice | None) -> Callable[[Operator, Operator], Operator]:
        """The field that is solved `first` acts on the other."""

        def joined(A_inverse: Operator, S_inverse: Operator) -> Operator:
            steps = [(u, 1.0, A_inverse), (p, sign, S_inverse)]

            def apply(r: np.ndarray) -> np.ndarray:
                y = np.zeros(r.size)
                for span, factor, inverse in steps[::-1] if first == p else steps:
                    rest = r if first in (None, span) else r - K(y)
                    y[span] = factor * inverse.apply(rest[span].copy())
                return y

            return Function(apply, reduced.size, built.inverse.symmetric)

        return joined

    velocity, pressure = part(u, 1.0), part(p, sign)
    for shape, first in (("diagonal", None), ("upper triangular", p), ("lower triangular", u)):
        misfit = (joining(first)(velocity, pressure).apply(r) - x) / weights
        if all(norm(misfit[s]) <= _NEGLIGIBLE * norm((x / weights)[s]) for s in (u, p)):
            if first is None and not _decoupled(reduced, P, r):
                continue
            return BlockForm(f"block {shape}", velocity, pressure, joining(first))
    return None


def _decoupled(reduced: ReducedSystem, P: Apply, r: np.ndarray) -> bool:
    """A coupling may be small beside a badly scaled block, and still be meant."""
    spans = reduced.velocity, reduced.pressure
    for given, other in (spans, spans[::-1]):
        part = np.zeros(r.size)
        part[given] = r[given]
        y = P(part) / reduced.weights
        if norm(y[other]) > 1e-12 * norm(y[given]):
            return False
    return True


def _corner(reduced: ReducedSystem, apply: Apply, span: slice, factor: float = 1.0) -> Apply:
    def corner(r: np.ndarray) -> np.ndarray:
        whole = np.zeros(reduced.size)
        whole[span] = r
        return factor * apply(whole)[span]

    return corner


def _from_recipe(built: Built) -> BlockForm | None:
    """A recipe that joins two parts in its own way, as Uzawa's does, is run again with others."""
    reduced, parts = built.reduced, built.parts
    if [part.block.shape for part in parts] != [reduced.A.shape, reduced.C.shape]:
        return None

    def joined(A_inverse: Operator, S_inverse: Operator) -> Operator:
        kit = _WithParts(reduced.work, built.spec)
        kit.parts = Part(parts[0].block, A_inverse), Part(parts[1].block, S_inverse)
        return kit.build().inverse

    return BlockForm("joined by its recipe", parts[0].inverse, parts[1].inverse, joined)


class _WithParts(Kit):
    parts: tuple[Part, Part]

    def velocity(self) -> Part:
        return self.parts[0]

    def _pressure(self, *_: object, **__: object) -> Part:
        return self.parts[1]

    schur = like_a_mass = like_a_laplacian = _pressure
