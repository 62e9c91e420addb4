"""Whether a flow is like the cavity: a compact domain, an even mesh, one viscosity and no drag.

There a measured permeability changes nothing and costs a third more time, so it is left out, and
the multigrid needs fewer digits. The test reads only what the set-up has found anyway, and a wrong
"no" costs only time.
"""

import numpy as np

from blockprec.condensation import ReducedSystem
from blockprec.condensation.evenness import spread
from blockprec.inner.near_null import NearNull
from blockprec.inner.tuning import CYCLES

# Boundary facets^(1 / (d - 1)) over cells^(1 / d): 2.7 for a square and 1.9 for a cube. These are
# the values of boxes about four times as long as wide.
_COMPACT = {2: 3.5, 3: 2.2}
# The energy of a constant velocity, over the boundary facets per cell. Walls alone gave 0.25 to
# 0.5, and drag adds to it long before it shows in any diagonal.
_OF_WALLS = 0.55


def has_even_cells(reduced: ReducedSystem) -> bool:
    """The part of the test that needs no multigrid."""
    return spread(reduced) < CYCLES.even


def is_like_a_cavity(reduced: ReducedSystem, near_null: NearNull | None) -> bool:
    """`near_null` is that of the velocity."""
    if near_null is None or not (near_null.spread < CYCLES.even and has_even_cells(reduced)):
        return False
    cells, walls = _counts(reduced, d := near_null.vectors.shape[1])
    return only_walls_hold(d, cells, walls, near_null.energy)


def only_walls_hold(d: int, cells: int, walls: float, energy: float) -> bool:
    """Whether a domain is compact and has no drag, from the `energy` of a constant velocity."""
    compact = d in _COMPACT and walls ** (1 / (d - 1)) < _COMPACT[d] * cells ** (1 / d)
    return compact and energy * cells < _OF_WALLS * (walls + 1)


def _counts(reduced: ReducedSystem, d: int) -> tuple[int, float]:
    """The cells, and the facets on the boundary."""
    incidence = reduced.operator.terms.incidence
    traces = np.diff(incidence.trace_ptr)
    if reduced.C.is_facetwise():
        return traces.size, float(
            np.sum(np.diff(incidence.ptr)[reduced.A.groups.sizes.size :] == 1)
        )
    return traces.size, float(np.sum(traces < traces.max())) / d  # so many cells touch each facet
