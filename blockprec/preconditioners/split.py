"""A split of the fields that the user states, with one block Gauss-Seidel step through it."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from blockprec.condensation import ReducedSystem
from blockprec.errors import InputError, NotDefiniteError, unknown
from blockprec.inner.solvers import pins
from blockprec.kernels.factor import Factor
from blockprec.kernels.operator import Operator
from blockprec.preconditioners.kit import Built, Function, Kit
from blockprec.preconditioners.registry import Option, recipe
from blockprec.preconditioners.two_level import cycle_on, physics
from blockprec.structure.partition import field_named

_FIELDS = Option("fields", "the blocks in turn, as T/u+p; the fields left out come last", kind=str)
_INNER = Option("inner", "how each block is inverted", "amg", ("amg", "direct"))


@recipe("split", (_FIELDS, _INNER), saddle=False, bubbles=True)
def split(kit: Kit) -> Built:
    """Block Gauss-Seidel over groups of fields: by default each other field, and then the flow."""
    if kit.spec.inner == "direct":
        kit.require_native()
    reduced, K = kit.reduced, kit.reduced.matrix()
    blocks = _blocks(reduced, kit.spec["fields"])
    invert = _factorised if kit.spec.inner == "direct" else cycle_on
    inverses = []
    for rows in blocks:
        try:
            inverses.append(invert(kit, K[rows][:, rows], rows))
        except (np.linalg.LinAlgError, NotDefiniteError) as error:
            raise _singular(reduced, rows) from error
    return kit.whole(BlockGaussSeidel(K, blocks, inverses))


class BlockGaussSeidel(Operator):
    """The inverse of the lower block triangle of K, from the inverses of its diagonal blocks."""

    symmetric = False

    def __init__(self, K: sp.csr_array, blocks: list[np.ndarray], inverses: list[Operator]) -> None:
        super().__init__(K.shape[0])
        self._steps = []
        solved = np.zeros(K.shape[0])
        for rows, inverse in zip(blocks, inverses, strict=True):
            self._steps.append((rows, K[rows] @ sp.diags_array(solved), inverse))
            solved[rows] = 1.0

    def apply(self, x: np.ndarray) -> np.ndarray:
        y = np.zeros(x.size)
        for rows, left, inverse in self._steps:
            y[rows] = inverse.apply(x[rows] - left @ y)
        return y

    def apply_transposed(self, x: np.ndarray) -> np.ndarray:
        y = x.copy()
        for rows, left, inverse in reversed(self._steps):
            y[rows] = inverse.apply_transposed(y[rows])
            y -= y[rows] @ left
        return y


def _blocks(reduced: ReducedSystem, text: str | None) -> list[np.ndarray]:
    """The reduced rows of each block. A name stands for the field's trace too."""
    if text is None:
        others = physics(reduced)
        largest = max(others, key=lambda name: reduced.count(others[name]), default="")
        flow = "u" if "u" in others else largest
        blocks = [rows for name, rows in others.items() if name != flow]
    else:
        blocks = [_named(reduced, block, text) for block in text.split("/")]
    times = np.bincount(np.concatenate([np.empty(0, int), *blocks]), minlength=reduced.size)
    if reduced.count(np.flatnonzero(times > 1)):
        raise InputError(f"fields={text} has a field in two blocks. Name each field once.")
    return [rows for rows in (*blocks, np.flatnonzero(times == 0)) if reduced.count(rows)]


def _named(reduced: ReducedSystem, block: str, text: str) -> np.ndarray:
    marked, known = np.zeros(reduced.size, bool), reduced.system.FIELDS
    for word in map(str.strip, block.split("+")):
        if not word:
            raise InputError(f"fields={text} lacks a name. Join them by + and /, as in T/u+p.")
        name = field_named(word) or word
        meant = [field for field in known if field.lower() in (name, name + "bar")]
        if not meant:
            raise unknown("field of the split", word, known)
        for field in reduced.slices.keys() & meant:
            marked[reduced.slices[field]] = True
    return np.flatnonzero(marked)


def _factorised(kit: Kit, A: sp.csr_array, rows: np.ndarray) -> Operator:
    """One unknown is held for each null vector, as `direct` does."""
    reduced = kit.reduced
    weights, shift = reduced.weights, np.zeros(reduced.size)
    held = pins(reduced.nullspace, 1 / weights)
    shift[held] = np.where(held < reduced.velocity.stop, 1.0, -1.0)
    factor = Factor(A, weights[rows], symmetric=False, name="a block", shift=shift[rows])
    return Function(factor.solve, rows.size, False, partial(factor.solve, transposed=True))


def _singular(reduced: ReducedSystem, rows: np.ndarray) -> InputError:
    names = "+".join(field for field, span in reduced.slices.items() if span.start in rows)
    return InputError(
        f"the block {names} of the split is singular. Keep a pressure with its velocity, as in "
        "fields=T/u+p."
    )
