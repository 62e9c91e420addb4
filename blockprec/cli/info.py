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

        document = describe(io.load(file))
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
        sizes = [f"{s['cells']} with {s['u']} u and {s['p']} p" for s in d["cell_sizes"]]
        more = ["..."] * (len(sizes) > _MAX_SIZES)
        origin = "" if d["cells_given"] else " (found from the sparsity)"
        rows.append(("cells", ", ".join(sizes[:_MAX_SIZES] + more) + origin))
        rows.append(("traces", ", ".join(f"{f} {kind}" for f, kind in d["traces"].items())))
    for name, block in d["blocks"].items():
        rows.append((name, f"{_shape(block['shape'])}, {block['nnz']} entries"))
    couplings = (f"{field}: {' '.join(others)}" for field, others in d["coupling"].items())
    eliminable = " or ".join("{" + ", ".join(fields) + "}" for fields in d["eliminable"])
    dirichlet = f", {d['dirichlet_unknowns']} of them Dirichlet" * bool(d["dirichlet_unknowns"])
    nullity = d["nullity"]
    rhs = "none; a seeded random force is used" if d["rhs"] is None else ", ".join(d["rhs"])
    return [
        *rows,
        ("coupling", "; ".join(couplings)),
        ("can eliminate", eliminable or "nothing"),
        ("reduced system", f"{d['reduced_unknowns']} unknowns{dirichlet}"),
        ("symmetric", f"yes, to {d['asymmetry']:.0e}" if d["asymmetry"] else "yes, exactly"),
        ("null space", f"{nullity} pressure vector" + "s" * (nullity > 1) if nullity else "none"),
        ("right-hand side", rhs or "zero"),
    ]


def _item_row(item: dict[str, Any]) -> tuple[str, str]:
    entries = "" if item["nnz"] is None else f"{item['nnz']} entries"
    parts = item["kind"], _shape(item["shape"]), entries, item["note"]
    return item["name"], ", ".join(filter(None, parts))


def _shape(shape: list[int]) -> str:
    return " x ".join(map(str, shape))
