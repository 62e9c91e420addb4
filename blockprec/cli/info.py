"""blockprec info"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from blockprec.cli.common import json_option, print_json, print_rows

_MAX_SIZES = 4


@click.command("info")
@click.argument("file")
@json_option
def command(file: str, as_json: bool) -> None:
    """Describe a stored system, or list what a matrix file holds."""
    from blockprec import io
    from blockprec.io.atomic import exists

    if not exists(file) or Path(file).is_dir() or io.is_system_file(file):
        from blockprec.description import describe

        system = io.load(file)
        document = describe(system)
        rows = _system_rows(document)
    else:
        from blockprec.io.formats import list_contents

        document = {"file": file, **asdict(list_contents(file))}
        rows = [("format", document["format"]), *map(_item_row, document["items"])]
    if as_json:
        print_json(document)
    else:
        print_rows(rows)


def _system_rows(d: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [(key, d[key]) for key in ("description", "source") if d[key]]
    rows.append(("unknowns", ", ".join(f"{field} {n}" for field, n in d["unknowns"].items())))
    if d["cells"]:
        sizes = [_cell_size(size) for size in d["cell_sizes"]]
        more = ["..."] * (len(sizes) > _MAX_SIZES)
        origin = "" if d["cells_given"] else " (found from the sparsity)"
        rows.append(("cells", ", ".join(sizes[:_MAX_SIZES] + more) + origin))
    if d.get("traces"):
        rows.append(("traces", ", ".join(f"{f} {kind}" for f, kind in d["traces"].items())))
    for name, block in d["blocks"].items():
        if block["nnz"] or "," not in name:
            label = f"({name})" if "," in name else name
            rows.append((label, f"{_shape(block['shape'])}, {block['nnz']} entries"))
    couplings = (f"{field}: {' '.join(others)}" for field, others in d["coupling"].items())
    rows += [("also given", ", ".join(d["given"]))] * bool(d["given"])
    rows.append(("coupling", "; ".join(couplings)))
    if d["constraints"]:
        rows.append(("constraints", f"{_counted(d['constraints'], 'row')}, solved apart"))
    rhs = "none; a seeded random force is used" if d["rhs"] is None else ", ".join(d["rhs"])
    return [
        *rows,
        ("can eliminate", _eliminated(d)),
        ("reduced system", _reduced(d)),
        ("symmetric", _symmetry(d)),
        ("null space", _null_space(d)),
        ("right-hand side", rhs or "zero"),
    ]


def _cell_size(size: dict[str, int]) -> str:
    parts = (f"{n} {field}" for field, n in size.items() if n and field != "cells")
    return f"{size['cells']} with {' and '.join(parts)}"


def _eliminated(d: dict[str, Any]) -> str:
    whole = " or ".join("{" + ", ".join(fields) + "}" for fields in d["eliminable"])
    parts = [f"{n} of {f}" for f, n in d["eliminated"].items() if f in d["reduced_fields"]]
    return ", ".join(filter(None, [whole, *parts])) or "nothing"


def _reduced(d: dict[str, Any]) -> str:
    dirichlet = f", {d['dirichlet_unknowns']} of them Dirichlet" * bool(d["dirichlet_unknowns"])
    fields = ", ".join(d["reduced_fields"])
    kind = f"; {'a ' * (d['reduced_kind'] != 'one block')}{d['reduced_kind']} in {fields}"
    return f"{d['reduced_unknowns']} unknowns{dirichlet}" + kind * (d["kind"] == "general")


def _symmetry(d: dict[str, Any]) -> str:
    if not d["symmetric"]:
        return f"no: K - K^T reaches {d['asymmetry']:.1e} of the diagonal"
    return f"yes, to {d['asymmetry']:.0e}" if d["asymmetry"] else "yes, exactly"


def _null_space(d: dict[str, Any]) -> str:
    found = d["null_vectors"]
    kinds = {"pressure vector": found["pressures"], "rigid motion": found["motions"]}
    text = " and ".join(_counted(n, kind) for kind, n in kinds.items() if n) or "none"
    if found["constrained"]:
        text = f"{d['nullity'] or 'none'}: the constraints fix {found['constrained']} of {text}"
    return text + " (too large to search for rigid motions)" * (not d["motions_searched"])


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}" + "s" * (count != 1)


def _item_row(item: dict[str, Any]) -> tuple[str, str]:
    entries = "" if item["nnz"] is None else f"{item['nnz']} entries"
    parts = item["kind"], _shape(item["shape"]), entries, item["note"]
    return item["name"], ", ".join(filter(None, parts))


def _shape(shape: list[int]) -> str:
    return " x ".join(map(str, shape))
