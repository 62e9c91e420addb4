"""Why a solve did not converge, and what to try."""

from blockprec.krylov.stopping import StopReason
from blockprec.solver.refinement import Answer
from blockprec.solver.tuning import ACCURACY


def advice(reason: StopReason, answer: Answer, name: str) -> str:
    """`name` is that of the preconditioner that was asked for."""
    others = {"direct": "", "auto": " Try 'direct', if memory allows."}.get(
        name, " Try 'auto', which moves on to stronger methods, or 'direct'."
    )
    verdict = answer.verdict
    where = f"The {verdict.field} equations hold worst, to {verdict.error:.1e}."
    if reason is StopReason.CALLBACK:
        return where
    if reason is StopReason.MAXITER:
        return f"{where} Raise maxiter.{others}"
    if reason is StopReason.INDEFINITE:
        return "Check the masses, and that the penalty is large enough."
    if reason is StopReason.BREAKDOWN:
        return "Check the scaling of the blocks, and that the preconditioner's values are finite."
    if verdict.error < ACCURACY.round_off:
        return (
            f"The equations hold to round-off, and the error is still {answer.estimate:.0e}: "
            "double precision cannot give this tolerance. Raise rtol, or reduce the contrast."
        )
    return (
        f"{where} The system may be singular, with data that it cannot meet: check the boundary "
        f"conditions, or give its null vectors as `nullspace`.{others * (name != 'auto')}"
    )
