"""When a right-hand side may be used with a singular matrix."""

from blockprec.errors import InputError
from blockprec.solver.tuning import NULL_VECTORS


def judge_flux(
    share: float, uncertainty: float, defect: float, project: bool, kind: str
) -> list[str]:
    """Notes on removing `share` of a right-hand side, along null vectors that have `defect`.

    `kind` is that of the null vectors: "pressures", "motions" or "any".
    """
    notes = []
    if defect > 10 * NULL_VECTORS.negligible:
        vector = "constant pressure" if kind == "pressures" else "vector that was taken for null"
        notes.append(
            f"the {vector} is a null vector only to {defect:.0e}, as with rounded entries; "
            "solving the nearest singular system"
        )
    if share > max(NULL_VECTORS.negligible, 10 * defect, uncertainty):
        what, cause = _CAUSES[kind]
        if not project:
            raise InputError(
                f"the right-hand side is incompatible with the {cause.format(share)} or remove "
                "that part with project_rhs=True."
            )
        notes.append(f"removed a {what}, {share:.1e} of the right-hand side")
    return notes


_CAUSES = {
    "pressures": (
        "net flux",
        "pressure null space: {:.1e} of it is a net flux through the boundary of an enclosed flow, "
        "so there is no solution. Correct the boundary data,",
    ),
    "motions": (
        "net force or flux",
        "null space: {:.1e} of it is a net force or flux that no boundary holds, to working "
        "precision, so there is no solution. Balance the data, add a boundary condition,",
    ),
    "any": (
        "part with no solution",
        "null space: the matrix is singular to working precision, and {:.1e} of the right-hand "
        "side lies outside its range, so there is no solution. Balance the data, add a boundary "
        "condition,",
    ),
}
