"""The tables of a diagnosis."""

from blockprec.analysis import Diagnosis
from blockprec.report.table import Row, Table, number

COUNTS = {
    "given": "as given",
    "exact_velocity": "exact velocity block",
    "exact_pressure": "exact Schur complement",
    "exact_both": "both exact",
}
_BLOCKS = {"velocity": "velocity block", "pressure": "Schur complement"}


def diagnosis_tables(d: Diagnosis) -> list[Table]:
    given = d.counts["given"]
    rows = [
        Row([COUNTS[key], str(count), number(count.residual, ".1e")],
            strong=key == f"exact_{d.limited_by}")
        for key, count in d.counts.items()
    ]  # fmt: skip
    method = "Textbook GMRES" if given.krylov == "GMRES" else given.krylov
    notes = [f"{method} from zero, to a relative residual of {d.rtol:g}. P is {d.shape}."]
    if restarted := [COUNTS[key] for key, count in d.counts.items() if count.restarts]:
        notes.append(f"With restarts: {', '.join(restarted)}.")
    counts = Table(f"{d.file} with {d.chosen}", [["blocks", "iterations", "residual"]], rows, notes,
                   subtitle=d.description, conclusion=d.verdict)  # fmt: skip

    rows = [
        Row([
            _BLOCKS[block] + " (moduli)" * (block in d.complex_blocks),
            *(number(x, "#.3g") for x in (*found.values, found.ratio)),
        ])
        for block, found in d.blocks.items()
    ]  # fmt: skip
    notes = ["An exact block has the range [1, 1]."]
    if not all(found.converged for found in d.blocks.values()):
        notes.append("These are Ritz values, and the true ranges may be wider.")
    header = [["eigenvalues", "min", "max", "ratio"]]
    title = "Each block against its approximation"
    return [counts, Table(title, header, rows, notes, conclusion=d.advice)]
