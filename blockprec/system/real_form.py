"""A complex system as a real one of twice the size (Day and Heroux, 2001).

Unknown k becomes its real part 2k and its imaginary part 2k + 1, which is how NumPy stores it, and
an entry a + ib becomes the block [a -b; b a]. The transpose of this form stands for K^H.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.checks import as_columns, as_csr, as_vector, is_complex
from blockprec.system.model import System

MARK = {"complex": {"parts": "interleaved"}}  # among the extras of a system in this form

_IMAGINARY_UNIT = np.array([[0.0, -1.0], [1.0, 0.0]])


def is_real_form(system: System) -> bool:
    return system.extras.get("complex") == MARK["complex"]


def parts(values: Any) -> tuple[Any, Any]:
    """The real and the imaginary part of a matrix or a vector, which are not yet checked."""
    if sp.issparse(values):
        values = values if values.format in ("csr", "csc") else values.tocoo()
        return values.real, values.imag
    return (np.real(values), np.imag(values)) if is_complex(values) else (values, None)


def matrix(A: Any, name: str) -> sp.csr_array:
    real, imaginary = parts(A)
    form = sp.kron(as_csr(real, name), sp.eye_array(2), format="csr")
    if imaginary is not None:
        form = form + sp.kron(as_csr(imaginary, name), sp.csr_array(_IMAGINARY_UNIT), format="csr")
    return as_csr(form, name)


def vector(values: Any, size: int, name: str) -> np.ndarray:
    """Of `size` complex values."""
    real, imaginary = parts(values)
    form = np.zeros((size, 2))
    form[:, 0] = as_vector(real, size, name)
    if imaginary is not None:
        form[:, 1] = as_vector(imaginary, size, name)
    return form.ravel()


def columns(vectors: Any, size: int, name: str) -> np.ndarray:
    """A basis of the same space, in which z and iz are two vectors."""
    real, imaginary = parts(vectors)
    form = np.kron(as_columns(real, size, name), np.eye(2))
    if imaginary is not None:
        form += np.kron(as_columns(imaginary, size, name), _IMAGINARY_UNIT)
    return form


def rows(fields: Mapping[Any, np.ndarray]) -> dict[Any, np.ndarray]:
    return {field: (2 * own[:, None] + [0, 1]).ravel() for field, own in fields.items()}


def likeness(A: Any, name: str) -> sp.csr_array:
    """A real matrix of the same size and structure, in which to look for the fields.

    Its diagonal does not cancel: A + i omega M becomes A + |omega| M.
    """
    real, imaginary = parts(A)
    real = as_csr(real, name)
    if imaginary is None:
        return real
    imaginary = as_csr(imaginary, name)
    opposed = np.sign(real.diagonal()) @ np.sign(imaginary.diagonal()) < 0
    return as_csr(real - imaginary if opposed else real + imaginary, name)
