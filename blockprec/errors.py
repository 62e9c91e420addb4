"""The exceptions that blockprec raises, and help in wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class BlockprecError(Exception):
    """Base class of every error that blockprec raises on purpose."""


class InputError(BlockprecError, ValueError):
    """A file, matrix or option cannot be used. The message gives the cause and a remedy."""


class NotConvergedError(BlockprecError, ArithmeticError):
    """`spsolve` found no accurate solution. `result` holds what it did find."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Put `origin`, usually a file, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if origin and not str(error).startswith(f"{origin}:"):
            error.args = (f"{origin}: {error}",)
        raise


def is_interrupt(error: BaseException | None) -> bool:
    """Whether `error` comes from Ctrl-C, which a compiled library may turn into a SystemError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def unknown(what: str, word: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name: the nearest valid one, then all of them."""
    valid = list(choices)
    folded = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(word).lower(), folded, n=1)
    hint = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    return InputError(f"unknown {what} '{word}'.{hint} Choose from: {', '.join(valid)}.")


class NoRoomError(InputError):
    """A piece of work that needs more memory than there is."""


class NeedsNativeError(InputError):
    """A system or a preconditioner that the PETSc back end cannot run."""

    @classmethod
    def because(cls, what: str) -> "NeedsNativeError":
        return cls(f"the PETSc back end cannot take {what}. Use --backend native.")


class NotDefiniteError(InputError):
    """A block that must be positive definite is singular or indefinite."""

    velocity = False  # whether it is the user's velocity block, and not one that we made


def not_positive_definite(name: str) -> NotDefiniteError:
    if name == "BAB":
        return NotDefiniteError(
            "BAB is singular, because rows of B depend on each other. Check that block, or "
            "use 'auto', which allows spurious pressures."
        )
    if name[0] != "A":
        return NotDefiniteError(
            f"{name} is not positive definite. Check its sign, and for empty rows."
        )
    penalty = "" if name == "A" else "The penalty alpha is likely too small. "
    error = NotDefiniteError(
        f"the velocity block {name} is not positive definite. {penalty}Check the block's sign and "
        "the field labels; if it is meant to be indefinite, use the preconditioner 'direct'."
    )
    error.velocity = True
    return error
