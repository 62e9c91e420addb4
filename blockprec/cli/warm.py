"""blockprec warm"""

import click

from blockprec.cli.common import json_option, print_json


@click.command("warm")
@json_option
def command(as_json: bool) -> None:
    """Do nothing: kernels are compiled at install."""
    if as_json:
        print_json({"seconds": 0.0})
    else:
        click.echo("nothing to do: the kernels were compiled when blockprec was installed")
