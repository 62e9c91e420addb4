"""The runs of a study that have ended, kept in a file so that it can resume."""

import hashlib
import inspect
import json
import logging
from pathlib import Path
from typing import Any

from blockprec import __version__
from blockprec.analysis.variants import Variant, is_built_in
from blockprec.errors import InputError
from blockprec.io import files_of
from blockprec.io.atomic import PathLike, atomic, check_output, exists
from blockprec.preconditioners.registry import schur_approximations
from blockprec.preconditioners.spec import parse_spec

log = logging.getLogger(__name__)

_FORMAT = "blockprec study"


class Journal:
    """Records by a key of all that they depend on, so that none outlives a change to its inputs."""

    def __init__(self, path: PathLike | None) -> None:
        self._path, self._runs = path, dict[str, dict[str, Any]]()
        if path is None:
            return
        check_output(path)
        if exists(path):
            try:
                content = json.loads(Path(path).read_bytes())
                self._runs = {key: dict(run) for key, run in content[_FORMAT].items()}
            except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
                raise InputError(
                    f"{path}: this is not the record of a study. Delete it, or choose another file "
                    "to resume from."
                ) from error

    def get(self, key: str | None) -> dict[str, Any] | None:
        return self._runs.get(key) if key else None

    def put(self, key: str | None, record: dict[str, Any]) -> None:
        if self._path is None or key is None:
            return
        self._runs[key] = record
        try:
            with atomic(self._path) as scratch:
                scratch.write_text(json.dumps({_FORMAT: self._runs}), encoding="utf-8")
        except InputError as error:  # the study itself can go on
            log.warning("this study will not be able to resume: %s", error)
            self._path = None


def key_of(system: Any, variant: Variant, settings: dict[str, Any]) -> str | None:
    """None for a run on objects in memory, which cannot be recognised again."""
    if not isinstance(variant.preconditioner, str):
        return None
    try:
        facts = [__version__, system, *variant, _code_of(variant.preconditioner), settings]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    except (TypeError, OSError):
        return None


def stamp(path: PathLike) -> list[Any]:
    """What changes when a file does, or a folder of blocks."""
    files = [Path(file) for file in files_of(path) if Path(file).exists()]
    return [[str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns] for f in files]


def _code_of(name: str) -> list[Any]:
    if is_built_in(name):
        return []
    spec = parse_spec(name)
    code = spec.recipe.function or spec.recipe.build, schur_approximations()[spec.schur].build
    return [stamp(inspect.getfile(inspect.unwrap(function))) for function in code]
