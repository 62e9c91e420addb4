"""When a right-hand side may be used with a singular system. Every back end judges it here."""

from blockprec.errors import InputError

RANDOM_RHS = "the system has no right-hand side; using a seeded random force"

_ROUND_OFF = 1e-9
EXACT_NULL = 1e-11  # a null vector with a larger defect comes from rounded entries


def judge_flux(share: float, defect: float, project: bool) -> list[str]:
    """Notes on removing `share` of a right-hand side, along null vectors that have `defect`."""
    notes = []
    if defect > EXACT_NULL:
        notes.append(
            f"the constant pressure is a null vector only to {defect:.0e}, as with rounded "
            "entries; solving the nearest singular system"
        )
    if share > max(_ROUND_OFF, 10 * defect):
        if not project:
            raise InputError(
                f"the right-hand side is incompatible with the pressure null space: {share:.1e} "
                "of it is a net flux through the boundary of an enclosed flow, so there is no "
                "solution. Correct the boundary data in rhs/pbar, or remove the flux with "
                "--project-rhs (project_rhs=True)."
            )
        notes.append(f"removed a net flux, {share:.1e} of the right-hand side")
    return notes
