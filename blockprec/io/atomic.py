"""Writing a file so that it is either whole or untouched."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from blockprec import interrupts
from blockprec.errors import InputError

PathLike = str | os.PathLike[str]

HDF5_SUFFIXES = (".h5", ".hdf5")


def exists(path: PathLike) -> bool:
    """Whether `path` exists. One that the system will not look at, or an empty one, is refused."""
    if not os.fspath(path):
        raise InputError("the file name is empty. Give a path.")
    try:
        return Path(path).exists()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from error


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output that cannot be written or is one of `inputs`. Call it before long work."""
    target = Path(path)
    folder = Path(os.path.realpath(path)).parent
    if exists(path) and not target.is_file():
        raise InputError(f"{path}: this is a folder or a device. Give a file name for the output.")
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: the folder is not writable. Choose another place.")
    for source in inputs:
        if source and exists(path) and exists(source) and target.samefile(source):
            raise InputError(f"{path}: this would overwrite an input. Choose another output name.")
    # Renaming over a file needs no right to it, and the system lets root write to any.
    if exists(path) and not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(
            f"{path}: the file is write-protected. Choose another name, or make it writable."
        )


def check_suffix(path: PathLike, what: str, suffixes: Sequence[str]) -> None:
    """Refuse a name with another kind of suffix. It is often an input in the wrong place."""
    if Path(path).suffix.lower() not in ("", *suffixes):
        raise InputError(
            f"{path}: {what} takes the name of a file to write, and this is a name for another "
            f"kind of file. End it in {' or '.join(suffixes)}."
        )


@contextmanager
def atomic(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; on success it replaces `path`."""
    with all_or_none([path], inputs, path) as (scratch,):
        yield scratch


@contextmanager
def all_or_none(
    paths: Sequence[PathLike], inputs: Iterable[PathLike | None], place: PathLike
) -> Iterator[list[Path]]:
    """As `atomic`, for files that belong together. `place` names them all in an error."""
    inputs = list(inputs)
    for path in paths:
        check_output(path, inputs)
    targets = [Path(os.path.realpath(path)) for path in paths]
    scratches = [_beside(t, Path(path).suffix) for t, path in zip(targets, paths, strict=True)]
    try:
        yield scratches
        for scratch, target in zip(scratches, targets, strict=True):
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
        with interrupts.held():
            _replace(scratches, targets)
    except OSError as error:
        raise InputError(
            f"{place}: cannot write it ({error.strerror or error}). Check space and permissions."
        ) from error
    finally:
        for scratch in scratches:
            scratch.unlink(missing_ok=True)


def _beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".blockprec-{secrets.token_hex(6)}{suffix}")


def _replace(scratches: list[Path], targets: list[Path]) -> None:
    """The first file leaves first and comes last: if the process dies, no set looks whole."""
    if len(targets) == 1:
        scratches[0].replace(targets[0])
        return
    old = {target: _beside(target, f"-{target.name}") for target in targets if target.exists()}
    with ExitStack() as undo:
        for source, destination in [
            *old.items(),
            *zip(scratches[::-1], targets[::-1], strict=True),
        ]:
            source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
    for aside in old.values():
        aside.unlink()
