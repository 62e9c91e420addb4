"""One vector of one sign from smooth ones, on a chain whose constant is known."""

import numpy as np
import scipy.sparse as sp

from blockprec.inner.alignment import Nodes
from blockprec.kernels.patterns import Pattern

GROUPS, COMPONENTS, SIZE = 60, 2, 3


def chain():
    """The nodes, with their unknowns in any order; and the group and component of each unknown."""
    node = np.random.default_rng(0).permutation(np.repeat(np.arange(GROUPS * COMPONENTS), SIZE))
    group, colour = np.divmod(node, COMPONENTS)
    links = sp.csr_array(sp.eye_array(GROUPS, k=1) + sp.eye_array(GROUPS, k=-1))
    return Nodes(node, group, colour, Pattern.of(links)), group, colour


def test_the_constant_is_found_though_every_vector_changes_sign(set_threads):
    (nodes, group, colour), rng = chain(), np.random.default_rng(1)
    constant, diagonal = rng.standard_normal(group.size), rng.uniform(1, 9, group.size)
    X = constant * np.array([np.cos(0.2 * group + colour), np.sin(0.2 * group + colour)])
    for count in (1, 2, 7):
        set_threads(count, 1)
        v, agreement = nodes.aligned(X, diagonal)
        for ratio in ((v / constant)[colour == c] for c in range(COMPONENTS)):
            np.testing.assert_allclose(ratio, np.sign(ratio[0]))
        np.testing.assert_allclose(agreement, np.cos(0.2))


def test_rough_vectors_do_not_agree_and_a_node_of_zeros_stays_zero():
    nodes, group, _ = chain()
    X = np.random.default_rng(1).standard_normal((3, group.size)) * (group != 7)
    v, agreement = nodes.aligned(X, np.ones(group.size))
    assert agreement < 0.5 and np.array_equal(abs(v) > 0, group != 7)
