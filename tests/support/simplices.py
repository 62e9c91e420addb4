"""Small meshes for the assembler's tests."""

from itertools import permutations

import numpy as np

from blockprec.assembly import Mesh


def box_arrays(dim, n, jitter=0.0, seed=0):
    """The unit box in n^dim cubes of dim! simplices; `jitter` moves the interior vertices."""
    shape = (n + 1,) * dim
    points = np.indices(shape).reshape(dim, -1).T / n
    interior = ((points > 0) & (points < 1)).all(axis=1)
    noise = np.random.default_rng(seed).uniform(-1, 1, points.shape)
    points[interior] += jitter / n * noise[interior]
    origins = np.ravel_multi_index(np.indices((n,) * dim).reshape(dim, -1), shape)
    paths = [np.cumsum([0, *steps]) for steps in permutations((n + 1) ** np.arange(dim))]
    return points, (origins[:, None, None] + paths).reshape(-1, dim + 1)


def box(dim, n, jitter=0.1, seed=0):
    return Mesh(*box_arrays(dim, n, jitter, seed))
