"""Dealing cells into batches of one shape, which the core factorises in the lanes of a vector."""

import numpy as np

from blockprec.kernels.groups import offsets

BATCH_SIZE = 8  # the lanes of the widest vector


def batched(*sizes: np.ndarray) -> np.ndarray:
    """Rows of BATCH_SIZE cells that agree in all `sizes`. A short row repeats its last cell."""
    order = np.lexsort(sizes)
    changes = np.any([np.diff(size[order], prepend=-1) for size in sizes], axis=0)
    bounds = np.append(np.flatnonzero(changes), order.size)  # of each shape, in `order`
    first_row = offsets(-(-np.diff(bounds) // BATCH_SIZE))
    shape = np.repeat(np.arange(bounds.size - 1), np.diff(first_row))  # of each row
    first = bounds[shape] + BATCH_SIZE * (np.arange(shape.size) - first_row[shape])
    return order[np.minimum(first[:, None] + np.arange(BATCH_SIZE), bounds[shape + 1, None] - 1)]
