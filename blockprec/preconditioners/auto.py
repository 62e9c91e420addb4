"""The default: the fastest method that suits the system, and what to try if it stalls."""

import logging
from dataclasses import replace

from blockprec.condensation.thin_cells import thin_cells
from blockprec.errors import NeedsNativeError, NotDefiniteError
from blockprec.inner.solvers import WholeDirect
from blockprec.preconditioners.cost import costs
from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.registry import BLOCK_OPTIONS, SCHUR, recipe
from blockprec.preconditioners.spec import Spec
from blockprec.preconditioners.two_level import is_coupled
from blockprec.system.scales import Role

log = logging.getLogger(__name__)

WEAK_PENALTY = "the velocity block is not positive definite. The penalty is likely too small."


@recipe("auto", (*BLOCK_OPTIONS, SCHUR), saddle=False, bubbles=True)
def auto(kit: Kit) -> Built:
    """Solves any matrix: by `direct` or by `iterative`, whichever is likely to be done sooner."""
    expected = None
    if kit.spec.assumes_nothing and kit.spec.krylov is None and type(kit) is Kit:
        expected = costs(kit.reduced)
        if expected.direct <= expected.iterative:
            return replace(_factorised(kit), costs=expected)
    return replace(iterative(kit), costs=expected)


def _factorised(kit: Kit) -> Built:
    """A stable flow has as many negative eigenvalues as pressures, and a weak penalty adds more."""
    built, reduced = kit.switched(kit.spec.renamed("direct")).build(), kit.reduced
    if reduced.hybridized and reduced.saddle and isinstance(built.inverse, WholeDirect):
        negative = built.inverse.factor.negative_eigenvalues()
        if negative is not None and negative > reduced.size - reduced.velocity.stop:
            log.warning(WEAK_PENALTY)
            return replace(built, warnings=(WEAK_PENALTY,))
    return built


@recipe("iterative", (*BLOCK_OPTIONS, SCHUR), saddle=False, bubbles=True)
def iterative(kit: Kit) -> Built:
    """Chooses by the system, and moves on to stronger methods, up to direct, if it must."""
    ladder = _ladder(kit)
    chosen = kit.spec.given.keys() - {"krylov"}  # a user who has chosen wants to see that choice
    while True:
        spec, *ladder = ladder
        try:
            return replace(kit.switched(spec).build(), stronger=() if chosen else tuple(ladder))
        except (NeedsNativeError, NotDefiniteError) as error:
            # An indefinite Stokes velocity is a fault to report. Other blocks may be so by design.
            fault = isinstance(error, NotDefiniteError) and error.velocity and kit.reduced.saddle
            fault = fault and kit.reduced.symmetric
            if chosen or not ladder or (fault and not kit.spec.assumes_nothing):
                raise
            log.info("passing over %s: %s", spec.name, error)
            if fault:
                return _factorised(kit)


def _ladder(kit: Kit) -> list[Spec]:
    """The methods to try, in turn."""
    spec, reduced = kit.spec, kit.reduced
    direct = replace(spec.renamed("direct"), krylov=None)
    monolithic, chosen = spec.renamed("twolevel"), spec.given.keys() - {"krylov", "restart"}
    if not reduced.count():
        return [direct]
    # A field with a negative diagonal, as a porous bed has, makes the velocity block indefinite.
    if {Role.FLUX, Role.VELOCITY} <= {reduced.work.roles[field] for field in reduced.slices}:
        return [direct] if spec.given or reduced.hybridized else [monolithic, direct]
    if not reduced.symmetric:
        if chosen and reduced.saddle:  # options of a block method
            return [spec.renamed("upper", schur="lsc")]
        return [direct] if spec.inner == "direct" else [monolithic, direct]
    if not reduced.saddle:
        return [spec.renamed("amg"), direct]
    if spec.krylov == "minres":
        return [spec.renamed("cmbar"), direct]
    if not chosen and is_coupled(reduced):
        return [monolithic, *_for_stokes(kit), direct]
    return [*_for_stokes(kit), direct]


def _for_stokes(kit: Kit) -> list[Spec]:
    spec = kit.spec
    by_mass, measured = spec.renamed("upper"), spec.renamed("upper", schur="permeability")
    if spec.given.keys() & {"schur", "velocity", "gamma"} or spec.inner in ("boomeramg", "pyamg"):
        return [by_mass]
    if kit.switched(by_mass).seems_like_a_cavity():
        return [by_mass, measured]
    return [spec.renamed("lines") if thin_cells(kit.reduced) else measured]
