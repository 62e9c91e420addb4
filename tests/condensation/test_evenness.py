"""The spread of a mesh's coefficients, whatever the basis."""

import numpy as np
import pytest
from support.small_systems import already_condensed
from support.stokes import facets, mixing, small
from support.variants import in_basis, permuted

from blockprec import condense
from blockprec.condensation.evenness import spread
from blockprec.inner.tuning import CYCLES


@pytest.mark.parametrize("problem", ["cavity", "channel"])
def test_an_even_mesh_is_even_in_any_basis(problem):
    system = small(problem, n=4)
    facet = facets(system, "pbar")
    found = spread(condense(system))
    assert found < CYCLES.even
    assert spread(condense(permuted(system))) == pytest.approx(found)
    assert found / 3 < spread(condense(in_basis(system, {"pbar": mixing(facet)}))) < 3 * found


def test_it_grows_with_a_contrast_and_is_infinite_without_traces():
    assert spread(condense(small(n=8, contrast=1e4))) > 1e3
    assert spread(condense(already_condensed(small()))) == np.inf
