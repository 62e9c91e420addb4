"""blockprec list"""

from typing import Any

import click

from blockprec.cli.common import json_option, print_json, print_rows

_IMPLIED = ("restart", "velocity_inner", "pressure_inner", "pyamg")


@click.command("list")
@json_option
def command(as_json: bool) -> None:
    """Show every preconditioner, with its options."""
    from blockprec import recipes  # noqa: F401  (this reads the user's own)
    from blockprec.preconditioners import registry

    entries = [_entry(recipe) for recipe in registry.recipes().values()]
    entries += [
        {"name": plug_in.name, "summary": f"A plug-in: {plug_in.value}.", "options": {}}
        for plug_in in registry.plug_ins()
    ]
    if as_json:
        print_json(entries)
        return
    click.echo("Preconditioners, as -p NAME[:key=value,...]\n")
    print_rows([(e["name"], " ".join([e["summary"], *_keys(e)])) for e in entries])
    options = {(k, o["help"]): o for entry in entries for k, o in entry["options"].items()}
    click.echo("\nKeys. restart goes with krylov, and *_inner and pyamg go with inner.\n")
    print_rows([(key, f"{_values(o)}: {help}") for (key, help), o in options.items()])
    click.echo("\nValues of schur\n")
    print_rows([(s.name, s.summary) for s in registry.schur_approximations().values()])


def _entry(recipe: Any) -> dict[str, Any]:
    options = {
        key: {
            "help": option.help,
            "values": list(option.values) or option.kind.__name__,
            "default": recipe.defaults.get(key, option.default),
        }
        for key, option in recipe.options.items()
    }
    return {"name": recipe.name, "summary": recipe.summary, "options": options}


def _keys(entry: dict[str, Any]) -> list[str]:
    keys = [key for key in entry["options"] if key not in _IMPLIED]
    return [f"Keys: {', '.join(keys)}."] * bool(keys)


def _values(option: dict[str, Any]) -> str:
    values = option["values"]
    kinds = {"int": "N", "float": "X", "str": "TEXT"}
    return kinds[values] if isinstance(values, str) else "|".join(values)
