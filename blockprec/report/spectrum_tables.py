"""The tables of a spectral analysis: the ends across all spectra, and then each spectrum."""

from blockprec.analysis import Estimate, Spectrum
from blockprec.report.table import Row, Table, count, number, short_names

_UNCONVERGED = "? Has not converged."


def spectrum_tables(spectra: list[Spectrum]) -> list[Table]:
    tables = [table for s in spectra for table in [_one(s), *_modes(s)]]
    return [_across(spectra), *tables] if len(spectra) > 1 else tables


def _one(s: Spectrum) -> Table:
    ranges = s.ranges()
    rows = [
        Row([label, *_with_error(found.min), *_with_error(found.max), number(found.ratio, "#.3g")])
        for label, found in ranges.items()
    ]

    how = {"dense": "all eigenvalues by a dense solver"}.get(
        s.method, f"{s.steps} {s.method.capitalize()} steps"
    )
    fixed = f" and {s.fixed:,} Dirichlet unknowns" * bool(s.fixed)
    fixed += (f" and {s.constraints} constraint row" + "s" * (s.constraints > 1)) * bool(
        s.constraints
    )
    notes = [
        f"{s.unknowns:,} unknowns; {how}; a null space of dimension {s.nullity}{fixed} set aside."
    ]
    if not s.symmetric:
        culprit = "preconditioner" if s.symmetric_matrix else "matrix"
        fault = "symmetric and definite" if s.chosen == "direct" else "symmetric"
        notes.append(
            f"The {culprit} is not {fault}. Real parts lie in "
            f"[{s.eigenvalues.real.min():.3g}, {s.eigenvalues.real.max():.3g}], and imaginary "
            f"parts reach {abs(s.eigenvalues.imag).max():.3g}. The errors of the modulus are "
            "residuals, not bounds, and no iteration count follows from these values."
        )
    else:
        notes.append(f"Condition number: {_in_words(s.condition)}.")
    if s.inf_sup:
        notes.append(f"Discrete inf-sup constant: {_in_words(s.inf_sup)}.")
    notes.append(_iterations(s) + f" That solve had {s.detours}." * bool(s.detours))
    if not all(found.converged for found in ranges.values()):
        notes.append(_UNCONVERGED + " Raise --steps." * (s.method == "lanczos"))
    header = [["eigenvalues", "min", "error", "max", "error", "ratio"]]
    title = f"{s.file} with {s.chosen}"
    return Table(title, header, rows, notes, subtitle=s.description, conclusion=s.verdict)


def _modes(s: Spectrum) -> list[Table]:
    if not s.modes:
        return []
    rows = [
        Row(
            [m.end, f"{m.value:.4g}", f"{m.residual:.1e}", *(f"{x:.1%}" for x in m.shares.values())]
        )
        for m in s.modes
    ]
    header = [["end", "eigenvalue", "residual", *s.modes[0].shares]]
    note = "Each field's share of the squared norm, in natural units."
    return [Table("The eigenvectors at the ends", header, rows, [note])]


def _iterations(s: Spectrum) -> str:
    seen = {norm: "no convergence" if n is None else str(n) for norm, n in s.iterations.items()}
    if not s.symmetric:
        return f"{s.krylov} iterations to {s.rtol:g}: observed {seen['true']}."
    textbook = f" (textbook bound {s.textbook_bound})" * bool(s.negative)
    bound = f"at most {s.bound}{textbook}" if s.bound else "no bound yet"
    return (
        f"{s.krylov} iterations to {s.rtol:g}: {bound}, observed {seen['preconditioned']}; "
        f"in the true norm, {seen['true']}."
    )


def _value(estimate: Estimate | None, digits: int = 6) -> str:
    if estimate is None:
        return "-"
    return "? " * (not estimate.converged) + number(estimate.value, f"#.{digits}g")


def _with_error(estimate: Estimate) -> tuple[str, str]:
    return _value(estimate), number(estimate.error, ".1e")


def _in_words(estimate: Estimate) -> str:
    return f"{_value(estimate, 4)} (error {number(estimate.error, '.1e')})"


def _across(spectra: list[Spectrum]) -> Table:
    symmetric = all(s.symmetric for s in spectra) and any(s.negative for s in spectra)
    ends = ["-C1", "-C2", "C3", "C4", "condition"] if symmetric else ["min modulus", "max modulus"]
    several = len({s.preconditioner for s in spectra}) > 1
    rows, spectra = [], by_size(spectra)
    for name, s in zip(short_names([s.file for s in spectra]), spectra, strict=True):
        found = [*(s.negative or [None] * 2), *(s.positive or [None] * 2), s.condition]
        values = [_value(end, 4) for end in [*(found if symmetric else s.modulus), s.inf_sup]]
        rows.append(
            Row(
                [
                    name,
                    *[s.preconditioner] * several,
                    count(s.unknowns),
                    *values,
                    count(s.iterations["true"]),
                ]
            )
        )
    marked = any(cell.startswith("? ") for row in rows for cell in row.cells[1:])
    header = [["system", *["preconditioner"] * several, "unknowns", *ends, "inf-sup", "iterations"]]
    notes = [_UNCONVERGED] * marked
    notes += ["Some solves had restarts or corrections."] * any(s.detours for s in spectra)
    if several:
        return Table("The ends by preconditioner", header, rows, notes, names=2)
    largest = f"On the largest system: {spectra[-1].verdict}"
    return Table("The ends by system size", header, rows, notes, conclusion=largest)


def by_size(spectra: list[Spectrum]) -> list[Spectrum]:
    return sorted(spectra, key=lambda s: s.unknowns)
