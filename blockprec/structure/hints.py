"""What a user says of the fields of a matrix: labels under any names, and their roles."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from blockprec.errors import InputError, unknown
from blockprec.structure import partition
from blockprec.structure.finding import Rows, find_fields
from blockprec.system.model import PRESSURES, is_trace

Named = dict[Any, np.ndarray]  # rows, under the user's own names or numbers

_ROLES = {
    "velocity": set[str](),
    "pressure": {"pressure"},
    "trace": {"trace"},
    "u": set[str](),
    "p": {"pressure"},
    "ubar": {"trace"},
    "pbar": {"pressure", "trace"},
}


def users_fields(fields: Any, size: int) -> Named:
    """The rows of each field: from a label for each row, or from sizes or rows for each field."""
    if isinstance(fields, str):
        raise InputError(
            f"fields is the text {fields[:40]!r}. Give a label for each row, the size of each "
            "field, or a mapping from names to rows."
        )
    if not isinstance(fields, Mapping):
        listed = isinstance(fields, list | tuple) and len(fields) <= partition.MAX_FIELDS
        if listed and any(isinstance(f, slice) or np.ndim(f) for f in fields):
            fields = dict(enumerate(fields))
        elif _are_sizes(labels := np.ravel(fields), size):
            fields = dict(enumerate(labels.tolist()))
        else:
            fields = partition.by_label(labels, size)
    if fields and all(isinstance(value, Integral) for value in fields.values()):
        fields = _consecutive(fields, size)
    return partition.under_own_names(fields.items(), size)


def solvers_fields(K: sp.csr_array, named: Named | None, roles: Any) -> Rows:
    """The fields under the names that tell the solver their parts.

    They are found from the matrix, unless the user's names or roles tell them and fit it.
    """
    if named is None:
        if roles:
            raise InputError("roles describes the fields, and there are none. Give fields too.")
        return find_fields(K)
    stated = _stated(roles, named) if roles else {}
    if not stated and not any(partition.field_named(name) in PRESSURES for name in named):
        return find_fields(K)
    diagonal = K.diagonal()
    ours = {name: _our_name(name, stated, diagonal[rows]) for name, rows in named.items()}
    for name, rows in named.items():
        if ours[name] not in PRESSURES and 2 * np.count_nonzero(diagonal[rows]) < rows.size:
            return find_fields(K)  # most of a velocity has no diagonal entry
    return partition.from_pieces(((ours[name], rows) for name, rows in named.items()), K.shape[0])


def _are_sizes(values: np.ndarray, size: int) -> bool:
    few = values.dtype.kind in "iu" and values.size <= partition.MAX_FIELDS
    return bool(few and (values.size != size or (values == 1).all()))


def _consecutive(sizes: Mapping[Any, int], size: int) -> Named:
    counts = np.array(list(sizes.values()))
    if counts.min() < 0 or counts.sum() != size:
        raise InputError(
            f"fields gives the sizes {counts.tolist()}, and the matrix has {size} rows. Give sizes "
            "that add up to that, or one label for each row."
        )
    return dict(zip(sizes, np.split(np.arange(size), np.cumsum(counts)[:-1]), strict=True))


def _stated(roles: Any, named: Named) -> dict[Hashable, set[str]]:
    """From fields to roles, or from roles to fields."""
    if not isinstance(roles, Mapping):
        raise InputError("roles must map fields to roles, as in {'P': 'pressure', 'U': 'trace'}.")
    stated: dict[Hashable, set[str]] = {}
    for key, value in roles.items():
        values = [value] if isinstance(value, str) or not np.iterable(value) else list(value)
        role_first = key not in named or (key in _ROLES and all(v in named for v in values))
        if role_first and not (_is_role(key) or all(v in named for v in values)):
            raise unknown("field in roles", key, map(str, named))
        for name, role in ((v, key) if role_first else (key, v) for v in values):
            if name not in named:
                raise unknown("field in roles", name, map(str, named))
            if not _is_role(role):
                raise unknown("role", role, ["velocity", "pressure", "trace", "pressure trace"])
            stated.setdefault(name, set()).update(*(_ROLES[word] for word in _words(role)))
    return stated


def _words(role: object) -> list[str]:
    words = str(role).lower().replace("_", " ").replace("-", " ").split()
    return [word if word in _ROLES else word.removesuffix("s") for word in words]


def _is_role(text: object) -> bool:
    words = _words(text)
    return bool(words) and all(word in _ROLES for word in words)


def _our_name(name: Any, stated: dict[Hashable, set[str]], diagonal: np.ndarray) -> str:
    if name in stated:
        trace = "trace" in stated[name]
        pressure = "pressure" in stated[name] or (trace and not diagonal.any())
        return ("p" if pressure else "u") + "bar" * trace
    if known := partition.field_named(name):
        return known
    trace = is_trace(str(name))
    beside_a_velocity = set() in stated.values() and diagonal.any() and not trace
    if (not stated or beside_a_velocity) and partition.is_name(name):
        return str(name)
    if not diagonal.any():
        return "p" + "bar" * trace
    return "ubar" if trace else "u"
