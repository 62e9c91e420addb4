"""Where the parts of a system lie: in named files, in one container, or in a folder."""

import logging
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from blockprec.errors import InputError
from blockprec.io.convert import names
from blockprec.io.formats import Loaded, read_item
from blockprec.io.formats.detect import scanned
from blockprec.io.native import is_native
from blockprec.io.solution_file import is_solution_file

log = logging.getLogger(__name__)

_MAX_LISTED = 12
_FIRST_BLOCKS = ("A_uu", "A", "matrix")
_SUBFOLDERS = ("rhs", "cells", "rows")
# Hidden files, PETSc's and hypre's side files, ranks after the first, programs and pictures.
_NOT_DATA = re.compile(
    r"^\.|\.info(\.\d+)?$|\.(0*[1-9]\d*|(?!0{5})\d{5}\.bin)(\.gz|\.bz2)?$|~$"
    r"|\.(bak|c|cpp|log|md|pdf|png|py|svg)$",
    re.IGNORECASE,
)
# What hypre's and hypredrive's programs call the parts of a system.
_HYPRE_NAME = re.compile(r"(?:IJ\.(?:out\.)?([Ab])|(dofmap)(?:\.out)?)\.00000\b")
_HYPRE_WORDS = {"A": "K", "b": "b", "dofmap": "fields"}


class Source(NamedTuple):
    """One object in a file. `loaded` is set if it has been read already, and `found` if the user
    did not name it."""

    path: str
    variable: str | None = None
    loaded: Loaded | None = None
    found: bool = False

    @classmethod
    def parse(cls, text: str) -> "Source":
        """From FILE or FILE:VARIABLE. A colon may also be part of the file's name."""
        path, colon, variable = text.rpartition(":")
        if not colon or path + colon == Path(text).drive or os.path.lexists(text):
            path, variable = text, ""
        # Shells leave a ~ after NAME= alone, and Path.expanduser raises for an unknown user.
        return cls(os.path.expanduser(path), variable or None)  # noqa: PTH111

    def read(self, *, vector: bool = False) -> Loaded:
        return self.loaded or read_item(self.path, self.variable, vector=vector)

    def __str__(self) -> str:
        return f"{self.path}:{self.variable}" if self.variable else self.path


def discover(
    path: Path, besides: Collection[str] = (), groups: Collection[str] = ()
) -> dict[str, Source]:
    """What a container or folder holds under our names, but not `besides` or inside `groups`."""
    if path.is_dir():
        files = folder_files(path)
        if not named_files(path) and any(is_native(path / file) for file in files):
            raise InputError(
                "this folder holds whole systems, and not the blocks of one. Name the files, as "
                f"in {path / '*.h5'}."
            )
        chosen = _select(files, besides)
        return {name: Source(str(path / file), found=True) for name, file in chosen.items()}
    with scanned(path) as (_, loaders):
        _refuse_other_kinds(path, list(loaders))
        found, variables = {}, [v for v in loaders if v.partition("/")[0] not in groups]
        for name, variable in _select(_unnested(variables), besides).items():
            try:
                loaded = loaders[variable]()
            except InputError as error:
                if not names.is_optional(name):
                    raise InputError(f"{variable}: {error}") from error
                log.warning("not used: %s: %s", variable, error)
                continue
            # A workspace's m or g. But a field of one multiplier has one row.
            if loaded.array.shape in ((), (1,), (1, 1)) and not name.startswith("rows_"):
                log.info("not used, being a single number: %s", variable)
            else:
                found[name] = Source(str(path), variable, loaded, found=True)
        return found


def _refuse_other_kinds(path: Path, variables: list[str]) -> None:
    if set(variables) - {"x"} in ({"u", "p"}, set(names.FIELDS)) or is_solution_file(path):
        raise InputError("this is a solution, and not a system. Give the file that was solved.")
    if variables and all(variable.startswith("#") for variable in variables):
        place = "FILE" if len(variables) == 1 else "FILE:#k"
        raise InputError(
            "this is no system file, and nothing in it has a name. For one whole matrix, use "
            f"`blockprec convert OUT.h5 --matrix {place} --fields ...`; for blocks, "
            f"`blockprec convert OUT.h5 NAME={place} ...`; for a mesh, `blockprec generate "
            "OUT.h5 --mesh FILE`."
        )


def folder_files(folder: Path) -> dict[str, str]:
    """Each data file, with as much of its name as matches one of ours: A.IJ.00000 is A."""
    try:
        files = [*folder.iterdir()]
        files += [f for d in files if d.name.lower() in _SUBFOLDERS for f in d.glob("*")]
    except OSError as error:
        raise InputError(f"cannot list it ({error.strerror}). Check the permissions.") from error
    words = {}
    for file in sorted(f for f in files if not f.is_dir() and not _NOT_DATA.search(f.name)):
        entry = file.relative_to(folder).as_posix()
        stems = (entry.rsplit(".", n)[0] for n in range(entry.count(".") + 1))
        words[entry] = next(filter(names.match, stems), entry)
    if not any(map(names.match, words.values())):
        for found in filter(None, map(_HYPRE_NAME.match, list(words))):
            words[found.string] = _HYPRE_WORDS[found[1] or found[2]]
    return words


def named_files(folder: Path) -> list[str]:
    """The files of a folder that have one of our names."""
    return [file for file, word in folder_files(folder).items() if names.match(word)]


def _unnested(variables: Collection[str]) -> dict[str, str]:
    """Each variable, with its name inside the struct or group that holds the system."""
    paths = [variable.rpartition("/") for variable in variables]
    groups = {group + slash for group, slash, last in paths if names.match(last) in _FIRST_BLOCKS}
    if len(groups) > 1 and "" not in groups:
        raise InputError(
            f"there are systems in several groups ({', '.join(sorted(groups))}). Choose the "
            "blocks with `blockprec convert OUT.h5 NAME=FILE:VARIABLE ...`."
        )
    prefix = min(groups, default="")
    return {variable: variable.removeprefix(prefix) for variable in variables}


def _select(words: Mapping[str, str], besides: Collection[str]) -> dict[str, str]:
    """The entry to use for each of our names, from entries and the words they go by."""
    claims: dict[str, list[str]] = {}
    for entry, word in words.items():
        if name := names.match(word, words.values()):
            claims.setdefault(name, []).append(entry)
    present = {*claims, *besides}
    has_fields = any(name == "fields" or name.startswith("rows_") for name in present)
    b = [entry for entry in words if words[entry] == "b"]
    if has_fields and "A" in claims and claims.get("B", b) == b and not present & {"matrix", "B_T"}:
        claims["matrix"] = claims.pop("A")  # this is A x = b
        if "B" in claims:
            claims.setdefault("rhs", []).extend(claims.pop("B"))
        present = {*claims, *besides}
    if "matrix" in besides or ("matrix" in present and not present & {"A_uu", "B", "B_T"}):
        # rhs_old is no part of the right-hand side, unless a field is called old.
        own = {name.removeprefix("rows_") for name in present if name.startswith("rows_")}
        wanted = {
            name
            for name in filter(names.goes_with_matrix, present)
            if name in names.NAMES or names.is_optional(name) or name.partition("_")[2] in own
        }
    elif present & names.BLOCKS.keys():
        wanted = names.parts_of(names.likely_kind(present)) | {*filter(names.is_optional, present)}
    else:
        raise InputError(
            f"nothing here has the name of a block, such as A_uu or A (found: {_listed(words)}). "
            "Name the parts with `blockprec convert OUT.h5 NAME=FILE[:VARIABLE] ...`, or give one "
            "matrix with --matrix and --fields."
        )

    def rank(entry: str) -> int:
        return 2 if words[entry] in names.CUSTOMARY else words[entry] not in names.NAMES

    chosen = {}
    for name in (name for name in claims if name in wanted and name not in besides):
        best, *others = sorted(claims[name], key=rank)
        if others and rank(others[0]) == rank(best):
            raise InputError(
                f"both {best} and {others[0]} could be {name}. Remove one, or choose with "
                f"`blockprec convert OUT.h5 SOURCE {name}=FILE[:VARIABLE]`."
            )
        chosen[name] = best
    _keep_one_rhs(chosen, {name: rank(entry) for name, entry in chosen.items()}, besides)

    if guesses := [f"{e} as {n}" for n, e in chosen.items() if rank(e) == 2 and n != "B"]:
        log.info("took %s", ", ".join(guesses))
    replaced = [entry for name in besides for entry in claims.get(name, ())]
    if unused := [entry for entry in words if entry not in (*chosen.values(), *replaced)]:
        lost_rhs = any(
            "rhs" in e.lower() and names.match(words[e]) not in names.NAMES for e in unused
        )
        log.log(logging.WARNING if lost_rhs else logging.INFO, "not used: %s", _listed(unused))
    return chosen


def _keep_one_rhs(
    chosen: dict[str, str], ranks: Mapping[str, int], besides: Collection[str]
) -> None:
    """A right-hand side may be there both whole and by field: keep the better named."""
    ranks = {**ranks, **dict.fromkeys(besides, -1)}
    parts = [name for name in ranks if name.startswith("rhs_")]
    if "rhs" in ranks and parts and ranks["rhs"] != (best := min(ranks[name] for name in parts)):
        for name in parts if ranks["rhs"] < best else ["rhs"]:
            chosen.pop(name, None)


def _listed(entries: Collection[str]) -> str:
    more = ", ..." if len(entries) > _MAX_LISTED else ""
    return ", ".join(list(entries)[:_MAX_LISTED]) + more or "nothing"
