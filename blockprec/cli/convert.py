"""blockprec convert"""

import os
import re
from pathlib import Path

import click

from blockprec.cli.common import json_option, print_json
from blockprec.errors import InputError, naming


@click.command("convert")
@click.argument("out", metavar="OUT.h5")
@click.argument("parts", nargs=-1, metavar="[SOURCE] [NAME=FILE[:VARIABLE]]...")
@click.option("--matrix", metavar="FILE[:VARIABLE]", help="One matrix that holds all the fields.")
@click.option(
    "--fields",
    metavar="FILE_OR_RANGES",
    help="The field of each row of the matrix: a file with one name per row, index files "
    "(u=iu.txt,...), ranges (u=0:1200,p=1200:), or a pattern that repeats (u,u,p). Any name will "
    "do; one that ends in bar is a trace.",
)
@click.option("--rhs", metavar="FILE[:VARIABLE]", help="The whole right-hand side.")
@click.option("--labels", metavar="u=0,p=1,...", help="What the labels in a fields file mean.")
@click.option(
    "--local",
    metavar="FIELDS_OR_FILE",
    help="The unknowns to eliminate: field names (L,u), a file with their rows or a mask, or none."
    "  [default: found from the sparsity]",
)
@click.option(
    "--index-base",
    type=click.IntRange(0, 1),
    metavar="0|1",
    help="What bare triplets and the rows of --local count from, if no index is 0."
    "  [default: as the first block]",
)
@click.option(
    "--identity-rows",
    type=click.Choice(["dirichlet", "coupled"]),
    help="Whether rows of the identity in a velocity block fix their unknown, or are coupled to "
    "the other blocks as given. Asked for only if the blocks leave it open.",
)
@click.option(
    "--mirror/--no-mirror",
    default=None,
    help="Whether a triangular --matrix stands for a symmetric one.  [default: yes, and warn]",
)
@json_option
def command(
    out: str,
    parts: tuple[str, ...],
    matrix: str | None,
    fields: str | None,
    rhs: str | None,
    labels: str | None,
    local: str | None,
    index_base: int | None,
    identity_rows: str | None,
    mirror: bool | None,
    as_json: bool,
) -> None:
    """Make a system file from the matrices that another code wrote.

    SOURCE is a container or folder whose names match ours, in any letter case.

    \b
    Names:
      hybridized  A_uu A_ubar A_ubarubar B_pu B_pbar [B_pbarubar M Mbar cells_u cells_p]
      two-field   A B [C M], for the matrix [A B^T; B -C]
      either      [NAME_T], the block above the diagonal, if the matrix is not symmetric
      any system  [rhs], or its parts [rhs_u rhs_p ...]; [S nullspace operator_NAME]

    \b
    Examples:
      blockprec convert s.h5 blocks.mat
      blockprec convert s.h5 A=F.mtx B=run.mat:Div rhs=b.txt
      blockprec convert s.h5 --matrix K.dat:#0 --rhs K.dat:#1 --fields u=0:900,p=900:
      blockprec convert s.h5 --matrix K.mtx --fields labels.txt --local L,u S=schur.mtx
    """
    from blockprec.io import is_system_file, save
    from blockprec.io.atomic import HDF5_SUFFIXES, check_output
    from blockprec.io.convert.export import given_parts
    from blockprec.io.convert.fields import files_in
    from blockprec.io.convert.files import from_files
    from blockprec.io.convert.local import local_fields
    from blockprec.io.convert.names import renamed
    from blockprec.io.convert.rework import Earlier
    from blockprec.io.convert.sources import Source, discover
    from blockprec.structure.partition import field_named

    containers = [part for part in parts if "=" not in part or os.path.lexists(part)]
    named = [tuple(part.split("=", 1)) for part in parts if part not in containers]
    named += [(name, text) for name, text in (("matrix", matrix), ("rhs", rhs)) if text]
    # With OUT forgotten, the first input would take its place.
    if Path(out).suffix.lower() not in HDF5_SUFFIXES or not (containers or named):
        raise InputError(
            "give the output first, ending in .h5, and then the input: a container or folder, "
            "blocks as NAME=FILE, or --matrix with --fields. See `blockprec convert --help`."
        )
    if len(containers) > 1:
        raise InputError(
            f"{', '.join(containers)}: give one container or folder, or each file as NAME=FILE."
        )
    for word, text in named:
        is_range = re.fullmatch(r"\d*:[\d:]*(end)?,?", text)
        if fields and (field_named(word) or is_range):
            raise InputError(
                f"{word}={text} stands alone. Join the parts of --fields with commas and no blanks."
            )
    eliminated = local_fields(local) if local else None
    named += [("local", local)] if local and eliminated is None else []
    sources = renamed([(word, Source.parse(text)) for word, text in named])
    container, earlier = containers[0] if containers else None, None
    if container:
        with naming(container):
            besides = [*sources, *["fields"] * bool(fields)]
            earlier = Earlier(container, besides) if is_system_file(container) else None
            sources = (earlier.sources if earlier else discover(Path(container), besides)) | sources
    inputs = [*sources.values(), *(files_in(fields) if fields else ())]
    check_output(out, [container, *(source.path for source in inputs)])

    files = dict.fromkeys(source.path for source in sources.values())
    try:
        system = from_files(
            sources,
            fields=fields,
            labels=labels,
            index_base=index_base,
            identity_rows=identity_rows,
            local=eliminated,
            mirror=mirror,
        )
    except InputError as error:
        if str(error).startswith(tuple(f"{source.path}:" for source in inputs)):
            raise
        raise InputError(f"{container or ', '.join(files)}: {error}") from error
    if earlier:
        earlier.hand_down(system)
    save(system, out)

    parts_given, kind = given_parts(system), "symmetric" if system.symmetric else "not symmetric"
    if as_json:
        contents = {"unknowns": system.sizes, "blocks": list(system.blocks), "given": parts_given}
        rest = {"symmetric": system.symmetric, "rhs": system.rhs is not None}
        print_json({"file": out, **contents, **rest})
    else:
        sizes = ", ".join(f"{field} {size:,}" for field, size in system.sizes.items())
        blocks = (f"({n})" if "," in n else n for n, A in system.blocks.items() if A.nnz)
        line = ", ".join([*blocks, *parts_given, "rhs" if system.rhs else "no right-hand side"])
        click.echo(f"{click.format_filename(out)}: {line}\nunknowns: {sizes}\nmatrix: {kind}")
