"""blockprec measure"""

from dataclasses import asdict

import click

from blockprec.cli.common import json_option, print_json
from blockprec.errors import naming

_LABELS = {
    "velocity_error": "velocity error   ||u - u_h||",
    "pressure_error": "pressure error   ||p - p_h||",
    "divergence": "divergence       ||div u_h||",
    "normal_jump": "normal jump      max |[u_h.n]|",
}


@click.command("measure")
@click.argument("system_file", metavar="SYSTEM")
@click.argument("solution_file", metavar="SOLUTION")
@click.option("--vtu", metavar="FILE", help="Also write velocity and pressure, for ParaView.")
@json_option
def command(system_file: str, solution_file: str, vtu: str | None, as_json: bool) -> None:
    """Measure the errors and the mass conservation of a solution.

    SYSTEM comes from `blockprec generate`, and SOLUTION from `blockprec solve SYSTEM -o`.
    """
    from blockprec.assembly import measure, write_vtu
    from blockprec.io import load, load_solution
    from blockprec.io.atomic import check_output, check_suffix

    if vtu:
        check_output(vtu, [system_file, solution_file])
        check_suffix(vtu, "--vtu", [".vtu"])
    system, solution = load(system_file), load_solution(solution_file)
    with naming(f"measuring {solution_file}"):
        measures = asdict(measure(system, solution))
    if vtu:
        write_vtu(system, solution, vtu)
    if as_json:
        print_json(measures)
        return
    for name, value in measures.items():
        click.echo(f"{_LABELS[name]:32}{'no exact solution' if value is None else f'{value:.3e}'}")
