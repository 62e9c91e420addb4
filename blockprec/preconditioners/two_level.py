"""The default for convection: one cycle on the whole reduced matrix."""

import numpy as np

from blockprec.inner.two_level import two_level
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.registry import recipe


@recipe("twolevel", (), saddle=False, bubbles=True)
def twolevel(kit: Kit) -> Built:
    """Incomplete LU around a coarse problem that couples velocity and pressure. For convection."""
    kit.require_native()
    reduced = kit.reduced
    Z = reduced.null.constants()
    constant = Z @ np.ones(Z.shape[1]) if Z.shape[1] == 1 else None
    if reduced.hybridized and reduced.null.constant is not None:
        constant = reduced.null.constant
    return kit.whole(two_level(reduced.operator, reduced.velocity.stop, constant))
