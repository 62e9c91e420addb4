"""Time blockprec beside its peers, in one run. Use an otherwise idle machine.

`make bench` installs the peers. docs/performance.md has the methods and the current figures.
"""

from importlib import import_module

import click

COMMANDS = ("flows", "cavities", "loop", "many", "startup")


class _Commands(click.Group):
    """Each is imported only when it runs, since some need packages that others do not."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"bench.{cmd_name}").main if cmd_name in COMMANDS else None


if __name__ == "__main__":
    _Commands(help=__doc__)()
