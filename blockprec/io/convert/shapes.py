"""Make the shapes of separately written blocks agree."""

import logging
from collections.abc import Collection, Mapping

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError
from blockprec.io.convert.names import BLOCKS, VELOCITIES
from blockprec.structure.mend import diagonal_only

log = logging.getLogger(__name__)


class _Sizes:
    """What is known of each field's size: the value itself, or a lower bound from triplets."""

    def __init__(self) -> None:
        self.size: dict[str, int] = {}
        self.witness: dict[str, str] = {}  # only where the size is exact

    def conflicts(self, field: str, size: int, exact: bool) -> bool:
        known = self.size.get(field, 0)
        return (size > known and field in self.witness) or (size < known and exact)

    def learn(self, field: str, size: int, exact: bool, name: str) -> None:
        if self.conflicts(field, size, exact):
            raise InputError(
                f"{name} gives {field} {size} unknowns, and "
                f"{self.witness.get(field, 'another block')} gives it {self.size[field]}. Check "
                "that each file has the right name, is whole, and comes from the same run."
            )
        self.size[field] = max(size, self.size.get(field, 0))
        if exact:
            self.witness.setdefault(field, name)

    def misfit(self, fields: tuple[str, str], shape: tuple[int, int], exact: bool) -> tuple:
        """Ranks the two orientations of a block: the better one compares lower."""
        pairs = list(zip(fields, shape, strict=True))
        pressure = [size for field, size in pairs if field not in VELOCITIES]
        return (
            sum(self.conflicts(field, size, exact) for field, size in pairs),
            sum(size > self.size.get(field, size) for field, size in pairs),
            -sum(size == self.size.get(field) for field, size in pairs),
            "u" in fields and pressure > [min(shape)],  # there are fewer pressures than velocities
        )


def fitted(
    blocks: Mapping[str, sp.csr_array],
    lengths: Mapping[str, tuple[str, int]],
    undeclared: Collection[str],
) -> tuple[dict[tuple[str, str], sp.csr_array], dict[str, int]]:
    """Each block at its place (row field, column field), in its full shape, and the sizes.

    `lengths` gives the field and the length of each vector. An `undeclared` shape is only the
    extent of the entries. A block given transposed goes to the other side of the diagonal.
    """
    sizes = _Sizes()
    for name, (field, length) in lengths.items():
        sizes.learn(field, length, True, name)
    places: dict[str, tuple[str, str]] = {}
    for name in (name for name in BLOCKS if name in blocks):  # velocity diagonal blocks come first
        (r, c), shape, exact = BLOCKS[name], blocks[name].shape, name not in undeclared
        if r != c:
            straight, turned = (sizes.misfit(at, shape, exact) for at in ((r, c), (c, r)))
            if turned < straight:
                log.info("%s is given transposed: turned it", name)
                r, c = c, r
            elif turned == straight:
                log.warning(
                    "the shape of %s does not show which way round it is: took its rows as %s. "
                    "If they are %s, name it %s.", name, r, c, _counterpart(name),
                )  # fmt: skip
        for field, size in zip((r, c), shape, strict=True):
            sizes.learn(field, size, exact, f"{name}, of shape {shape},")
        if (r, c) in places.values():
            raise InputError(
                f"{name} and {_counterpart(name)} both have {r} rows and {c} columns. "
                "Give only one of them."
            )
        places[name] = r, c
    for name, at in places.items():
        if "u" in at and at[0] != at[1]:
            axis = 1 - at.index("u")
            own = [blocks[other] for other, there in places.items() if there == (at[axis],) * 2]
            _judge_lost_rows(name, at[axis], blocks[name].shape[axis], sizes.size[at[axis]], own)
    full = {
        (r, c): padded(blocks[name], (sizes.size[r], sizes.size[c]), name)
        for name, (r, c) in places.items()
    }
    return full, sizes.size


def _judge_lost_rows(name: str, field: str, found: int, size: int, own: list[sp.csr_array]) -> None:
    """Tell a file that is cut short from last unknowns that are rightly not coupled to u.

    `own` holds the field's diagonal block, if there is one.
    """
    if found == size:
        return
    alone = any(A.shape[0] == size and diagonal_only(A)[found:].all() for A in own)
    if alone and np.all(abs(own[0].diagonal()[found:]) == 1):
        return
    finding = f"{name} has no entries for the last {size - found} of the {size} {field} unknowns"
    if (field == "ubar" and not alone) or (name.startswith("B_pu") and size - found > 1):
        raise InputError(f"{finding}, which need some. The file is cut short: export it again.")
    log.warning("%s. Unless they are fixed or unused, the file is cut short.", finding)


def padded(block: sp.csr_array, shape: tuple[int, int], name: str) -> sp.csr_array:
    """`block` with the empty last rows and columns that a list of triplets cannot show."""
    if block.shape == shape:
        return block
    log.info(
        "%s states no shape, and its entries end at %d x %d: added empty rows and columns "
        "up to %d x %d", name, *block.shape, *shape,
    )  # fmt: skip
    block = block.copy()
    block.resize(shape)
    return block


def _counterpart(name: str) -> str:
    return name.removesuffix("_T") if name.endswith("_T") else f"{name}_T"
