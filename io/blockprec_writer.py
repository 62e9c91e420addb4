"""Write a blockprec system file with NumPy, SciPy and h5py alone.

Copy this file next to the exporter for your code. README.md specifies the format.
"""

import io
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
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
STOKES = ("u", "ubar", "p", "pbar")  # they stand in this order, after any other fields
ROUNDOFF = 1e-10

Parts = dict[tuple[str, str], Any]


def write_system(
    path: str,
    matrix: Any,
    rows: Mapping[str, ArrayLike],
    rhs: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    mass: Any = None,
    source: str = "",
    S: Any = None,
    nullspace: ArrayLike | None = None,
) -> None:
    """Split a matrix, symmetric or not, into its blocks and write them to `path`.

    `rows` gives the free rows, from 0, of each field. `p` and `pbar` are pressures, names that end
    in `bar` are traces, and any other name will do.
    Any other row is a Dirichlet unknown, whose value is taken from `x` (default 0).
    `mass` is as large as `matrix` and holds the pressure masses on its diagonal. `S`, your own
    Schur approximation, is as large too, and `nullspace` has null vectors of it as columns.
    `blockprec solve PATH -o x.npy` then writes the whole solution in the order of `matrix`.
    """
    K = sp.csr_matrix(matrix, dtype=np.float64)
    free = _fields(rows, K.shape)
    order = np.concatenate(list(free.values()))
    fixed = np.setdiff1d(np.arange(K.shape[0]), order)
    values = np.zeros(len(fixed)) if x is None else np.asarray(x)[fixed]
    parts = {(r, c): K[free[r]][:, free[c]] for r in free for c in free}
    parts, signs, symmetric = _signed(parts, list(free))

    layout = {STOKES: FOUR_FIELDS, ("u", "p"): TWO_FIELDS}.get(tuple(free), {})
    fits = symmetric and layout and parts.keys() <= set(layout.values())
    if fits and S is None and nullspace is None and _has_required(layout, parts):
        attributes: dict[str, Any] = {"version": 1}
        blocks = {
            n: -parts[at] if n == "C" else parts[at] for n, at in layout.items() if at in parts
        }
    else:
        attributes = {"version": 2, "fields": " ".join(free), "symmetric": int(symmetric)}
        attributes["sizes"] = [len(index) for index in free.values()]
        blocks = {f"blocks/{r}/{c}": part for (r, c), part in parts.items()}
    optional = [(name, mass, field) for name, field in MASSES.items() if field in free]
    for name, A, field in [*optional, ("S", S, list(free)[-1])]:
        if A is not None and (A := sp.csr_matrix(A)[free[field]][:, free[field]]).count_nonzero():
            blocks[name] = A

    # The row operations, by which blockprec treats a later right-hand side as this one.
    scale = sp.diags(np.repeat(list(signs.values()), [len(index) for index in free.values()]))
    lifting = -scale @ K[order][:, fixed]
    repair = sp.bmat([[scale, lifting], [None, sp.identity(len(fixed))]], format="csr")

    with _created(path) as file:
        file.attrs.update(attributes, format="blockprec", source=source)
        for name, block in blocks.items():
            _write(file, name, block, format="csr", shape=block.shape)
        if len(fixed) or min(signs.values()) < 0:
            _write(file, "repair", repair, size=K.shape[0])
        if rhs is not None or values.any():
            b = (0.0 if rhs is None else np.asarray(rhs)) - K[:, fixed] @ values
            file.create_group("rhs").update({f: signs[f] * b[i] for f, i in free.items()})
        if nullspace is not None:
            Z = np.asarray(nullspace)
            file.create_group("nullspace").update({f: Z[i] for f, i in free.items()})
        file.create_group("rows").update(free)
        file.create_group("fixed").update(rows=fixed, values=values)


@contextmanager
def _created(path: str) -> Iterator[h5py.File]:
    """A new file, which replaces `path` once it is whole.

    It is built in memory, because HDF5 crashes the process after a write to a full disk.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise PermissionError(f"{path} is write-protected: choose another name, or allow writing")
    image = io.BytesIO()
    with _ctrl_c_held(), h5py.File(image, "w") as file:
        yield file
    scratch = Path(f"{target}.{os.getpid()}.part")
    try:
        with scratch.open("wb") as out:
            out.write(image.getbuffer())
            out.flush()
            os.fsync(out.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Put Ctrl-C off until the end, since h5py's destructors would drop it."""
    usual, pressed = signal.getsignal(signal.SIGINT), []
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            usual(signal.SIGINT, None)


def _write(file: Any, name: str, A: Any, **attributes: Any) -> None:
    A.eliminate_zeros()
    group = file.create_group(name)
    group.attrs.update(attributes)
    group.update(data=A.data, indices=A.indices, indptr=A.indptr)


def _fields(rows: Mapping[str, ArrayLike], shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """The fields that have rows, in the order of the format."""
    order = [*(field for field in rows if field not in STOKES), *(f for f in STOKES if f in rows)]
    given = {field: np.ravel(rows[field]) for field in order}
    free = {
        f: np.flatnonzero(i) if i.dtype == bool else i.astype(np.int64) for f, i in given.items()
    }
    free = {field: index for field, index in free.items() if index.size}
    for field in free:
        if not (field.isidentifier() and field[0] != "_"):
            raise ValueError(f"{field!r} cannot name a field: use a letter, then letters or digits")
    every = np.concatenate([np.empty(0, np.int64), *free.values()])
    inside = every.size and every.min() >= 0 and every.max() < shape[0] == shape[1]
    if not inside or np.unique(every).size < every.size:
        raise ValueError(
            f"the fields do not fit the matrix of shape {shape}: give a square matrix, and each "
            "free row, counted from 0, to one field"
        )
    if tuple(free) == ("ubar", "pbar"):  # already condensed
        return {"u": free["ubar"], "p": free["pbar"]}
    return free


def _signed(parts: Parts, fields: list[str]) -> tuple[Parts, dict[str, float], bool]:
    """The blocks, with the rows of each field signed so that the matrix is symmetric if it can
    be; those signs; and whether it is. If so, only the lower blocks remain."""
    pivots = {field: np.sign(parts[field, field].diagonal()).sum() for field in fields}
    first, *others = sorted(
        fields, key=lambda f: (f in MASSES.values() or not pivots[f], f[-3:] != "bar", f != "u")
    )
    signs = {first: -1.0 if pivots[first] * (-1 if first in MASSES.values() else 1) < 0 else 1.0}
    for field in others:
        overlaps = (signs[f] * parts[field, f].multiply(parts[f, field].T).sum() for f in signs)
        signs[field] = -1.0 if max(overlaps, key=abs) < 0 else 1.0
    parts = {(r, c): signs[r] * part for (r, c), part in parts.items()}

    # The size of each field's equations, which says what is round-off in any units.
    peak = {at: abs(part).max() for at, part in parts.items()}
    unit = {field: peak[field, field] ** 0.5 for field in fields}
    for field in others:
        through = (
            peak[field, f] / unit[f] for f in list(signs)[: list(signs).index(field)] if unit[f]
        )
        unit[field] = max([unit[field], *through])
    kept = {
        (r, c): part
        for (r, c), part in parts.items()
        if peak[r, c] > 1e-14 * unit[r] * unit[c] or (r == c and abs(pivots[r]) == part.shape[0])
    }
    symmetric = all(
        abs(A - parts[c, r].T).max() <= ROUNDOFF * peak[r, c] for (r, c), A in kept.items()
    )
    lower = {(r, c): A for (r, c), A in kept.items() if fields.index(r) >= fields.index(c)}
    return lower if symmetric else kept, {field: signs[field] for field in fields}, symmetric


def _has_required(layout: Mapping[str, tuple[str, str]], parts: Parts) -> bool:
    return all(at in parts for name, at in layout.items() if name not in ("C", "B_pbarubar"))
