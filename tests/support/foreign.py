"""Small systems in the shapes that other codes give them, and dense answers to compare with."""

import functools

import numpy as np
import scipy.sparse as sp
from support.tensor_mesh import tensor_cavity

from blockprec.system import SaddleSystem


@functools.cache
def cavity():
    return tensor_cavity(dim=2, n=2, degree=2)


@functools.cache
def stabilized_pair(n=14, m=5):
    """A nonsingular two-field system with every optional part."""
    rng = np.random.default_rng(0)
    A, B, C, M = (rng.standard_normal(shape) for shape in ((n, n), (m, n), (m, 2), (m, m)))
    rhs = {"u": rng.standard_normal(n), "p": rng.standard_normal(m)}
    return SaddleSystem(A=A @ A.T + np.eye(n), B=B, C=C @ C.T, M=M @ M.T + np.eye(m), rhs=rhs)


def named(system):
    """The parts of a system under the names that `convert` knows."""
    parts = dict(system.blocks) | {f"rhs_{field}": b for field, b in system.rhs.items()}
    return parts | {f"cells_{f}": c for f, c in (getattr(system, "cells", None) or {}).items()}


def monolithic(system, seed=None):
    """The dense matrix, right-hand side and rows of each field; shuffled if there is a seed."""
    K, b = system.matrix().toarray(), np.concatenate(list(system.rhs.values()))
    order = np.arange(len(b)) if seed is None else np.random.default_rng(seed).permutation(len(b))
    rows = np.split(np.argsort(order), np.cumsum(list(system.sizes.values()))[:-1])
    return K[np.ix_(order, order)], b[order], dict(zip(system.FIELDS, rows, strict=True))


def labels(rows):
    names = np.repeat(list(rows), [len(index) for index in rows.values()])
    return names[np.argsort(np.concatenate(list(rows.values())))]


def dense_solution(system):
    """The solution of least norm, by field."""
    K, b, rows = monolithic(system)
    x = np.linalg.lstsq(K, b, rcond=1e-12)[0]
    return {field: x[index] for field, index in rows.items()}


def assert_same(system, reference, tolerance=1e-13, masses=True):
    assert type(system) is type(reference)
    assert system.sizes == reference.sizes
    names = reference.blocks.keys() - (() if masses else ("M", "Mbar"))
    assert system.blocks.keys() == names
    for name in names:
        block = reference.blocks[name]
        assert abs(sp.csr_array(system.blocks[name]) - block).max() <= tolerance * abs(block).max()
    scale = max(abs(b).max() for b in reference.rhs.values())
    for field, b in reference.rhs.items():
        np.testing.assert_allclose(system.rhs[field], b, rtol=0, atol=tolerance * scale)
