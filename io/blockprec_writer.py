"""Write a blockprec system file with NumPy, SciPy and h5py alone.

Copy this file next to the exporter for your code. README.md specifies the format.
"""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

# Where each block stands in the matrix, and each mass in the mass matrix.
FOUR_FIELDS = {
    "A_uu": ("u", "u"),
    "A_ubar": ("ubar", "u"),
    "A_ubarubar": ("ubar", "ubar"),
    "B_pu": ("p", "u"),
    "B_pbar": ("pbar", "u"),
    "B_pbarubar": ("pbar", "ubar"),
}
TWO_FIELDS = {"A": ("u", "u"), "B": ("p", "u"), "C": ("p", "p")}
MASSES = {"M": "p", "Mbar": "pbar"}
ROUNDOFF = 1e-10


def write_system(
    path: str,
    matrix: Any,
    rows: Mapping[str, ArrayLike],
    rhs: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    mass: Any = None,
    source: str = "",
) -> None:
    """Split a symmetric Stokes matrix into its blocks and write them to `path`.

    `rows` gives the free rows, from 0, of u, ubar, p and pbar, or of u and p alone.
    Any other row is a Dirichlet unknown, whose value is taken from `x` (default 0).
    `mass` is as large as `matrix` and holds the pressure masses on its diagonal.
    `blockprec solve PATH -o x.npy` then writes the whole solution in the order of `matrix`.
    """
    K = sp.csr_matrix(matrix)
    free = {field: np.asarray(index, dtype=np.int64) for field, index in rows.items()}
    if set(free) not in ({"u", "ubar", "p", "pbar"}, {"u", "p"}):
        raise ValueError(f"the fields must be u, ubar, p, pbar or u, p, not {', '.join(free)}")
    fixed = np.setdiff1d(np.arange(K.shape[0]), np.concatenate(list(free.values())))
    values = np.zeros(len(fixed)) if x is None else np.asarray(x)[fixed]
    blocks = _split(K, free)
    if mass is not None:
        mass = sp.csr_matrix(mass)
        blocks |= {name: mass[free[f]][:, free[f]] for name, f in MASSES.items() if f in free}

    with h5py.File(path, "w") as file:
        file.attrs.update(format="blockprec", version=1, source=source)
        for name, block in blocks.items():
            block.eliminate_zeros()
            if block.nnz:
                group = file.create_group(name)
                group.attrs.update(format="csr", shape=block.shape)
                group.update(data=block.data, indices=block.indices, indptr=block.indptr)
        if rhs is not None or values.any():
            b = (0.0 if rhs is None else np.asarray(rhs)) - K[:, fixed] @ values
            file.create_group("rhs").update({field: b[index] for field, index in free.items()})
        file.create_group("rows").update(free)
        file.create_group("fixed").update(rows=fixed, values=values)


def _split(K: Any, free: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The blocks on and below the diagonal, once it is clear that they say everything."""
    layout = FOUR_FIELDS if "ubar" in free else TWO_FIELDS
    parts = {(r, c): K[free[r]][:, free[c]] for r in free for c in free}
    for (r, c), part in parts.items():
        allowed = {(r, c), (c, r)} & set(layout.values())
        excess = abs(part - parts[c, r].T if allowed else part).max()
        if excess > ROUNDOFF * abs(part if allowed else parts[r, "u"]).max():
            cause = f"the transpose of the ({c}, {r}) block" if allowed else "zero"
            raise ValueError(
                f"the ({r}, {c}) block is not {cause}. Check the fields; or save the matrix "
                "as it is for `blockprec convert`, which mends signs, Dirichlet rows and pins."
            )
    return {name: -parts[at] if name == "C" else parts[at] for name, at in layout.items()}
