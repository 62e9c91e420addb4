"""Which rows of a monolithic matrix belong to which field."""

import difflib
import logging
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from blockprec.checks import whole_numbers
from blockprec.errors import InputError
from blockprec.system.model import STOKES, checked_name, is_trace

log = logging.getLogger(__name__)

Pieces = Iterable[tuple[Any, Any]]

MAX_FIELDS = 32

_COMPONENTS = {"v": "u", "w": "u", "ux": "u", "uy": "u", "uz": "u", "velocity": "u"}
_ALIASES = {field: field for field in STOKES} | _COMPONENTS | {"pressure": "p"}


def field_named(word: str) -> str | None:
    """The field that `word` names, if any. The components v and w are part of u."""
    return _ALIASES.get(str(word).strip().lower().replace("_", ""))


def partition(fields: Any, size: int) -> dict[str, np.ndarray]:
    """The rows of each field, from one label per row or from a mapping of names to rows."""
    if isinstance(fields, Mapping):
        return from_pieces(fields.items(), size)
    if isinstance(fields, list | tuple) and fields and np.ndim(fields[0]):
        raise InputError("the index sets have no names. Give a mapping, as {'u': iu, 'p': ip}.")
    return from_pieces(by_label(np.ravel(fields).astype(str), size).items(), size)


def by_label(labels: np.ndarray, size: int) -> dict[Any, np.ndarray]:
    """The rows that bear each label."""
    check_label_count(labels.size, size)
    if labels.dtype.kind not in "iubU":
        whole = labels.dtype.kind == "f"
        labels = whole_numbers(labels, "fields") if whole else labels.astype(str)
    words, which = np.unique(labels, return_inverse=True)
    if words.size > MAX_FIELDS:
        raise InputError(
            f"there are {words.size} different labels, such as {str(words[0])[:20]!r}, and a "
            f"system may have {MAX_FIELDS} fields. Give each row the name of its field."
        )
    return {word: np.flatnonzero(which == i) for i, word in enumerate(words.tolist())}


def check_label_count(count: int, size: int) -> None:
    if count != size:
        raise InputError(
            f"there are {count} field labels, and the matrix has {size} rows. "
            "Give one label for each row, and nothing else."
        )


def from_pieces(pieces: Pieces, size: int) -> dict[str, np.ndarray]:
    """The rows of each field, from (name, indices or mask or slice) pairs that cover the matrix.

    A field keeps the order of its indices; one given in several pieces takes the matrix's order.
    """
    pieces = list(pieces)
    stokes = all(field_named(word) for word, _ in pieces)
    found: dict[str, list[np.ndarray]] = {}
    for word, piece in pieces:
        field = _field(word, stokes)
        if field != word:
            log.info("the field '%s' goes by the name '%s'", word, field)
        found.setdefault(field, []).append(indices(piece, size, field))
    rows = {field: _merged(parts) for field, parts in found.items()}
    order = [*(field for field in rows if field not in STOKES), *STOKES]
    rows = covering({field: rows[field] for field in order if len(rows.get(field, ()))}, size)
    _warn_of_typos(rows)
    names = ("u", "p") if tuple(rows) == ("ubar", "pbar") else rows  # already condensed
    return dict(zip(names, rows.values(), strict=True))


def under_own_names(pieces: Pieces, size: int) -> dict[Any, np.ndarray]:
    """`from_pieces`, with no name changed and no components merged."""
    found: dict[Any, list[np.ndarray]] = {}
    for name, piece in pieces:
        found.setdefault(name, []).append(indices(piece, size, str(name)))
    rows = {name: _merged(parts) for name, parts in found.items()}
    return covering({name: index for name, index in rows.items() if index.size}, size)


def _merged(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts))


def covering(rows: dict[Any, np.ndarray], size: int) -> dict[Any, np.ndarray]:
    """The rows counted from 0, if each lies in exactly one field."""
    if not rows:
        raise InputError("no field has any rows. Give each row to one of the fields.")
    every = np.concatenate(list(rows.values()))
    base = int(every.min() == 1 and every.max() == size)
    _check_cover(every - base, size, base)
    if base:
        log.info("the rows of the fields count from 1")
    return {name: index - base for name, index in rows.items()}


def is_name(word: object) -> bool:
    """Whether a stored system could have a field of this name."""
    try:
        checked_name(word)
    except InputError:
        return False
    return True


def _warn_of_typos(fields: Collection[str]) -> None:
    """Any name will do, so a slip would silently cost a trace or a pressure its meaning."""
    absent = [word for word in _ALIASES if len(word) > 3 and _ALIASES[word] not in fields]
    for field in fields:
        near = difflib.get_close_matches(field.lower(), absent, n=1, cutoff=0.65)
        if near and field not in (*STOKES, *near) and not is_trace(field):
            log.warning(
                "'%s' is taken as a field of its own, which is neither a pressure nor a trace. "
                "Did you mean '%s'?", field, near[0],
            )  # fmt: skip


def _field(word: str, stokes: bool) -> str:
    """Components merge into u only in a Stokes system; among other fields, v may be its own."""
    known = field_named(word) if isinstance(word, str) else None
    if known and (stokes or word.strip().lower() not in _COMPONENTS):
        return known
    return checked_name(str(word).strip() if isinstance(word, str) else word)


def indices(piece: Any, size: int, field: str) -> np.ndarray:
    """The rows that a slice, a mask or an index set stands for."""
    if isinstance(piece, slice):
        return np.arange(size)[piece]
    values = np.ravel(piece)
    if values.size == size and (
        values.dtype == bool or (size > 2 and np.isin(values, (0, 1)).all())
    ):
        return np.flatnonzero(values)
    return whole_numbers(values, f"the index set of {field}").astype(np.int64)


def _check_cover(every: np.ndarray, size: int, base: int) -> None:
    remedy = "Give each row to exactly one of the fields."
    if every.min() < 0 or every.max() >= size:
        raise InputError(
            f"the fields run from row {every.min()} to {every.max()}, and the matrix has "
            f"{size} rows. {remedy}"
        )
    counts = np.bincount(every, minlength=size)
    for wrong, cause in ((counts > 1, "given more than once"), (counts == 0, "in no field")):
        if wrong.any():
            raise InputError(
                f"{wrong.sum()} of the {size} rows are {cause}; the first is row "
                f"{wrong.argmax() + base}, counting from {base}. {remedy}"
            )
