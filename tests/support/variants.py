"""The same system as other codes might store it."""

import numpy as np
import scipy.sparse as sp

from blockprec import BlockSystem


def in_basis(system, T):
    """The system for y, where x = T[field] y. Cells are left to be found."""
    T = {f: sp.csr_array(T.get(f, sp.eye_array(n))) for f, n in system.sizes.items()}
    blocks = {name: T[r].T @ system.blocks[name] @ T[c]
              for name, (r, c) in system.BLOCKS.items() if name in system.blocks}  # fmt: skip
    return BlockSystem(**blocks, rhs={f: T[f].T @ b for f, b in system.rhs.items()})


def permuted(system):
    rng = np.random.default_rng(0)
    eyes = {f: sp.eye_array(n, format="csr") for f, n in system.sizes.items()}
    return in_basis(system, {f: eye[rng.permutation(eye.shape[0])] for f, eye in eyes.items()})


def rescaled(system):
    """Every unknown gets its own sign, and a size between 0.1 and 10."""
    rng = np.random.default_rng(0)
    scales = {f: rng.choice([-1, 1], n) * 10 ** rng.uniform(-1, 1, n)
              for f, n in system.sizes.items()}  # fmt: skip
    return in_basis(system, {f: sp.diags_array(scale) for f, scale in scales.items()})


def rotated(system):
    """The two interleaved components turned by an angle that differs from node to node."""
    angle = np.random.default_rng(0).uniform(0, 6, system.sizes["ubar"] // 2)
    turns = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return in_basis(system, {"ubar": sp.block_diag([sp.coo_array(turn) for turn in turns.T])})


def side_by_side(*systems):
    """Systems that do not touch, as one."""
    blocks = {}
    for name, fields in BlockSystem.BLOCKS.items():
        zeros = [sp.csr_array(tuple(s.sizes[f] for f in fields)) for s in systems]
        blocks[name] = sp.block_diag(
            [s.blocks.get(name, zero) for s, zero in zip(systems, zeros, strict=True)]
        )
    rhs = {f: np.concatenate([s.rhs[f] for s in systems]) for f in BlockSystem.FIELDS}
    return BlockSystem(**blocks, rhs=rhs)


def with_dirichlet_rows(system, count=40):
    """More trace velocities, each with a row that only fixes its value."""
    n = system.sizes["ubar"]
    wider = in_basis(system, {"ubar": sp.eye_array(n, n + count, k=count)})
    fixed = np.arange(n + count) < count
    blocks = wider.blocks | {"A_ubarubar": wider.A_ubarubar + sp.diags_array(1e6 * fixed)}
    return BlockSystem(**blocks, rhs=wider.rhs | {"ubar": wider.rhs["ubar"] + 3e6 * fixed})
