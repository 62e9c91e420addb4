"""A check of the paper's claims on small meshes, for continuous integration."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from paper.runs import Record, Run, perform
from paper.tables import MARGIN, MEASURES, TABLES, strays

GROWTH = 1.1  # the most that one refinement may multiply a count by
MULTIGRID_LOSS = 1.5  # our multigrid, against the paper's four cycles of BoomerAMG
ERROR_FACTOR = 2.0
ROUND_OFF = 1e-10


def _published(name: str, inner: str, **case: object) -> dict[Run, int | str]:
    table = TABLES[name]
    return {
        table.run(row, preconditioner, inner): count
        for row in table.matching(**case)
        for preconditioner, count in row.iterations.items()
    }


_VISCOSITY = TABLES["viscosity"]
ERRORS = {
    _VISCOSITY.run(row, "bab", "direct"): row.errors["bab"]
    for row in _VISCOSITY.matching(method="edg-hdg", refine=3)
}
EXACT = (
    _published("direct", "direct", refine=0)
    | _published("direct", "direct", refine=1)
    | _published("methods-2d", "direct", refine=0)
    | {run: _VISCOSITY.matching(**vars(run.case))[0].iterations["bab"] for run in ERRORS}
)
MULTIGRID = _published("methods-2d", "amg", refine=1)


def faults(records: Mapping[Run, Record]) -> Iterator[str]:
    """Each way in which the records contradict the paper."""
    for run, record in records.items():
        if not record["converged"]:
            yield f"{run}: {record['reason']}"
    by_mesh: dict[tuple, dict[int, int]] = defaultdict(dict)
    for run, published in EXACT.items():
        ours = records[run]["iterations"]
        by_mesh[run.case.method, run.case.degree, run.spec][run.case.refine] = ours
        if strays(ours, published):
            yield f"{run}: {ours} iterations is over {MARGIN:.0%} from the paper's {published}"
    for (method, degree, spec), counts in by_mesh.items():
        if 1 in counts and counts[1] > GROWTH * counts[0]:
            yield f"{method} k={degree} {spec}: the count grows from {counts[0]} to {counts[1]}"
    for run, published in MULTIGRID.items():
        if (ours := records[run]["iterations"]) > MULTIGRID_LOSS * int(published):
            yield f"{run}: {ours} iterations is over {MULTIGRID_LOSS:g} times {published}"
    for run, errors in ERRORS.items():
        for name, error in zip(MEASURES[:2], errors, strict=False):
            if not 1 / ERROR_FACTOR <= records[run][name] / error <= ERROR_FACTOR:
                yield f"{run}: {name} is {records[run][name]:.1e}, and the paper's {error:.1e}"
        if not records[run]["divergence"] <= ROUND_OFF:
            yield f"{run}: the divergence is {records[run]['divergence']:.1e}"


def main() -> int:
    """Solve, print, and return the exit status."""
    published, records = EXACT | MULTIGRID, {}
    for run, record in perform(published):
        records[run] = record
        print(f"{run}: {record['iterations']} iterations; the paper has {published[run]}")
    found = list(faults(records))
    for fault in found:
        print(f"FAILED {fault}")
    print(f"{len(records)} solves, {len(found)} faults")
    return int(bool(found))
