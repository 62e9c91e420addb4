"""The preconditioners of Rhebergen and Wells, "Preconditioning for a pressure-robust HDG
discretization of the Stokes equations".

Eliminating u and p leaves the two-field system, and eliminating u alone the three-field one:

    [ Ad   B^T ] [ ubar ]                 [ A_0    B_p^T   B_pbar^T ] [ ubar ]
    [ B    -C  ] [ pbar ]                 [ B_p    -C_pp   -C_ppbar ] [ p    ]
                                          [ B_pbar -C_ppbar^T  -C   ] [ pbar ]

Ad is spectrally equivalent to A_gamma, the trace block that remains when u is eliminated from
A_uu + gamma B_pu^T M^-1 B_pu. The Schur complement C + B Ad^-1 B^T is equivalent to both Mbar and
B_pbar A_uu^-1 B_pbar^T. So the iterations of MINRES do not depend on the mesh size.
"""

from blockprec.preconditioners.kit import Built, Kit
from blockprec.preconditioners.registry import recipe


@recipe("mbar", symmetric=True, velocity="agamma", schur="mbar")
def P_Mbar(kit: Kit) -> Built:
    """P_Mbar = diag(A_gamma, Mbar), of Rhebergen and Wells."""
    Mbar = kit.reduced.mass_block()
    return kit.diagonal(kit.velocity(), kit.like_a_mass(Mbar))


@recipe("bab", symmetric=True, velocity="agamma", schur="bab")
def P_BAB(kit: Kit) -> Built:
    """P_BAB = diag(A_gamma, B_pbar A_uu^-1 B_pbar^T), of Rhebergen and Wells."""
    A_gamma = kit.velocity()
    return kit.diagonal(A_gamma, kit.schur(A_gamma))


@recipe("3x3", symmetric=True, keep_p=True, velocity="agamma", schur="mbar")
def P_3x3(kit: Kit) -> Built:
    """P_3x3 = diag(A_gamma, M, Mbar) on the three-field system, of Rhebergen and Wells."""
    M, Mbar = kit.reduced.mass_block("p"), kit.reduced.mass_block("pbar")
    return kit.diagonal(kit.velocity(), kit.like_a_mass(M, "p"), kit.like_a_mass(Mbar))
