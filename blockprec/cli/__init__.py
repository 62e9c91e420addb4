"""The `blockprec` command. Each subcommand is the `command` of the module of its name."""

import logging
import re
import sys
from importlib import import_module
from typing import Any

import click

from blockprec import __version__, interrupts
from blockprec.cli.process import hasten
from blockprec.cli.stdout import give_up, is_from_printing, tell
from blockprec.errors import BlockprecError, InputError, is_interrupt

COMMANDS = (
    "info",
    "solve",
    "compare",
    "study",
    "spectrum",
    "diagnose",
    "list",
    "generate",
    "measure",
    "convert",
    "export",
    "warm",
)


class _Commands(click.Group):
    def __call__(self, *args: Any, **options: Any) -> Any:
        if not (args or options or {"-h", "--help", "--version"} & {*sys.argv}) and sys.argv[1:]:
            hasten()  # this is the script, and it has work to do
        return super().__call__(*args, **options)

    def main(self, *args: Any, **options: Any) -> Any:
        try:
            return super().main(*args, **options)
        except OSError as error:
            if not is_from_printing(error):
                raise
            give_up(sys.stdout)
            tell(f"error: cannot write to standard output ({error.strerror}). Check for space.")
            sys.exit(2)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("blockprec"), _StandardError()
        level = logger.level
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            _check_words(ctx.args)
            with interrupts.never_lost():
                return super().invoke(ctx)
        except BlockprecError as error:
            tell(f"error: {error}")
            sys.exit(2)
        except MemoryError:
            tell("error: out of memory. Use a smaller system or a larger machine.")
            sys.exit(2)
        except (KeyboardInterrupt, SystemError) as error:
            if not is_interrupt(error):
                raise
            tell("interrupted")
            sys.exit(130)
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)


def _check_words(words: list[str]) -> None:
    """An empty value would pass for an option left out, or for the working folder."""
    for before, word in zip(["the command", *words], words, strict=False):
        if re.fullmatch(r"([\w-]+=)?", word):
            raise InputError(
                f"the value after {word or before} is empty. Give one; is a shell variable unset?"
            )


class _StandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tell(prefix + record.getMessage())


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="blockprec")
def main() -> None:
    """Block preconditioners for assembled hybridized and saddle-point systems.

    Exit status: 0 done, 1 did not converge, 2 bad input or usage.
    """
