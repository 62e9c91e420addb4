"""The eigenvectors at the ends of a spectrum, which cost the most iterations."""

from dataclasses import dataclass, field

import numpy as np

from blockprec.analysis.estimates import Eigenvalues
from blockprec.analysis.pencil import Pencil
from blockprec.condensation import ReducedSystem


@dataclass(frozen=True, eq=False)
class Mode:
    """An eigenvector of P^-1 K.

    Attributes:
        end: Which end of the spectrum it belongs to, such as "C3" or "min modulus".
        value: Its eigenvalue.
        residual: That of K x = value P x, relative to K x.
        shares: Each reduced field's share of its squared norm, in natural units.
        vector: On the reduced system; complex if `value` is.
        fields: Its real part on every field, those of the cells too.
    """

    end: str
    value: complex
    residual: float
    shares: dict[str, float]
    vector: np.ndarray = field(repr=False)
    fields: dict[str, np.ndarray] = field(repr=False)


def modes(reduced: ReducedSystem, pencil: Pencil, found: Eigenvalues) -> list[Mode]:
    """From the vectors P x that an eigensolver has kept."""
    ends = ["-C1", "-C2", "C3", "C4"] if len(found.ranges) == 2 else ["min", "max"]
    unloaded = {name: np.zeros(size) for name, size in reduced.system.sizes.items()}
    result, weights = [], reduced.weights
    for end, (value, Px) in zip(ends, found.pairs, strict=True):
        x = pencil.P_inverse @ Px
        Kx = pencil.A @ x
        residual = np.linalg.norm(weights * (Kx - value * Px)) / np.linalg.norm(weights * Kx)
        x = pencil.off_null(x.real.copy()) + 1j * pencil.off_null(x.imag.copy())
        x /= (x / weights)[np.argmax(abs(x / weights))]  # the real part gets the largest entry
        squares = abs(x / weights) ** 2
        shares = {f: float(squares[s].sum() / squares.sum()) for f, s in reduced.slices.items()}
        fields = reduced.expand(x.real.copy(), unloaded)
        name = end if pencil.symmetric else f"{end} modulus"
        value, x = (value, x) if value.imag else (value.real, x.real.copy())
        result.append(Mode(name, value, float(residual), shares, x, fields))
    return result
